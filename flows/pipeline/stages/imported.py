"""The stage that takes links which were scored elsewhere."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from linkfit.flows.pipeline.stages.cells import count_records, is_sharded, load_columns, load_ids
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.lookup import load_named, load_numbered
from linkfit.flows.pipeline.stages.stage import Output, Stage
from linkfit.linkage import LinkSettings, import_links
from linkfit.linkage.pipeline import stages
from linkfit.linkage.pipeline.external import dialect_of, numbered_rows


def import_stage(linking: Linking, pairs: Output) -> Stage:
    link = linking.link
    assert link.scored
    columns = link.scored.model_dump(exclude={"path"})
    return Stage(
        name=f"import links to {link.right}",
        step="link",
        write=partial(_import, linking, pairs, columns),
        inputs=(linking.columns_of(0), linking.columns_of(1), pairs),
        settings=[link.part(LinkSettings), link.right, columns, linking.ids, linking.seed],
    )


def _import(linking: Linking, pairs: Output, columns: dict[str, str | None], folder: Path) -> None:
    scored = load_ids(pairs, load_columns(pairs).names)
    if is_sharded(linking.right) and len(scored):
        scored, right = _with_their_records(linking, scored, columns)
    else:
        right = linking.id_frame(1)
    linkage = import_links(
        scored,
        linking.id_frame(0),
        right,
        id=linking.ids,
        left_id=columns["left_id"],
        right_id=columns["right_id"],
        probability=columns["probability"],
        assignment=linking.link.assignment,
        seed=linking.seed,
        person=linking.person,
    )
    stages.save(replace(linkage, compared=linking.link.right_kinds()), folder)
    linking.report(linkage, folder)


def _with_their_records(
    linking: Linking, scored: pd.DataFrame, columns: Mapping[str, str | None]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The right records that the pairs name. Row numbers then count among those."""
    dialect = dialect_of(scored, linking.ids[0], {k: v for k, v in columns.items() if v})
    names = linking.id_columns(1)
    if not dialect.row_numbers:
        # Splink may have put the right file first.
        either = pd.concat([scored[dialect.left_id], scored[dialect.right_id]])
        return scored, load_named(linking.right, names, either)
    given = numbered_rows(scored[dialect.right_id], count_records(linking.right), "r")
    rows, places = np.unique(given.astype(np.intp), return_inverse=True)
    renumbered = scored.assign(**{dialect.right_id: places + 1})
    return renumbered, load_numbered(linking.right, names, rows)

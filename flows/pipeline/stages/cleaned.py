"""The stages that clean the shards of a large right file, and fold its rows into people."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from linkfit.errors import as_json, from_json
from linkfit.flows.pipeline.completeness import counted
from linkfit.flows.pipeline.stages.cells import count_records, load_table, shards_of
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages
from linkfit.flows.pipeline.stages.unique_ids import load_linked_hashes
from linkfit.linkage.records.ids import ranks_of
from linkfit.linkage.shards import folders
from linkfit.linkage.shards.folding import people_in
from linkfit.linkage.shards.linking import count_shards
from linkfit.linkage.shards.shard import Shard, cleaned_fields
from linkfit.linkage.shards.survey import version_of
from linkfit.storage.reading.joining import joined_warnings

COMPLETENESS, DOUBTS = "completeness.parquet", "doubts.json"


def clean_stages(linking: Linking) -> list[Stage]:
    link = linking.link
    compared = link.model_dump(include={"compare", "block_on", "missing", "train_on"})
    settings = [compared, link.right, linking.ids[1], linking.seed, version_of(linking.saved)]
    parts = [replace(linking, right=shard) for shard in shards_of(linking.right)]
    work = [(partial(_clean, each), (each.linked_on(1),), settings) for each in parts]
    return shard_stages(f"clean {link.right}", "link", work)


def _clean(linking: Linking, folder: Path) -> None:
    (right, doubts), name = linking.compared(1), linking.linked_id(1)
    ids = load_table(linking.right, [name]).in_arrow(name)
    ranks = ranks_of(load_linked_hashes(linking.right), "r", linking.seed)
    fields = cleaned_fields(linking.link, version_of(linking.saved))
    folders.save_shard(Shard.of_right(right, ids, ranks, fields, linking.link), folder)
    counted(linking.link, linking.link.right, right).to_parquet(folder / COMPLETENESS, index=False)
    (folder / DOUBTS).write_text(json.dumps([*map(as_json, doubts)]), encoding="utf-8")


def fold_stages(linking: Linking, cleaned: Sequence[Output]) -> list[Stage]:
    """Their outputs take the place of `cleaned`."""
    parts, rows = count_shards(count_records(linking.right)), [each.folder for each in cleaned]
    work = [(partial(_fold, rows, at, parts), tuple(cleaned), [at, parts]) for at in range(parts)]
    return shard_stages(f"fold {linking.link.right} into people", "link", work)


def _fold(rows: Sequence[Path], part: int, parts: int, folder: Path) -> None:
    folders.save_shard(people_in(list(folders.StoredShards(rows)), part, parts), folder)


def found_in_cleaning(cleaned: Sequence[Output]) -> tuple[list[pd.DataFrame], list[str]]:
    """Each shard's completeness, and the warnings of them all."""
    stored = (json.loads((each.folder / DOUBTS).read_text(encoding="utf-8")) for each in cleaned)
    doubts = joined_warnings(from_json(each) for some in stored for each in some)
    return [pd.read_parquet(each.folder / COMPLETENESS) for each in cleaned], doubts

"""Assemble LinkedData from the stage store."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from linkfit.analysis import LinkedData
from linkfit.analysis.names import Place
from linkfit.analysis.pool_fields import pool_column
from linkfit.flows.stages.link import Linking
from linkfit.flows.stages.read import load_table
from linkfit.flows.stages.stage import Output
from linkfit.flows.study.columns import AUDIT_COLUMNS
from linkfit.flows.study.quality import QualitySettings
from linkfit.linkage import stages

# Each variable that a model needs, and whether it is a category.
Variables = Mapping[Place, bool]


@dataclass(frozen=True)
class ScoredLinks:
    """One linkage, scored, with its audit file read."""

    linking: Linking
    scored: Output
    audit: Output | None

    def load(self, variables: Variables) -> tuple[LinkedData, list[str]]:
        """The data, holding these variables, and warnings about their values."""
        link, (left_id, right_id) = self.linking.link, self.linking.ids
        blocked = [link.block_by] if link.block_by else []
        left, left_doubts = _frame(self.linking.left, link.left, left_id, blocked, [], variables)
        right, right_doubts = _frame(
            self.linking.right,
            link.right,
            right_id,
            self._pool_columns(),
            link.date_columns()[1],
            variables,
        )
        options: dict[str, Any] = link.part(QualitySettings)
        data = LinkedData.from_links(
            left,
            right,
            stages.load(self.scored.folder).links,
            id=(left_id, right_id),
            audit=self._labels(),
            names=(link.left, link.right),
            **options,
        )
        return data, left_doubts + right_doubts

    def _pool_columns(self) -> list[str]:
        link = self.linking.link
        if link.pool_on is None:
            return list(link.right_kinds())
        return [pool_column(field) for field in link.pool_on]

    def _labels(self) -> pd.DataFrame | None:
        if self.audit is None:
            return None
        table = load_table(self.audit, AUDIT_COLUMNS)
        return pd.DataFrame({name: table.text(name) for name in AUDIT_COLUMNS})


def _frame(
    read: Output, file: str, id_column: str, texts: list[str], dates: list[str], wanted: Variables
) -> tuple[pd.DataFrame, list[str]]:
    variables = {place.column: category for place, category in wanted.items() if place.file == file}
    table = load_table(read, [id_column, *texts, *variables])
    columns = {name: table.dates(name) if name in dates else table.text(name) for name in texts}
    # The linkage has already reported on those columns.
    table.warnings.clear()
    columns |= {
        name: table.variable(name, categorical=as_category)
        for name, as_category in variables.items()
    }
    return pd.DataFrame(columns | {id_column: table.text(id_column)}), table.warnings

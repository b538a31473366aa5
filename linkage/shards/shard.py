"""Some records of one file, cleaned, and pairs that go with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.pipeline.labels import training_field
from linkfit.linkage.records.columns import Cleaned, cleaned_values
from linkfit.linkage.records.encoding import Hashes
from linkfit.linkage.spec.fields import Field, Integers, fields_of
from linkfit.linkage.spec.settings import LinkSettings


def cleaned_fields(settings: LinkSettings, version: int) -> list[Field]:
    """The fields of the model, and then any to train on."""
    return [*fields_of(settings, version), *filter(None, [training_field(settings)])]


@dataclass(frozen=True)
class Shard:
    """Its records are in the order of their ranks, which is random."""

    ids: pd.Series
    ranks: Hashes
    # For each of `cleaned_fields`.
    fields: list[Cleaned]

    @staticmethod
    def of_right(
        frame: pd.DataFrame,
        ids: pd.Series,
        ranks: Hashes,
        fields: Sequence[Field],
        settings: LinkSettings,
    ) -> "Shard":
        order = np.argsort(ranks)

        def cleaned(field: Field) -> Cleaned:
            each = cleaned_values(frame, field, "r")
            return replace(each, positions=each.positions.take(order))

        columns = list(in_threads(settings, cleaned, fields))
        return Shard(ids.take(order).reset_index(drop=True), ranks[order], columns)

    @staticmethod
    def union(shards: Sequence["Shard"]) -> "Shard":
        ranks, rows = np.unique(np.concatenate([each.ranks for each in shards]), return_index=True)
        ids = pd.concat([each.ids for each in shards]).take(rows).reset_index(drop=True)
        fields = map(Cleaned.end_to_end, zip(*(each.fields for each in shards), strict=True))
        return Shard(ids, ranks, [replace(f, positions=f.positions.take(rows)) for f in fields])

    def __len__(self) -> int:
        return len(self.ranks)

    def rows_of(self, ranks: Hashes) -> Integers:
        """-1 for a rank that is not here."""
        rows = np.searchsorted(self.ranks, ranks)
        return (
            np.where(self.ranks.take(rows, mode="clip") == ranks, rows, -1)
            if len(self)
            else rows - 1
        )

    def take(self, rows: Integers) -> "Shard":
        """`rows` are in order."""
        ids = self.ids.take(rows).reset_index(drop=True)
        return Shard(ids, self.ranks[rows], [each.take(rows) for each in self.fields])


@dataclass(frozen=True)
class Extract:
    """Right records, and named sets of pairs whose right rows are rows of those."""

    records: Shard
    # By name: pairs with a left record, and pairs of two right records.
    across: Mapping[str, Pairs]
    within: Mapping[str, Pairs]

    def trimmed(self, first: int = 0) -> "Extract":
        """With only the first so many records, and those that are in a pair."""
        wanted = np.arange(len(self.records)) < first
        for pairs in (*self.across.values(), *self.within.values()):
            wanted[pairs.right] = True
        for pairs in self.within.values():
            wanted[pairs.left] = True
        return self._moved(self.records.take(np.flatnonzero(wanted)), np.cumsum(wanted) - 1)

    def among(self, records: Shard) -> "Extract":
        """`records` include these."""
        return self._moved(records, np.searchsorted(records.ranks, self.records.ranks))

    def _moved(self, records: Shard, rows: Integers) -> "Extract":
        rows = rows.astype(np.int32)
        across = {name: replace(p, right=rows[p.right]) for name, p in self.across.items()}
        within = {
            name: replace(p, left=rows[p.left], right=rows[p.right])
            for name, p in self.within.items()
        }
        return Extract(records, across, within)

"""A file as cleaned shards, from which any of its rows can be taken and turned into records."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.records.columns import NO_TEXTS, Cleaned
from linkfit.linkage.records.counts import WholeFile
from linkfit.linkage.records.encoding import Encoded, Hashes
from linkfit.linkage.records.precision import Rewrite
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import Held
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.tally import Tally
from linkfit.linkage.spec.fields import Field, Flags, Floats, Integers
from linkfit.linkage.spec.keys import Key
from linkfit.linkage.spec.settings import LinkSettings

# About how many rows are held at a time, and how many make a sample.
ROWS_AT_ONCE, ROWS_SAMPLED = 500_000, 200_000
NO_RECORDS = Cleaned(NO_TEXTS, Held(np.zeros(0, np.int32)), NO_TEXTS)


class Plan(BaseModel):
    """What was settled for the whole file. But for the rules, each has an entry for each field."""

    rewrites: list[list[Rewrite]]
    implied_by: list[list[int]]
    worth: list[float] = []
    rules: list[list[Key]] = []


@dataclass(frozen=True)
class LargeFile:
    settings: LinkSettings
    fields: list[Field]
    seed: int
    # They can be gone through many times.
    shards: Iterable[Shard]
    # Of all the rows, in order. A row's number is its place here.
    ranks: Hashes
    plan: Plan

    def __len__(self) -> int:
        return len(self.ranks)

    @property
    def sampled(self) -> int:
        return min(ROWS_SAMPLED, len(self))

    @property
    def worth(self) -> Floats:
        return np.array(self.plan.worth)

    def numbers(self, rows: Shard) -> Integers:
        return np.searchsorted(self.ranks, rows.ranks).astype(np.int32)

    def take(self, numbers: Integers) -> Shard:
        """`numbers` are in order."""
        return gathered(self.shards, self.ranks[numbers])

    def tallies(self, counted: Flags, scratch: Path) -> list[Tally]:
        """Of the rows that are `counted`. The others still lend their spellings."""

        def columns(at: int) -> Iterator[Cleaned]:
            for shard in self.shards:
                column, rows = self._column(shard, at), np.flatnonzero(counted[self.numbers(shard)])
                yield replace(column, positions=column.positions.take(rows))

        return [
            Tally.of(field, NO_RECORDS, columns(field.index), self.settings, scratch)
            for field in self.fields
        ]

    def coded(
        self, field: Field, parts: Sequence[Shard], *, ordered: bool = True
    ) -> tuple[pa.Array, list[Held]]:
        """The distinct values of some sets of rows, and each set as codes of those."""
        return Cleaned.coded([self._column(each, field.index) for each in parts], ordered=ordered)

    def encoded(self, tallies: Sequence[Tally], *parts: Shard) -> list[list[Encoded]]:
        """For each set of rows, its fields on the side "r". The sets share their codes."""

        def encode(field: Field) -> list[Encoded]:
            values, held = self.coded(field, parts)
            shared = tallies[field.index].encoded(field, values, {})
            return [replace(shared, held={"r": each}) for each in held]

        by_field = in_threads(self.settings, encode, self.fields)
        return [list(each) for each in zip(*by_field, strict=True)]

    def records(self, encoded: Sequence[Encoded], whole: WholeFile | None = None) -> Records:
        """Unless `whole` says otherwise, they are some rows of this file, and no sample of it."""
        rows, each = np.arange(len(encoded[0].held["r"])), partial(in_threads, self.settings)
        whole = whole or WholeFile(len(self), 0)
        return Records.of(encoded, {"r": rows}, self.plan.implied_by, whole, each)

    def _column(self, rows: Shard, at: int) -> Cleaned:
        return rows.fields[at].rewritten(self.plan.rewrites[at])


def parts_for(rows: int) -> int:
    return -(-rows // ROWS_AT_ONCE)


def gathered(shards: Iterable[Shard], ranks: Hashes) -> Shard:
    """The rows with these ranks, which are in order."""

    def own(shard: Shard) -> Shard:
        rows = shard.rows_of(ranks)
        return shard.take(rows[rows >= 0])

    return Shard.union(list(map(own, shards)))

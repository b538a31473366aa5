"""One file's values of one field, as codes. A record may hold several, or none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from linkfit.linkage.spec.fields import Integers

NO_VALUE = -1


def _nothing() -> Integers:
    return np.zeros(0, dtype=np.int32)


@dataclass(frozen=True)
class Held:
    # Each record's first value.
    codes: Integers
    # The other values, in order of their records.
    further_rows: Integers = field(default_factory=_nothing)
    further_codes: Integers = field(default_factory=_nothing)

    @classmethod
    def of(cls, rows: Integers, codes: Integers, size: int) -> Self:
        """From values in any order, some missing or repeated. A record's earliest comes first."""
        present = np.flatnonzero(codes != NO_VALUE)
        packed = rows[present].astype(np.int64) << 32 | codes[present]
        kept = present[np.sort(np.unique(packed, return_index=True)[1])]
        kept = kept[np.argsort(rows[kept], kind="stable")]
        rows, codes = rows[kept].astype(np.int32), codes[kept].astype(np.int32)
        first = np.diff(rows, prepend=-1) != 0
        firsts = np.full(size, NO_VALUE, dtype=np.int32)
        firsts[rows[first]] = codes[first]
        return cls(firsts, rows[~first], codes[~first])

    @classmethod
    def end_to_end(cls, parts: Sequence[Self]) -> Self:
        starts = np.cumsum([0, *map(len, parts)], dtype=np.int32)
        return cls(
            np.concatenate([part.codes for part in parts]),
            np.concatenate([p.further_rows + at for p, at in zip(parts, starts, strict=False)]),
            np.concatenate([part.further_codes for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def several(self) -> bool:
        return len(self.further_rows) > 0

    @cached_property
    def counts(self) -> Integers:
        """How many values each record has. A missing one counts as 1."""
        return np.bincount(self.further_rows, minlength=len(self)) + 1

    @property
    def every_code(self) -> Integers:
        return np.concatenate([self.codes, self.further_codes]) if self.several else self.codes

    def tally(self, values: int) -> Integers:
        """For each of so many values, the records that hold it."""
        return np.bincount(self.every_code + 1, minlength=values + 1)[1:]

    def each_value(self, rows: Integers) -> tuple[Integers, Integers]:
        """Every value of these records: its position in `rows`, and its code."""
        if not self.several:
            return np.arange(len(rows)), self.codes[rows]
        at, further = spans(np.searchsorted(self.further_rows, rows), self.counts[rows] - 1)
        codes = np.concatenate([self.codes[rows], self.further_codes[further]])
        return np.concatenate([np.arange(len(rows)), at]), codes

    def take(self, rows: Integers) -> "Held":
        return (
            Held.of(*self.each_value(rows), len(rows)) if self.several else Held(self.codes[rows])
        )

    def recoded(self, lookup: Integers) -> "Held":
        """With a new code for each old one, such as that of its prefix."""
        lookup = np.append(lookup, NO_VALUE).astype(np.int32)
        if not self.several:
            return Held(lookup[self.codes])
        rows, codes = self.each_value(np.arange(len(self)))
        return Held.of(rows, lookup[codes], len(self))


def crossed(
    left: Held, left_rows: Integers, right: Held, right_rows: Integers
) -> tuple[Integers, Integers, Integers]:
    """Every value of each pair's left record against every value of its right record."""
    pairs, left_codes = left.each_value(left_rows)
    at, right_codes = right.each_value(right_rows[pairs])
    return pairs[at], left_codes[at], right_codes


def with_several(left: Held, left_rows: Integers, right: Held, right_rows: Integers) -> Integers:
    """The pairs in which a record has more than one value."""
    if not (left.several or right.several):
        return _nothing()
    return np.flatnonzero(left.counts[left_rows] * right.counts[right_rows] > 1)


def spans(starts: Integers, lengths: Integers) -> tuple[Integers, Integers]:
    """The ranges from each start, end to end: which range each number is in, and the number."""
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(lengths) + lengths)[owners]

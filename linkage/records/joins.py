"""The pairs of records that share a value in each of some fields."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkfit.linkage.records.values import NO_VALUE, Held, spans
from linkfit.linkage.spec.fields import Integers

# Odd, with its bits well mixed, so that two combinations of codes all but never share a key.
MULTIPLIER = np.int64(0x5851F42D4C957F2D)
# A table of so many bits of each key stays in the processor's cache.
SIEVE_BITS = 21

Keys = NDArray[np.int64] | NDArray[np.uint64] | Integers


class Keyed(NamedTuple):
    """A key for each combination of a record's values. One that lacks a value has none."""

    rows: Integers
    keys: Integers

    @classmethod
    def of(cls, fields: Sequence[Held], rows: Integers) -> Self:
        keys = np.zeros(len(rows), dtype=np.int64)
        for held in fields:
            at, codes = held.each_value(rows)
            if held.several or NO_VALUE in codes:
                at, codes = at[codes != NO_VALUE], codes[codes != NO_VALUE]
                rows, keys = rows[at], keys[at]
            keys = (keys + codes + 1) * MULTIPLIER
        return cls(rows, keys)


def partner_totals(left: Keyed, right: Keyed, size: int) -> Integers:
    """For each of `size` left records, its pairs. One counts once for each key that it shares."""
    groups, _, sizes = _grouped(left, right)
    return np.bincount(left.rows, sizes[groups], size).astype(np.int64)


def joined(left: Keyed, right: Keyed) -> Integers:
    """The pairs that share a key, packed. It is quickest with the fewer records on the left."""
    groups, members, sizes = _grouped(left, right)
    at, places = spans((np.cumsum(sizes) - sizes)[groups], sizes[groups])
    return left.rows[at].astype(np.int64) << 32 | members[places]


def among(keys: Keys, wanted: Keys) -> Integers:
    """The positions of the keys that are wanted. It is quick where few are."""
    keys, wanted, shift = keys.view(np.uint64), wanted.view(np.uint64), np.uint64(64 - SIEVE_BITS)
    sieve = np.zeros(1 << SIEVE_BITS, dtype=bool)
    sieve[wanted >> shift] = True
    rows = np.flatnonzero(sieve.take((keys >> shift).view(np.int64)))
    found: Integers = rows[pd.Index(pd.unique(wanted)).get_indexer(keys[rows]) >= 0]
    return found


def sharing_a_key(left: Sequence[Held], first: int, right: Sequence[Held]) -> Integers:
    """The right rows that agree on all these fields with one of the first so many left records."""
    possible = np.ones(len(right[0]), dtype=bool)
    for ours, theirs in zip(left, right, strict=True):
        if not theirs.several:
            occurs = np.zeros(
                max(theirs.codes.max(initial=0), ours.every_code.max()) + 2, dtype=bool
            )
            occurs[ours.each_value(np.arange(first))[1]], occurs[NO_VALUE] = True, False
            possible &= occurs.take(theirs.codes)
    keyed = Keyed.of(right, np.flatnonzero(possible))
    return keyed.rows[among(keyed.keys, Keyed.of(left, np.arange(first)).keys)]


def distinct_pairs(packed: Sequence[Integers]) -> tuple[Integers, Integers]:
    """The left and right rows, in order, with each pair once."""
    pairs = np.sort(np.concatenate([np.zeros(0, np.int64), *packed]))
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    return (pairs >> 32).astype(np.int32), (pairs & 0xFFFFFFFF).astype(np.int32)


def _grouped(left: Keyed, right: Keyed) -> tuple[Integers, Integers, Integers]:
    """Each left key's group, the right rows in order of group, and each group's size."""
    groups, distinct = pd.factorize(left.keys)
    found = pd.Index(distinct).get_indexer(right.keys)
    members = np.sort(found[found >= 0] << 32 | right.rows[found >= 0])
    return groups, members & 0xFFFFFFFF, np.bincount(members >> 32, minlength=len(distinct))

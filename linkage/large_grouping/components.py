"""Sets of rows that pairs connect, in a few numbers for each row, however many the pairs."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from linkfit.linkage.grouping.groups import Groups
from linkfit.linkage.grouping.joining import Edges
from linkfit.linkage.grouping.reporting import LEAST_LISTED
from linkfit.linkage.large_grouping.file import parts_for
from linkfit.linkage.model.cycles import components
from linkfit.linkage.spec.fields import Integers

# The weight of a pair whose rows must stay together.
JOINED = np.inf
# The other pairs are taken down to each of these odds in turn.
LEAST_ODDS = (100.0, 10.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0)
# At each turn a set may gain this share of a batch, beside the largest set in it.
MOST_GAINED = 0.25


def joins(groups: Groups) -> Edges:
    """Each row with its group's anchor."""
    rows = np.flatnonzero(groups.of_row != np.arange(len(groups.of_row)))
    return Edges(rows, groups.of_row[rows], np.full(len(rows), JOINED))


def connected(size: int, parts: Iterable[Edges]) -> Integers:
    """For each of so many rows, the first of those that these pairs connect it with."""
    return _extended(np.arange(size, dtype=np.int32), parts)


def _extended(first: Integers, parts: Iterable[Edges]) -> Integers:
    first = first.copy()
    for edges in parts:
        left, right = _followed(first, edges.left), _followed(first, edges.right)
        rows, ends = np.unique(np.append(left, right), return_inverse=True)
        labels = components(*np.split(ends, 2))
        least = np.full(len(rows), len(first))
        np.minimum.at(least, labels, np.minimum(left, right))
        first[left] = first[right] = least[labels]
    return _followed(first, first)


def _followed(first: Integers, rows: Integers) -> Integers:
    while ((earlier := first[rows]) != rows).any():
        rows = earlier
    return rows


def sizes_of(first: Integers) -> Integers:
    """The rows of each set, at its first row. Elsewhere it is 0."""
    sizes = np.zeros(len(first), np.int32)
    np.add.at(sizes, first, np.int32(1))
    return sizes


def batches(size: int, parts: Iterable[Edges], seed: int) -> Integers:
    """Each row's batch, which is a random sample of whole sets. `parts` are read many times.

    Weak pairs can chain much of a file together. Such a chain is left as its stronger pairs had it.
    """
    count = parts_for(size)
    first = wider = connected(size, (each.take(each.weight == JOINED) for each in parts))
    for most, least in pairwise([JOINED, *LEAST_ODDS]):
        band = (each.take((each.weight > least) & (each.weight <= most)) for each in parts)
        wider = _extended(wider, band)
        largest = np.zeros(size, np.int32)
        np.maximum.at(largest, wider, sizes_of(first))
        fits = sizes_of(wider) - largest <= MOST_GAINED * size / count
        first = np.where(fits[wider], wider, first)
    return np.random.default_rng(seed).integers(count, size=size, dtype=np.int32)[first]


def parted_rows(batch: Integers, parts: Iterable[Edges]) -> int:
    """How many rows are in another batch than a row that they would have been listed with."""
    parted = np.zeros(len(batch), dtype=bool)
    for each in parts:
        cut = each.take((batch[each.left] != batch[each.right]) & (each.weight >= LEAST_LISTED))
        parted[cut.left] = parted[cut.right] = True
    return int(parted.sum())

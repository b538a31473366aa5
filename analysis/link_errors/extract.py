"""The part of a large right file that models need, so that a fit costs what its links cost.

It holds the records that are linked or might be, a random sample for the pools, and for the most
doubtful links a random few that share each linking field. Marks in columns of their own say which.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkfit.analysis.core.arrays import Mask, Rows
from linkfit.people import by_frequency

Hashes = NDArray[np.uint64]

# Far more than the false links that they stand for, so that sampling adds next to no noise.
RECORDS_SAMPLED = 250_000
# A pool of 8, with room for the linked record, and for some that are incomplete or claimed.
NAMESAKES = 12
# A link's pool counts in proportion to its chance of being false.
DOUBTFUL_LINKS = 20_000
# With more links than this share of a file, an extract would save little.
MOST_LINKED = 0.25
# No column of a user's file has such a name.
SAMPLED = "\x1fsampled"
# The stratum of records that share all the fields of `pool_on`.
POOL = "\x1fpool"


def is_worthwhile(links: int, records: int) -> bool:
    return links < MOST_LINKED * records


@dataclass(frozen=True)
class Sampling:
    """How much of a file to draw. A rank is the hash of a record's ID, or of a row's person."""

    # The file's records or people, and how many of those the sample has.
    records: int
    sampled: int

    @classmethod
    def of(cls, records: int, rows: int, links: int) -> "Sampling":
        """People with many rows cost more, so fewer are drawn, down to one for each link."""
        return cls(records, min(max(RECORDS_SAMPLED * records // rows, links), RECORDS_SAMPLED))

    def holds(self, ranks: Hashes) -> Mask:
        sampled: Mask = ranks <= np.uint64(min(2**64 * self.sampled // self.records, 2**64 - 1))
        return sampled

    def doubtful(self, links: pd.DataFrame) -> pd.Series:
        """The right IDs of the links whose pools matter most, at any threshold."""
        doubt = links["probability"] * (1 - links["probability"])
        count = DOUBTFUL_LINKS * self.sampled // RECORDS_SAMPLED
        return links["right_id"].take(np.argsort(-doubt.to_numpy(), kind="stable")[:count])

    def scarce(self, keys: Hashes, ranks: Hashes, wanted: Mask) -> Hashes:
        """Of the wanted records' keys in a stratum, those that the sample has too few of."""
        sampled = _distinct_pairs(keys, ranks, np.flatnonzero(self.holds(ranks)))
        distinct, counts = np.unique(keys[sampled], return_counts=True)
        return np.setdiff1d(keys[wanted & (keys != 0)], distinct[counts >= NAMESAKES])


def strata(compared: Mapping[str, str], pool_on: Sequence[str] | None) -> dict[str, list[str]]:
    """By name, the fields whose values are too many for the sample to have enough of each."""
    if pool_on is not None:
        return {POOL: list(pool_on)} if pool_on else {}
    return {name: [name] for name, kind in compared.items() if kind not in ("date", "number")}


def namesakes(keys: Hashes, ranks: Hashes, wanted: Hashes) -> Rows:
    """For each wanted key, its first few records by rank. Those of a file are among its parts'."""
    rows = _distinct_pairs(keys, ranks, np.flatnonzero(pd.Index(wanted).get_indexer(keys) >= 0))
    return rows[np.arange(len(rows)) - np.searchsorted(keys[rows], keys[rows]) < NAMESAKES]


def drawn_for(keys: Hashes, ranks: Hashes, drawn_keys: Hashes, drawn_ranks: Hashes) -> Mask:
    """The rows of those who were drawn for their commonest key, which is the one of their pool.

    Otherwise people who have moved, and so had more chances, would crowd the pools.
    """
    (people, distinct), (codes, values) = pd.factorize(ranks), pd.factorize(keys)
    owners, usual, _ = by_frequency(people, np.where(keys != 0, codes, -1))
    first = np.diff(owners, prepend=-1) != 0
    key_of = np.zeros(len(distinct), np.uint64)
    key_of[owners[first]] = values[usual[first]]
    drawn, marked = pd.Index(distinct).get_indexer(drawn_ranks), np.zeros(len(distinct), bool)
    marked[drawn[key_of[drawn] == drawn_keys]] = True
    return np.asarray(marked[people])


def _distinct_pairs(keys: Hashes, ranks: Hashes, rows: Rows) -> Rows:
    """These rows by key and then by rank, with one for a person who has the key in several."""
    rows = rows[np.lexsort([ranks[rows], keys[rows]])]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (np.diff(keys[rows]) != 0) | (np.diff(ranks[rows]) != 0)
    return rows[new]


def mark_of(stratum: str) -> str:
    return f"{SAMPLED} by {stratum}"


@dataclass(frozen=True)
class Drawn:
    """Which right records are there by chance, and so can stand for the file."""

    marks: Mapping[str, Mask]
    records: int

    @classmethod
    def of(cls, right: pd.DataFrame) -> "Drawn":
        names = [name for name in right.columns if str(name).startswith(SAMPLED)]
        return cls({name: right[name].to_numpy(bool) for name in names}, len(right))

    @property
    def is_extract(self) -> bool:
        return bool(self.marks)

    @property
    def sample(self) -> Mask:
        return self.marks[SAMPLED] if self.marks else np.ones(self.records, dtype=bool)

    def within(self, stratum: str) -> Mask:
        """Those that can stand for the records that share their value."""
        return self.sample | self.marks.get(mark_of(stratum), False)

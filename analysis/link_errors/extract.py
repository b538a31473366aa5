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


def in_sample(ranks: Hashes, records: int) -> Mask:
    """`ranks` are hashes of some IDs, of a file of so many records."""
    sampled: Mask = ranks <= np.uint64(min(2**64 * RECORDS_SAMPLED // records, 2**64 - 1))
    return sampled


def doubtful(links: pd.DataFrame) -> pd.Series:
    """The right IDs of the links whose pools matter most, at any threshold."""
    doubt = links["probability"] * (1 - links["probability"])
    return links["right_id"].take(np.argsort(-doubt.to_numpy(), kind="stable")[:DOUBTFUL_LINKS])


def strata(compared: Mapping[str, str], pool_on: Sequence[str] | None) -> dict[str, list[str]]:
    """By name, the fields whose values are too many for the sample to have enough of each."""
    if pool_on is not None:
        return {POOL: list(pool_on)} if pool_on else {}
    return {name: [name] for name, kind in compared.items() if kind not in ("date", "number")}


def scarce(keys: Hashes, wanted: Mask, sampled: Mask) -> Hashes:
    """Of the wanted records' keys in a stratum, those that the sample has too few of."""
    distinct, counts = np.unique(keys[sampled], return_counts=True)
    return np.setdiff1d(keys[wanted & (keys != 0)], distinct[counts >= NAMESAKES])


def namesakes(keys: Hashes, ranks: Hashes, wanted: Hashes) -> Rows:
    """For each wanted key, its first few records by rank. Those of a file are among its parts'."""
    rows = np.flatnonzero(pd.Index(wanted).get_indexer(keys) >= 0)
    rows = rows[np.lexsort([ranks[rows], keys[rows]])]
    return rows[np.arange(len(rows)) - np.searchsorted(keys[rows], keys[rows]) < NAMESAKES]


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

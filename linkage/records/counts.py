"""How common each value is in a file, which may be larger than the records at hand."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from linkfit.linkage.spec.fields import Integers

# A value that no more records hold is rare.
RARE_COUNT = 5


@dataclass(frozen=True)
class Counts:
    # For each value at hand, the file's records that hold it.
    of_value: Integers
    # Of all the file's values: how many are held by 0, 1, 2 ... RARE_COUNT + 1 records.
    times_held: Integers
    total: int

    @classmethod
    def of(cls, of_value: Integers) -> Self:
        """Where all the file's values are at hand."""
        times_held = np.bincount(np.minimum(of_value, RARE_COUNT + 2), minlength=RARE_COUNT + 2)
        return cls(of_value, times_held[: RARE_COUNT + 2], int(of_value.sum()))


class WholeField(NamedTuple):
    """What the whole right file holds of a field."""

    values: Counts
    # For a name, the same of each value's first word.
    stems: Counts | None
    # For a rule of neighbours: in order, the values of either file that are near a left one.
    neighbours: pa.Array | None = None


class WholeFile(NamedTuple):
    """A right file of which an extract is at hand."""

    records: int
    # The extract starts with so many, which are a random sample.
    sampled: int

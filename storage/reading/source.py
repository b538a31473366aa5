"""What the reader of each format returns."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from linkfit.storage.reading.settings import DateOrigin, Mark

Lines = NDArray[np.int64]
Mask = NDArray[np.bool_]
# What a column's format declares: a date, a date that shows only its year, or a time that is none.
Held = Literal["date", "year", "time"]


@dataclass
class Source:
    """Cells as text, untrimmed. With only the header asked for, there are no columns."""

    header: list[str]
    columns: list[pa.Array] = field(default_factory=list)
    # Where each record starts in the file. By default they count from 1.
    lines: Lines | None = None
    unit: str = "row"
    # The sheet or table that was read.
    part: str | None = None
    usual_decimal: Mark | None = None
    date_origin: DateOrigin | None = None
    # Value labels: by the column's position, then by the code as text.
    labels: dict[int, dict[str, str]] = field(default_factory=dict)
    held_as: dict[int, Held] = field(default_factory=dict)
    # The columns whose cells are lists.
    lists: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Of a piece of a file. Totals and notes come only at the end of the last.
    rows_before: int = 0
    last: bool = True

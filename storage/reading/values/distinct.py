"""One column's distinct values. A conversion works on those, and spreads the result to the rows."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.errors import Aside, Count, InputError, Message, Part
from linkfit.storage.reading.settings import Mark, ReadSettings
from linkfit.storage.reading.source import Held, Lines, Mask

LINES_LISTED = 3
TRIED_FOR_REPEATS, MOSTLY_DISTINCT = 20_000, 0.95
# Among several files, the bits of a line's number above these say which file it is in.
LINE_BITS = 40
# Between the values of a list, in one cell.
LIST_SEPARATOR = ";"
# No name and no code is spelled like these.
NEVER_A_VALUE = r"(?i:n/a|n\.a\.|<na>)|\.|\\N|NaN|NaT"
# As R, SAS, Stata, pandas and databases write a missing value.
NO_VALUE = rf"{NEVER_A_VALUE}|(?i:na|nan|null|\.[a-z])"
Answer = bool | int | str | None
# A column's, by the name of the function that settles each.
Conventions = dict[str, Answer]


@dataclass(frozen=True)
class Notation:
    """How a file writes its values. It is saved with the cells, for conversions made later."""

    settings: ReadSettings = field(default_factory=ReadSettings)
    # What the file calls the place of a record: "line" or "row".
    unit: str = "line"
    usual_decimal: Mark | None = None
    # For each column whose codes 0 and 1 were replaced by labels, the label of 1.
    label_of_one: dict[str, str] = field(default_factory=dict)
    held_as: dict[str, Held] = field(default_factory=dict)
    lists: list[str] = field(default_factory=list)
    # For each column of bands, their order.
    levels: dict[str, list[str]] = field(default_factory=dict)
    # Two-digit years are placed by it, so that a later conversion gives the same century.
    year_read: int = field(default_factory=lambda: date.today().year)
    # The files of a folder or a pattern that the records are from.
    members: list[str] = field(default_factory=list)
    # Where the cells are part of a large file: what the whole of each column has settled.
    conventions: dict[str, Conventions] = field(default_factory=dict)

    def of(self, column: str) -> list[object]:
        """All that can sway the conversion of one column."""
        settings = self.settings.model_dump(
            exclude={"missing", "keep_codes"}, include={*ReadSettings.model_fields}
        )
        facts = self.label_of_one, self.held_as, self.levels, self.conventions
        own = [each.get(column) for each in facts]
        shared = [self.unit, self.usual_decimal, self.year_read, self.members]
        return [settings, own, column in self.lists, shared]

    def place(self, lines: Lines) -> str:
        """Such as "lines 4, 9", or "rows 4, 9 of part-0.parquet, and 80 more"."""
        if not self.members:
            return listed(self.unit, lines)
        member = lines[0] >> LINE_BITS
        own = lines[lines >> LINE_BITS == member][:LINES_LISTED] % (1 << LINE_BITS)
        more = f", and {len(lines) - len(own):,} more" * (len(lines) > len(own))
        return f"{listed(self.unit, own)} of {self.members[member]}{more}"


def flags(array: pa.Array) -> Mask:
    return np.asarray(array.fill_null(False), dtype=bool)


def matches(texts: pa.Array, pattern: str) -> Mask:
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def may_hold(texts: pa.Array, signs: bytes) -> bool:
    """False only if no text has any of these bytes. It is far quicker than a pattern."""
    data = bytes_of(texts)
    return any(sign in data for sign in signs)


def bytes_of(texts: pa.Array) -> bytes:
    """All of them run together, and perhaps more."""
    return b"".join(each for each in texts.buffers()[2:] if each)


def repeats(cells: pa.Array) -> bool:
    """Whether enough of the first cells do that it pays to work on the distinct values."""
    first = cells[:TRIED_FOR_REPEATS].drop_null()
    return len(pc.unique(first)) < MOSTLY_DISTINCT * len(first)


def blanked(texts: pa.Array, where: Mask) -> pa.Array:
    return pc.if_else(where, None, texts) if where.any() else texts


def listed(unit: str, lines: Lines, unlisted: int = 0) -> str:
    """Such as "lines 4, 9, 12 and 80 more"."""
    more = len(lines) + unlisted - LINES_LISTED
    shown = ", ".join(map(str, lines[:LINES_LISTED]))
    return f"{unit}{'s' * (len(lines) > 1)} {shown}{f' and {more:,} more' * (more > 0)}"


class Values:
    """Every mask that the methods take has one flag for each of `texts`."""

    def __init__(
        self, file_name: str, name: str, cells: pa.Array, lines: Lines, notation: Notation
    ) -> None:
        encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
        self.file_name, self.name, self.notation = file_name, name, notation
        self.texts: pa.Array = encoded.dictionary.cast(pa.large_string())
        self.warnings: list[str] = []
        self.positions: pa.Array = encoded.indices
        self.given = notation.conventions.get(name, {})
        self.followed: Conventions = {}
        self.worked_out: dict[object, object] = {}
        self._lines = lines
        # An empty cell points one past the last text.
        self._codes = np.asarray(encoded.indices.fill_null(len(self.texts)))
        self.counts = np.bincount(self._codes, minlength=len(self.texts) + 1)[:-1]

    @property
    def settings(self) -> ReadSettings:
        return self.notation.settings

    @property
    def held_as(self) -> Held | None:
        return self.notation.held_as.get(self.name)

    @property
    def has_empty_cells(self) -> bool:
        return bool(self.positions.null_count)

    def placeholders(self, pattern: str = NO_VALUE) -> Mask:
        if pattern not in self.worked_out:
            found, kept = matches(self.texts, pattern), pa.array(self.settings.not_missing, "str")
            found[found] = ~flags(pc.is_in(self.texts.filter(found), kept.cast(self.texts.type)))
            self.worked_out[pattern] = found
        return np.array(self.worked_out[pattern])

    def count(self, which: Mask) -> int:
        return int(self.counts[which].sum())

    def lines(self, which: Mask) -> Lines:
        return self._lines.compress(np.append(which, False)[self._codes])

    def first(self, which: Mask) -> str:
        return str(self.texts[int(which.argmax())].as_py())

    def spread(self, converted: Any, empty: object = None) -> NDArray[Any]:
        """One value for each record, from one for each of `texts`."""
        each = np.asarray(converted, dtype=object if empty is None else float)
        spread: NDArray[Any] = np.append(each, np.array([empty], each.dtype))[self._codes]
        return spread

    def fault(self, which: Mask, *cause: Part) -> InputError:
        place = self.notation.place(self.lines(which)[:1])
        return InputError(self.file_name, Aside(f", {place}"), f', column "{self.name}": ', *cause)

    def warn(self, which: Mask, code: str, *doubt: Part) -> None:
        if count := self.count(which):
            column, plural = f'{self.file_name}, column "{self.name}", ', "s" * (count > 1)
            lines = self.notation.place(self.lines(which))
            counted = Count(count), f" value{plural}", Aside(f" ({lines})")
            self.warnings.append(Message(code, column, *counted, ": ", *doubt))

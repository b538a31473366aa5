"""Text whose columns are at fixed positions: those of the study, or those that line up."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Cell, InputError, Message
from linkfit.storage.reading import pieces
from linkfit.storage.reading.formats.layout import DELIMITERS, LETTER, NOTE, Row, find_header
from linkfit.storage.reading.formats.typed import TEXT
from linkfit.storage.reading.limits import check_width
from linkfit.storage.reading.settings import ReadSettings
from linkfit.storage.reading.source import Lines, Source
from linkfit.storage.reading.values.distinct import flags, matches
from linkfit.storage.reading.values.numbers import usual_decimal
from linkfit.storage.reading.values.polling import Poll, Tally, tally_rule

# From 0, and up to but not including.
Span = tuple[int, int]
# Database clients draw this under the header.
RULE = "[-= ]*[-=]{2}[-= ]*"
MOST_TITLES = 10
END = 1 << 30
GIVE_WIDTHS = "Set `fixed_width` to the width of each column"


@dataclass(frozen=True)
class Layout:
    file_name: str
    names: list[str]
    spans: list[Span]
    # The line of the header, or the one before the records if there is none.
    header_line: int
    settings: ReadSettings

    def read(self, data: bytes, warnings: list[str], piece: pieces.Span, poll: Poll) -> Source:
        numbers, lines = _lines(data, self.header_line, self.settings, piece.lines_before)
        lengths = _lengths(lines)
        in_bytes = poll.ask(_padded_in_bytes, poll.file, lengths)
        # Cut into columns, a note would no longer look like one.
        notes = (np.arange(len(lines)) >= len(lines) - MOST_TITLES) & piece.last
        notes &= matches(lines, NOTE.pattern)
        notes &= ~flags(pc.match_substring(pc.utf8_rtrim_whitespace(lines), "  "))
        records = pc.if_else(notes, "", lines)
        columns = [self._cut(records, span, in_bytes) for span in self.spans]
        columns[0] = pc.if_else(notes, lines, columns[0])
        if not self.settings.fixed_width:
            self._refuse_overflow(records, numbers, in_bytes)
            poll.note(_longest, poll.file, lengths)
            if not piece.start:
                warnings = [*warnings, self._guessed(poll.ask(_longest, poll.file, lengths))]
        decimal = usual_decimal(list(map(pc.utf8_trim_whitespace, columns)), " ")
        source = Source(self.names, columns, numbers, "line", None, decimal, warnings=warnings)
        before = max(piece.lines_before - self.header_line, 0)
        return replace(source, rows_before=before, last=piece.last)

    def _guessed(self, longest: int) -> Message:
        widths = [end - start for start, end in self.spans[:-1]]
        last = max(1, longest - self.spans[-1][0])
        doubt = f"{self.file_name} was read as fixed-width text. To confirm or correct that, "
        return Message("fixed-width-guessed", doubt, f"set `fixed_width = {[*widths, last]}`.")

    def _cut(self, lines: pa.Array, span: Span, in_bytes: bool) -> pa.Array:
        if not in_bytes:
            return pc.utf8_slice_codeunits(lines, *span)
        try:
            return pc.binary_slice(lines.cast(pa.large_binary()), *span).cast(TEXT)
        except pa.ArrowInvalid:
            cause = f"position {span[0] + 1} or {span[1]} is inside a character."
            raise InputError(f"{self.file_name}: {cause} {GIVE_WIDTHS}.") from None

    def _refuse_overflow(self, lines: pa.Array, numbers: Lines, in_bytes: bool) -> None:
        """The columns were found from the start of the file, and a later value may be longer."""
        cut = pc.binary_slice if in_bytes else pc.utf8_slice_codeunits
        lines = lines.cast(pa.large_binary()) if in_bytes else lines
        for name, (_, end) in zip(self.names, self.spans[:-1], strict=False):
            if (across := matches(cut(lines, end - 1, end + 1), "[^ ]{2}")).any():
                place = f"{self.file_name}, line {numbers[across.argmax()]}, column ", Cell(name)
                raise InputError(*place, f": a value runs into the next column. {GIVE_WIDTHS}.")


def find_layout(
    file_name: str, data: bytes, settings: ReadSettings, *, whole: bool
) -> Layout | None:
    """None for a file that has delimiters, or a single column."""
    given, after = settings.fixed_width, (settings.header_row or 1) - 1
    if isinstance(given, dict):
        spans = [(first - 1, last) for first, last in given.values()]
        return Layout(file_name, list(given), spans, settings.header_row or 0, settings)
    if settings.delimiter:
        return None
    top = b"".join(islice(io.BytesIO(data), after + 2 * MOST_TITLES))
    numbers, lines = _lines(top, after, settings)
    if given:
        check_width(file_name, len(given))
        spans = list(pairwise([0, *accumulate(given[:-1]), END]))
        rows = [
            Row(int(number), [line[start:end] for start, end in spans])
            for number, line in zip(numbers, lines.to_pylist(), strict=True)
        ]
        header = find_header(file_name, rows, settings)
        return Layout(file_name, header.cells, spans, header.line, settings)
    titles = 1 if settings.header_row else MOST_TITLES
    for number, line in zip(numbers[:titles], lines.to_pylist(), strict=False):
        if _could_be_header(line):
            below = _lines(data if whole else data.rpartition(b"\n")[0], number, settings)[1]
            if spans := _aligned(file_name, line, below):
                names = [line[start:end].strip() for start, end in spans]
                return Layout(file_name, names, spans, int(number), settings)
    _refuse_unparted(file_name, lines.to_pylist())
    return None


def _refuse_unparted(file_name: str, lines: list[str]) -> None:
    padded = all("  " in line.strip() and set(line).isdisjoint(DELIMITERS) for line in lines)
    if padded and len(lines) > 1:
        raise InputError(
            f"{file_name} looks like fixed-width text, but its columns cannot be told. "
            f"{GIVE_WIDTHS}, or with no header to its positions: {{ id = [1, 8] }}."
        )


def _lines(
    data: bytes, after: int, settings: ReadSettings, lines_before: int = 0
) -> tuple[Lines, pa.Array]:
    """The numbers and the text of the lines that hold anything."""
    lines = pc.split_pattern(pa.array([data], pa.large_binary()), "\n").flatten().cast(TEXT)
    numbers = np.arange(1, len(lines) + 1, dtype=np.int64) + lines_before
    kept = (numbers > after) & ~np.isin(numbers, settings.skip_rows)
    kept &= ~matches(lines, rf"\s*|{RULE}")
    return numbers[kept], lines.filter(kept)


def _lengths(lines: pa.Array) -> Tally:
    """The least and the greatest, such as "bytes 80"."""
    units = {"bytes": pc.binary_length(lines), "characters": pc.utf8_length(lines)}
    ends = (
        (unit, end) for unit, each in units.items() for end in pc.min_max(each).as_py().values()
    )
    return Counter(f"{unit} {end}" for unit, end in ends if end)


def _in_unit(lengths: Tally, unit: str) -> list[int]:
    return [int(each.removeprefix(unit)) for each in lengths if each.startswith(unit)]


@tally_rule
def _padded_in_bytes(lengths: Tally) -> bool:
    """Some programs count an accented letter as two positions."""
    return len(_in_unit(lengths, "bytes")) == 1 < len(_in_unit(lengths, "characters"))


@tally_rule
def _longest(lengths: Tally) -> int:
    return max(_in_unit(lengths, "characters"), default=0)


def _could_be_header(line: str) -> bool:
    words = line.split()
    named = 2 * sum(bool(LETTER.search(word)) for word in words) > len(words)
    return named and len(words) > 1 and set(line).isdisjoint(DELIMITERS)


def _aligned(file_name: str, header: str, below: pa.Array) -> list[Span]:
    """Columns are parted by the positions that are blank in the header and in every record."""
    encoding = "latin-1" if _padded_in_bytes(_lengths(below)) else "utf-8"
    records = [line.encode().decode(encoding) for line in below.to_pylist()]
    records = [line for line in records if "  " in line or not NOTE.fullmatch(line)]
    used = np.zeros(max(map(len, [header, *records])), dtype=bool)
    for line in records:
        used[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    filled = "".join("x" if flag else " " for flag in used)
    both = "".join(map(max, filled, re.sub(r"\S", "x", header).ljust(len(used))))
    runs = _joined_runs([found.span() for found in re.finditer("x+", both)], header, filled)
    wide_gaps = "  " in header.strip()
    unnamed = any(not header[start:end].strip() for start, end in runs)
    if not records or unnamed or len(runs) < (2 if wide_gaps else 3):
        return []
    if touching := [header[start:end] for start, end in runs if "  " in header[start:end].strip()]:
        cause = f"{file_name} looks like fixed-width text, but nothing parts the columns "
        raise InputError(cause, Cell(" ".join(touching[0].split())), f". {GIVE_WIDTHS}.")
    # A column that is flush left grows to the right, so it gets the blanks that follow it.
    starts = [
        start if header[start : start + 1].strip() else before + 1
        for (_, before), (start, _) in pairwise(runs)
    ]
    return list(pairwise([0, *starts, END]))


def _joined_runs(runs: Sequence[Span], header: str, filled: str) -> list[Span]:
    """One blank may also part the words of a name, or the groups of a number such as 271 829."""
    joined = list(runs[:1])
    for start, end in runs[1:]:
        first, last = joined[-1]
        parts = (text[a:b] for text in (header, filled) for a, b in ((first, last), (start, end)))
        if start - last == 1 and not all(map(str.strip, parts)):
            joined[-1] = first, end
        else:
            joined.append((start, end))
    return joined

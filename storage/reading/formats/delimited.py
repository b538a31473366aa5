"""CSV and its relatives. Arrow parses a regular file, and the csv module whatever is left."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from linkfit.errors import Aside, Cell, InputError, Message
from linkfit.storage.reading import limits
from linkfit.storage.reading.formats.copies import load_copy
from linkfit.storage.reading.formats.decoding import plain_bytes, read_bytes, span_to_utf8, to_utf8
from linkfit.storage.reading.formats.fixed_width import find_layout
from linkfit.storage.reading.formats.layout import (
    DELIMITERS,
    PADDING,
    Row,
    find_header,
    first_rows,
    is_footer,
)
from linkfit.storage.reading.pieces import WHOLE, Piece, Span
from linkfit.storage.reading.settings import ReadSettings
from linkfit.storage.reading.source import Lines, Source
from linkfit.storage.reading.values.distinct import listed
from linkfit.storage.reading.values.numbers import usual_decimal
from linkfit.storage.reading.values.polling import Poll

HEAD_BYTES = 1 << 21
BATCH_ROWS = 2_000
# Excel's first line for naming the delimiter.
DECLARED = re.compile(rb'(?i)"?sep=([^\n"\x80-\xff])"?[,;\t ]*\n')
UNCLOSED = 'a quote (") opens a cell and is not closed. Close it, or remove it.'


@dataclass(frozen=True)
class Text:
    file_name: str
    data: bytes
    delimiter: str
    # Where `data` is a piece of its file.
    lines_before: int = 0
    last: bool = True

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.file_name}, line {line}: {cause}")

    def rows(self, after: int = 0) -> Iterator[Row]:
        """Each row with the line on which it starts."""
        taken: list[str] = []

        def lines() -> Iterator[str]:
            for line in islice(io.BytesIO(self.data), after, None):
                taken.append(line.decode())
                yield taken[-1]
            # The reader asks for more only at the end of a row or inside quotes.
            if taken:
                raise self.fault(at, UNCLOSED)

        at = self.lines_before + after + 1
        try:
            for cells in csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=True):
                if len(taken) > 1 and not re.fullmatch(self._row_pattern(" *"), "".join(taken)):
                    raise self.fault(at, UNCLOSED)
                yield Row(at, cells)
                at += len(taken)
                taken.clear()
        except csv.Error:
            raise self.fault(at, UNCLOSED if len(taken) > 1 else limits.LONG_CELL) from None

    def _row_pattern(self, padding: str) -> str:
        delimiter = f"\\x{ord(self.delimiter):02x}"
        bare = f' *(?:[^" \\n{delimiter}][^\\n{delimiter}]*)?'
        cell = f'(?:{padding}"[^"]*(?:""[^"]*)*"{padding}|{bare})'
        return f"{cell}(?:{delimiter}{cell})*\\n?"

    def is_regular(self, start: int) -> bool:
        """Whether every quote is where the standard puts it. Arrow accepts any, in silence."""
        if self.delimiter == " " or b'"' not in self.data:
            return self.delimiter != " "
        row = self._row_pattern("").removesuffix("\\n?")
        body = pa.array([memoryview(self.data)[start:]], pa.large_binary())
        return bool(pc.match_substring_regex(body, f"^{row}(?:\\n{row})*$")[0].as_py())


def read_delimited(path: Path, settings: ReadSettings, header_only: bool) -> Source:
    # The start comes first in any case, so that a file past a limit is refused at once.
    start = read_bytes(path, HEAD_BYTES)
    whole = len(start) < HEAD_BYTES
    data, warnings = to_utf8(path.name, start, settings.encoding, whole=whole)
    if layout := find_layout(path.name, data, settings, whole=whole):
        if not whole and not header_only:
            data, warnings = to_utf8(path.name, read_bytes(path), settings.encoding)
        return Source(layout.names) if header_only else layout.read(data, warnings, WHOLE, Poll())
    text, header, sample = _head(path.name, data, settings, whole=whole)
    if not whole and not header_only:
        data, warnings = to_utf8(path.name, read_bytes(path), settings.encoding)
        text, header, sample = _head(path.name, data, settings, whole=True)
    names, width = _names_and_width(text, header, sample)
    if header_only:
        return Source(names)
    return _records(text, _header_end(text, header), names, width, settings, warnings)


def delimiter_of(path: Path, settings: ReadSettings) -> str | None:
    """Of a large file. Fixed-width text has none."""
    data, _ = to_utf8(path.name, read_bytes(path, HEAD_BYTES), settings.encoding, whole=False)
    if find_layout(path.name, data, settings, whole=False):
        return None
    return _head(path.name, data, settings, whole=False)[0].delimiter


def read_text_span(file: Piece, span: Span, settings: ReadSettings, poll: Poll) -> Source:
    path, name = file.path, file.path.name
    start = plain_bytes(path, settings.encoding, 0, HEAD_BYTES)
    whole = len(start) < HEAD_BYTES
    if not whole:
        start = start[: max(start.rfind(b"\n"), start.rfind(b"\r")) + 1]
    head, _ = span_to_utf8(name, start, span._replace(start=0, lines_before=0))
    data, warnings = span_to_utf8(name, _bytes_of(file, span, settings), span)
    if layout := find_layout(name, head, settings, whole=whole):
        return layout.read(data, warnings, span, poll)
    text, header, sample = _head(name, head, settings, whole=whole)
    names, width = _names_and_width(text, header, sample)
    below_header = span.lines_before - _header_end(text, header)
    piece = Text(name, data, text.delimiter, span.lines_before, span.last)
    source = _records(piece, max(-below_header, 0), names, width, settings, warnings)
    return replace(source, rows_before=max(below_header, 0), last=span.last)


def _bytes_of(file: Piece, span: Span, settings: ReadSettings) -> bytes:
    if file.copies:
        return load_copy(file.copies, span)
    return plain_bytes(file.path, settings.encoding, span.start, span.stop)


def _records(
    text: Text,
    after: int,
    names: list[str],
    width: int,
    settings: ReadSettings,
    warnings: list[str],
) -> Source:
    columns, lines = _by_arrow(text, after, width) or _by_rows(text, after, names, width, settings)
    for column in columns[len(names) :]:
        filled = np.asarray(pc.not_equal(pc.utf8_trim(column, PADDING), ""), dtype=bool)
        if filled.any():
            raise _ragged(text, int(lines[filled.argmax()]), width, names)
    return Source(
        names[:width],
        columns[: len(names)],
        lines,
        unit="line",
        usual_decimal=usual_decimal(columns, text.delimiter),
        warnings=warnings + _swallowed_rows(text, columns, lines),
    )


def _head(
    file_name: str, data: bytes, settings: ReadSettings, *, whole: bool
) -> tuple[Text, Row, list[Row]]:
    """The text with its delimiter, the header, and the first rows below it."""
    if re.fullmatch(rb"[\s,;|]*", data):
        raise InputError(f"{file_name} is empty. Export it again.")
    declared = DECLARED.match(data)
    if declared:
        data = data[declared.end() - 1 :]
    given = settings.delimiter or (declared[1].decode() if declared else None)
    texts = [Text(file_name, data, delimiter) for delimiter in given or DELIMITERS]
    samples = [(text, *_sample(text, settings, whole=whole)) for text in texts]
    regular = [text.delimiter for text, rows, _ in samples if _is_regular(rows)]
    text, rows, fault = max(samples, key=lambda each: _fit(each[0].delimiter, each[1], regular))
    if fault and len(rows) < 2 and not (rows and len(rows[0].filled) > 1):
        _refuse_long_header(file_name, data)
        raise fault
    header = find_header(file_name, rows, settings)
    return text, header, [row for row in rows if row.line > header.line]


def _refuse_long_header(file_name: str, data: bytes) -> None:
    first = data[:HEAD_BYTES].partition(b"\n")[0]
    limits.check_width(file_name, max(first.count(each.encode()) for each in DELIMITERS) + 1)


def _sample(
    text: Text, settings: ReadSettings, *, whole: bool
) -> tuple[list[Row], InputError | None]:
    """The first rows, and the fault that ended them early, if any."""
    faults: list[InputError] = []

    def sound_rows() -> Iterator[Row]:
        try:
            yield from text.rows()
        except InputError as fault:
            faults.append(fault)

    rows = first_rows(sound_rows(), settings)
    # The start of a file ends in the middle of a row.
    return rows if whole or len(rows) < 3 else rows[:-1], faults[0] if faults else None


def _usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """How many rows are split into the commonest number of cells, and that number."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _is_regular(rows: Sequence[Row]) -> bool:
    return 2 * _usual_width(rows)[0] > len(rows)


def _fit(delimiter: str, rows: Sequence[Row], regular: list[str]) -> tuple[int, ...]:
    """The right delimiter splits most rows alike, and a row of names into as many cells.

    Another may split the records alike too, as in a list, but leaves the right one in its cells.
    """
    count, width = _usual_width(rows)
    headers = [row for row in rows[:30] if width - len(row.cells) in (0, 1) and row.cells[1:]]
    rivals = set(regular) - {delimiter}
    clean = any(rivals.isdisjoint("".join(row.cells)) for row in headers)
    return delimiter in regular, clean, any(row.all_words for row in headers), count, width


def _header_end(text: Text, header: Row) -> int:
    return header.line + sum(cell.count("\n") for cell in next(text.rows(header.line - 1)).cells)


def _names_and_width(text: Text, header: Row, sample: Sequence[Row]) -> tuple[list[str], int]:
    """Programs may end the header, or else every record, with one more delimiter."""
    names = header.cells
    widths = Counter(len(row.cells) for row in sample)
    width = widths.most_common(1)[0][0] if sample else len(names)
    if width > len(names) and not any(row.cells[-1].strip(PADDING) for row in sample):
        return names, width
    # R's write.table quotes its row numbers, and puts no name above them.
    numbered = all(row.cells[0] == str(at) for at, row in enumerate(sample, 1))
    if width == len(names) + 1 and numbered and re.match(rb'".*"\n"1".*\n"2"', text.data):
        return ["", *names], width
    return names, width if width < len(names) and not any(names[width:]) else len(names)


def _by_arrow(text: Text, after: int, width: int) -> tuple[list[pa.Array], Lines] | None:
    file = io.BytesIO(text.data)
    start = sum(map(len, islice(file, after)))
    if not text.is_regular(start):
        return None
    names = [str(at) for at in range(width)]
    with suppress(pa.ArrowInvalid):
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text.data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=text.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        columns = [column.combine_chunks() for column in table.columns]
        heights = np.ones(table.num_rows, dtype=np.int64)
        if text.data.count(b"\n", start, -1) >= table.num_rows:
            heights += _count_in_rows(columns, "\n")
        return columns, text.lines_before + after + 1 + np.cumsum(heights) - heights
    return None


def _count_in_rows(columns: Sequence[pa.Array], character: str) -> Lines:
    counts = (np.asarray(pc.count_substring(column, character)) for column in columns)
    return np.asarray(sum(counts), dtype=np.int64)


def _by_rows(
    text: Text, after: int, names: list[str], width: int, settings: ReadSettings
) -> tuple[list[pa.Array], Lines]:
    rows = _even_rows(text, after, names, width, set(settings.skip_rows))
    batches: list[pa.Array] = [pa.array([], pa.large_string())]
    lines: list[int] = []
    while batch := list(islice(rows, BATCH_ROWS)):
        lines += [row.line for row in batch]
        batches.append(pa.array([cell for row in batch for cell in row.cells], pa.large_string()))
    cells = pa.concat_arrays(batches)
    columns = [cells.take(np.arange(at, len(cells), width)) for at in range(width)]
    return columns, np.array(lines, dtype=np.int64)


def _even_rows(
    text: Text, after: int, names: list[str], width: int, skipped: set[int]
) -> Iterator[Row]:
    """Refuse a ragged row, but for notes at the very end, which are filled out."""
    note, previous = None, text.lines_before + after
    for row in text.rows(after):
        if row.line in skipped or ((note or len(row.cells) != width) and not row.filled):
            continue
        even = len(row.cells) == width
        if note or not even:
            ends = text.last and len(row.cells) <= width
            if not ends or not is_footer(row, after_gap=row.line > previous + 1):
                faulty = note or row
                raise _ragged(text, faulty.line, len(faulty.cells), names)
            note, row = note or row, Row(row.line, row.cells + [""] * (width - len(row.cells)))
        else:
            previous = row.line
        yield row


def _ragged(text: Text, line: int, cells: int, names: list[str]) -> InputError:
    shape = f"{cells:,} cell{'s' * (cells > 1)} under {len(names):,} headers"
    if cells < len(names):
        place = "column ", Cell(names[cells])
        advice = "Complete the row, or list its line under `skip_rows`."
    else:
        place = "after column ", Cell(names[-1])
        advice = f"Put quotes around any cell that holds {text.delimiter!r}."
    return InputError(
        f"{text.file_name}, line {line}, ", *place, f": the row has {shape}. {advice}"
    )


def _swallowed_rows(text: Text, columns: list[pa.Array], lines: Lines) -> list[str]:
    """Two stray quotes in one column make a single, well-formed cell of the rows between."""
    if len(columns) < 3 or b'"' not in text.data or not len(lines):
        return []
    breaks = text.lines_before + text.data.count(b"\n", 0, -1)
    if breaks < lines[-1] and lines[-1] - lines[0] < len(lines):
        return []
    inside, delimiters = _count_in_rows(columns, "\n"), _count_in_rows(columns, text.delimiter)
    suspect = lines[(inside > 0) & (delimiters >= inside * (len(columns) - 1))]
    doubt = (
        ": a quoted cell runs over several lines that look like records. If they are, remove the "
        'stray quote (") that joins them.'
    )
    place = text.file_name, Aside(f", {listed('line', suspect)}")
    return [Message("rows-joined-by-quotes", *place, doubt)] * bool(len(suspect))

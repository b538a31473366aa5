"""Read a file of any format, and check its record IDs."""

import errno
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Cell, Count, InputError, Message, suggestion
from linkfit.storage.reading.columns import Columns, distinct_names
from linkfit.storage.reading.formats import statistical
from linkfit.storage.reading.formats.database import (
    duckdb_spans,
    is_large_relation,
    read_duckdb,
    read_duckdb_span,
    view_digest,
)
from linkfit.storage.reading.formats.delimited import read_delimited, read_text_span
from linkfit.storage.reading.formats.text_cutting import is_text_stream, text_spans
from linkfit.storage.reading.formats.typed import (
    TEXT,
    parquet_spans,
    read_parquet,
    read_parquet_span,
)
from linkfit.storage.reading.formats.workbooks import read_workbook
from linkfit.storage.reading.formats.xlsx import is_workbook
from linkfit.storage.reading.joining import joined_tables
from linkfit.storage.reading.pieces import Piece, Span, files_at
from linkfit.storage.reading.settings import EVERY_COLUMN, Mark, ReadSettings
from linkfit.storage.reading.source import Source
from linkfit.storage.reading.table import Table
from linkfit.storage.reading.tidying import tidy_table
from linkfit.storage.reading.values.distinct import NEVER_A_VALUE, blanked, flags, matches
from linkfit.storage.reading.values.identifiers import id_hashes, id_texts
from linkfit.storage.reading.values.numbers import ROUNDED
from linkfit.storage.reading.values.polling import Answers, Poll, Tally, corrections, tally_rule

Reader = Callable[[Path, ReadSettings, bool], Source]

# A file's first bytes decide before its name, because many an .xls is really text.
SIGNATURES: dict[bytes, Reader] = {
    rb"PAR1\x15": read_parquet,
    rb"\xd0\xcf\x11\xe0": read_workbook,
    rb".{8}DUCK..\0\0": read_duckdb,
    rb"<stata_dta>": statistical.STATA.read,
    rb"\0{12}\xc2\xea\x81\x60": statistical.SAS.read,
    rb"HEADER RECORD\*": statistical.SAS_TRANSPORT.read,
    rb"\$FL[23]": statistical.SPSS.read,
}
SUFFIXES: dict[str, Reader] = {
    ".parquet": read_parquet,
    ".duckdb": read_duckdb,
    ".dta": statistical.STATA.read,
    ".sas7bdat": statistical.SAS.read,
    ".por": statistical.SPSS_PORTABLE.read,
}


class Cut(NamedTuple):
    """How a format is read in pieces."""

    spans: Callable[[Piece, ReadSettings], list[Span]]
    read: Callable[[Piece, Span, ReadSettings, Poll], Source]
    # Whether a file may be large, and can be read only from its start.
    is_stream: Callable[[Path, ReadSettings], bool] = lambda path, settings: False


CUTS: dict[Reader, Cut] = {
    read_parquet: Cut(parquet_spans, read_parquet_span),
    read_delimited: Cut(text_spans, read_text_span, is_text_stream),
    read_duckdb: Cut(duckdb_spans, read_duckdb_span, is_large_relation),
    **{each.read: Cut(each.spans, each.read_span) for each in statistical.PACKAGES},
}


def read_columns(path: Path, settings: ReadSettings) -> Columns:
    """The header alone. That is quick whatever the file's size, except in a workbook."""
    first, *others = files_at(path)
    columns = Columns(first.whole, _header(first, settings))
    for other in others:
        if odd := sorted({*columns.names} ^ {*_header(other, settings)}):
            raise InputError(
                f"{first.whole}: only one of {first.member} and {other.member} has the column ",
                Cell(odd[0]),
                ". Give every file the same columns, or leave one out by a pattern.",
            )
    for name in (*settings.keep_codes, *settings.missing.keys() - {EVERY_COLUMN}):
        columns.require(name)
    return Columns(first.whole, (*_new_id(columns, settings), *columns.names))


def _header(piece: Piece, settings: ReadSettings) -> tuple[str, ...]:
    own = reader_of(piece.path)(piece.path, settings, True).header
    return tuple(distinct_names([*own, *(name for name in piece.partition if name not in own)]))


def pieces_of(path: Path, settings: ReadSettings) -> list[Piece]:
    """Each can be read alone, in bounded memory. But a stream is left whole, for `cut`."""
    pieces = []
    for file in files_at(path):
        pieces += [file] if is_stream(file, settings) else cut(file, settings)
    return pieces


def is_stream(piece: Piece, settings: ReadSettings) -> bool:
    how = CUTS.get(reader_of(piece.path))
    return bool(how and not piece.span and how.is_stream(piece.path, settings))


def cut(file: Piece, settings: ReadSettings) -> list[Piece]:
    """Without a folder for `copies`, each piece of a stream must pass all that comes before it."""
    how = CUTS.get(reader_of(file.path))
    spans = how.spans(file, settings) if how else []
    return [replace(file, span=span) for span in spans] or [file]


def read_table(path: Path, settings: ReadSettings) -> Table:
    return _read_pieces(path, pieces_of(path, settings), settings, math.inf)[0]


def read_some(path: Path, settings: ReadSettings, enough: float) -> tuple[Table, float]:
    """Pieces at random until they hold so many records, and the share of the pieces that is."""
    pieces = [piece for file in files_at(path) for piece in cut(file, settings)]
    return _read_pieces(path, pieces, settings, enough)


def _read_pieces(
    path: Path, pieces: list[Piece], settings: ReadSettings, enough: float
) -> tuple[Table, float]:
    if len(pieces) > 1:
        read_columns(path, settings)
    tables: dict[int, Table] = {}
    polls: dict[int, Poll] = {}

    def read(at: int, given: Answers) -> None:
        polls[at] = Poll(pieces[at].member or "", given)
        tables[at] = read_records(pieces[at], settings, polls[at])

    for at in np.random.default_rng(0).permutation(len(pieces)).tolist():
        if sum(map(len, tables.values())) < enough:
            read(at, {})
    while again := corrections(dict(sorted(polls.items()))):
        for at, given in again.items():
            read(at, given)
    table = joined_tables([tables[at] for at in sorted(tables)])
    require_records(table.file_name, len(table), settings)
    return with_checked_ids(table), len(tables) / len(pieces)


def read_records(piece: Piece, settings: ReadSettings, poll: Poll | None = None) -> Table:
    """The table before its IDs are checked, so that a filter may first drop rows that lack one."""
    poll = poll or Poll(piece.member or "")
    source = _source(piece, settings, poll)
    table = tidy_table(piece.whole, source, settings, poll)
    for name in _new_id(table.columns, settings):
        before = poll.records_before(source.rows_before, len(table))
        numbers = pa.array(np.arange(1, len(table) + 1) + before).cast(TEXT)
        if piece.member:
            parts = pa.scalar(piece.member, TEXT), numbers, pa.scalar(":", TEXT)
            numbers = pc.binary_join_element_wise(*parts)
        doubt = (
            f"The records of {piece.whole} are identified by their position. Audit labels will "
            "point to the wrong people if rows are added, removed or sorted. Add an ID column."
        )
        table.warnings.append(Message("numbered-rows", doubt))
        return replace(table, cells=table.cells.add_column(0, name, numbers))
    return table


def _source(piece: Piece, settings: ReadSettings, poll: Poll) -> Source:
    path, span, reader = piece.path, piece.span, reader_of(piece.path)
    source = (
        CUTS[reader].read(piece, span, settings, poll) if span else reader(path, settings, False)
    )
    if source.unit == "line":
        marks = Counter[str](filter(None, [source.usual_decimal]))
        # It is a file's first rows that show it.
        source.usual_decimal = poll.ask(_only_mark, "", marks, votes=not (span and span.start))
    for name, value in piece.partition.items():
        if name not in source.header and source.columns:
            source.header = [*source.header, name]
            source.columns.append(pa.repeat(pa.scalar(value, TEXT), len(source.columns[0])))
    return source


@tally_rule
def _only_mark(marks: Tally) -> Mark | None:
    return None if len(marks) != 1 else "," if "," in marks else "."


def require_records(file_name: str, records: int, settings: ReadSettings) -> None:
    if settings.id and not records:
        raise InputError(f"{file_name} has a header but no records.")


def changing_content(path: Path, settings: ReadSettings) -> str | None:
    """A digest of what may change while the file does not: a view can read the clock."""
    return view_digest(path, settings) if reader_of(path) is read_duckdb else None


def part_setting(path: Path) -> str:
    """The key that names a part of this file."""
    return "table" if reader_of(files_at(path)[0].path) is read_duckdb else "sheet"


def reader_of(path: Path) -> Reader:
    try:
        if not path.is_file():
            raise InputError(_absence(path))
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.ENAMETOOLONG):
            raise
        raise InputError(f"cannot open {path}: {error.strerror}.") from None
    if not start:
        raise InputError(f"{path.name} is empty. Export it again.")
    for signature, reader in SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return reader
    if start.startswith(b"PK") and is_workbook(path):
        return read_workbook
    return SUFFIXES.get(path.suffix.lower(), read_delimited)


def _absence(path: Path) -> str:
    if not str(path).isprintable():
        return f"there is no file {str(path)!r}. In a study file, write paths with / and not \\."
    beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, beside)
    return f"there is no file {path}. {hint if hint.endswith('?') else 'Check the path.'}"


def _new_id(columns: Columns, settings: ReadSettings) -> list[str]:
    """The name of the column of row numbers, if the settings ask for one."""
    if not (settings.number_rows and settings.id):
        return []
    if columns.find(settings.id):
        raise InputError(
            f'{columns.file_name} already has a column "{settings.id}". '
            "Remove number_rows, or give `id` a new name."
        )
    return [settings.id]


def with_checked_ids(table: Table, *, whole: bool = True) -> Table:
    """Unless the table is its file's `whole`, IDs that repeat are left to `require_distinct`."""
    if table.notation.settings.id is None:
        return table
    name = table.columns.require(table.notation.settings.id)
    values = table.values(name, seldom_repeat=True)
    absent = values.placeholders(f"{NEVER_A_VALUE}|NA|NULL")
    ids = blanked(id_texts(values), absent).take(values.positions)
    if ids.null_count:
        row = int(flags(ids.is_null()).argmax())
        others = (", as in ", Count(ids.null_count - 1), " more records") * (ids.null_count > 1)
        advice = f"Fill it in, or if this is no record, set skip_rows = [{table.lines[row]}]."
        if table.notation.members:
            advice = "Fill it in, or if this is no record, leave it out by `where`."
        raise table.fault(row, name, "the ID is missing", *others, f". {advice}")
    if whole:
        _require_distinct(table, name, ids)
    table.warnings += values.warnings
    at = table.cells.column_names.index(name)
    return replace(table, cells=table.cells.set_column(at, name, ids))


def require_distinct(table: Table, name: str) -> None:
    """Of IDs that have been through `with_checked_ids`."""
    name = table.columns.require(name)
    _require_distinct(table, name, table.cells[name])


def _require_distinct(table: Table, name: str, ids: pa.Array) -> None:
    # Hashes are the quicker to compare, but two IDs may share one.
    if np.diff(np.sort(id_hashes(ids))).all() or pc.count_distinct(ids).as_py() == len(ids):
        return
    texts = ids.to_pandas()
    repeats = texts.duplicated()
    row = int(repeats.argmax())
    first = table.place(int((texts == texts[row]).argmax()))
    others = (", and ", Count(repeats.sum() - 1), " more IDs repeat") * bool(repeats.sum() > 1)
    advice = "Give each record an ID of its own, or remove the repeated records."
    if matches(table.cells[name][row : row + 1].combine_chunks(), ROUNDED).any():
        advice = "It was rounded when it was saved as a number. Export the IDs again as text."
    cause = "the ID ", Cell(texts[row]), f" is a duplicate of {first}", *others, f". {advice}"
    raise table.fault(row, name, *cause)

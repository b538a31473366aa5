"""Read a file of any format, and check its record IDs."""

import errno
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Cell, Count, InputError, Message, suggestion
from linkfit.storage.reading.columns import Columns, distinct_names
from linkfit.storage.reading.formats import statistical
from linkfit.storage.reading.formats.cutting import parquet_spans, text_spans
from linkfit.storage.reading.formats.database import read_duckdb, view_digest
from linkfit.storage.reading.formats.delimited import read_delimited, read_delimited_span
from linkfit.storage.reading.formats.typed import TEXT, read_parquet, read_parquet_span
from linkfit.storage.reading.formats.workbooks import read_workbook
from linkfit.storage.reading.formats.xlsx import is_workbook
from linkfit.storage.reading.joining import joined_tables
from linkfit.storage.reading.pieces import Piece, Span, files_at
from linkfit.storage.reading.settings import EVERY_COLUMN, ReadSettings
from linkfit.storage.reading.source import Source
from linkfit.storage.reading.table import Table
from linkfit.storage.reading.tidying import tidy_table
from linkfit.storage.reading.values.distinct import NEVER_A_VALUE, blanked, flags, matches
from linkfit.storage.reading.values.identifiers import id_hashes, id_texts
from linkfit.storage.reading.values.numbers import ROUNDED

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
# For the formats that can be read in pieces: where to cut, and how to read one.
CUTS: dict[Reader, Callable[[Path, ReadSettings], list[Span]]] = {
    read_parquet: parquet_spans,
    read_delimited: text_spans,
}
SPAN_READERS: dict[Reader, Callable[[Path, ReadSettings, Span], Source]] = {
    read_parquet: read_parquet_span,
    read_delimited: read_delimited_span,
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
    """Each can be read alone, in memory that does not depend on the size of the whole."""
    pieces = []
    for file in files_at(path):
        cut = CUTS.get(reader_of(file.path))
        # A record's number depends on how many of the rows before it were records.
        spans = cut(file.path, settings) if cut and not settings.number_rows else []
        pieces += [replace(file, span=span) for span in spans] or [file]
    return pieces


def read_table(path: Path, settings: ReadSettings) -> Table:
    return read_some(path, settings, math.inf)[0]


def read_some(path: Path, settings: ReadSettings, enough: float) -> tuple[Table, float]:
    """Pieces at random until they hold so many records, and the share of the pieces that is."""
    if len(pieces := pieces_of(path, settings)) > 1:
        read_columns(path, settings)
    tables: dict[int, Table] = {}
    for at in np.random.default_rng(0).permutation(len(pieces)):
        if sum(map(len, tables.values())) < enough:
            tables[at] = read_records(pieces[at], settings)
    table = joined_tables([tables[at] for at in sorted(tables)])
    require_records(table.file_name, len(table), settings)
    return with_checked_ids(table), len(tables) / len(pieces)


def read_records(piece: Piece, settings: ReadSettings) -> Table:
    """The table before its IDs are checked, so that a filter may first drop rows that lack one."""
    table = tidy_table(piece.whole, _source(piece, settings), settings, piece.member)
    for name in _new_id(table.columns, settings):
        numbers = pa.array(np.arange(1, len(table) + 1)).cast(TEXT)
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


def _source(piece: Piece, settings: ReadSettings) -> Source:
    path, reader = piece.path, reader_of(piece.path)
    source = (
        SPAN_READERS[reader](path, settings, piece.span)
        if piece.span
        else reader(path, settings, False)
    )
    for name, value in piece.partition.items():
        if name not in source.header and source.columns:
            source.header = [*source.header, name]
            source.columns.append(pa.repeat(pa.scalar(value, TEXT), len(source.columns[0])))
    return source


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

"""A table or a view of a DuckDB file."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from linkfit.errors import Cell, InputError, suggestion
from linkfit.storage.reading.columns import name_key
from linkfit.storage.reading.formats import cutting
from linkfit.storage.reading.formats.copies import load_copy, save_copy
from linkfit.storage.reading.formats.typed import typed_source
from linkfit.storage.reading.limits import check_width
from linkfit.storage.reading.pieces import Piece, Span
from linkfit.storage.reading.settings import ReadSettings
from linkfit.storage.reading.source import Source
from linkfit.storage.reading.values.polling import Poll

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# For a scan of a table. One thread holds a few blocks of each column.
SCAN_MB, COLUMN_MB = 500, 2


class Relation(NamedTuple):
    name: str
    quoted: str
    is_view: bool


def read_duckdb(path: Path, settings: ReadSettings, header_only: bool) -> Source:
    with _attached(path) as database:
        chosen = _choose_table(path.name, database, settings.table)
        relation = database.sql(f"FROM {chosen.quoted}")
        check_width(path.name, len(relation.columns))
        if header_only:
            return Source(relation.columns)
        return typed_source(path.name, relation.to_arrow_table(), chosen.name)


def is_large_relation(path: Path, settings: ReadSettings) -> bool:
    with _attached(path) as database:
        chosen = _choose_table(path.name, database, settings.table)
        past = database.sql(f"SELECT 1 FROM {chosen.quoted} LIMIT 1 OFFSET {cutting.PIECE_ROWS}")
        return bool(past.fetchall())


def duckdb_spans(file: Piece, settings: ReadSettings) -> list[Span]:
    """In one pass, because a view need not give its rows in the same order twice."""
    if not is_large_relation(file.path, settings):
        return []
    spans, start = [], 0
    for batch in _batches(file, settings):
        spans.append(Span(start, start + len(batch), start))
        start += len(batch)
        if file.copies:
            with pa.ipc.new_stream(stream := pa.BufferOutputStream(), batch.schema) as writer:
                writer.write_batch(batch)
            save_copy(file.copies, spans[-1], stream.getvalue())
    return spans


def read_duckdb_span(file: Piece, span: Span, settings: ReadSettings, poll: Poll) -> Source:
    with _attached(file.path) as database:
        chosen = _choose_table(file.path.name, database, settings.table)
        if file.copies:
            rows = pa.ipc.open_stream(load_copy(file.copies, span)).read_all()
        else:
            relation = database.sql(f"FROM {chosen.quoted}")
            rows = relation.limit(span.stop - span.start, span.start).to_arrow_table()
    return replace(typed_source(file.path.name, rows, chosen.name), rows_before=span.start)


def _batches(file: Piece, settings: ReadSettings) -> Iterator[pa.RecordBatch]:
    with _attached(file.path) as database:
        chosen = _choose_table(file.path.name, database, settings.table)
        megabytes = SCAN_MB + COLUMN_MB * len(database.sql(f"FROM {chosen.quoted}").columns)
    # DuckDB keeps what it has scanned while it has room. A view may need all that there is.
    options = {} if chosen.is_view else {"memory_limit": f"{megabytes}MB", "threads": "1"}
    if file.copies:
        options["temp_directory"] = str(file.copies / "spilled")
    with _attached(file.path, **options) as database:
        relation = database.sql(f"FROM {chosen.quoted}")
        try:
            yield from relation.to_arrow_reader(cutting.most_rows(len(relation.columns)))
        except OSError as error:
            # That is how Arrow passes on a fault in a later row of a view.
            if error.errno:
                raise
            raise _unreadable(file.path, str(error).splitlines()[0]) from None


def _unreadable(path: Path, reason: str) -> InputError:
    return InputError(f"Cannot read the DuckDB file {path.name}: ", Cell(reason))


def view_digest(path: Path, settings: ReadSettings) -> str | None:
    """A hash of the rows that a view gives now, in any order. A table has none."""
    with _attached(path) as database:
        chosen = _choose_table(path.name, database, settings.table)
        if not chosen.is_view:
            return None
        total = "count(*), sum(md5_number_lower(CAST(struct_pack(*COLUMNS(*)) AS VARCHAR)))"
        found = database.sql(f"SELECT {total} FROM {chosen.quoted}").fetchall()
        return hashlib.sha256(repr(found).encode()).hexdigest()


@contextmanager
def _attached(path: Path, **options: str) -> Iterator["DuckDBPyConnection"]:
    import duckdb

    from linkfit.storage.database import connect, quoted_text

    # Changes in the log are not in the file, whose content decides whether a run is up to date.
    log = path.with_name(f"{path.name}.wal")
    close_it = "Close it there, or export the table as Parquet."
    if log.exists() and log.stat().st_size:
        raise InputError(
            f"{path.name} has unsaved changes in {log.name}, so another program has it open or "
            f"did not close it. {close_it}"
        )
    try:
        with connect() as database:
            for name, value in options.items():
                database.execute(f"SET {name} = {quoted_text(value)}")
            database.execute(f"ATTACH {quoted_text(path.absolute())} AS source (READ_ONLY)")
            # A view is somebody's SQL. It must not reach other files or the network.
            database.execute("USE source; SET enable_external_access = false")
            database.execute("SET TimeZone = 'UTC'; SET lock_configuration = true")
            yield database
    except duckdb.PermissionException:
        raise InputError(
            f"{path.name}: the view reads other files, which is not allowed. Name those files in "
            "the study, or store the view's rows as a table."
        ) from None
    except duckdb.Error as error:
        reason = str(error).splitlines()[0]
        if "lock" in reason.split() or "conflict" in reason:
            raise InputError(f"{path.name} is open for writing elsewhere. {close_it}") from None
        raise _unreadable(path, reason) from None


def _choose_table(file_name: str, database: "DuckDBPyConnection", wanted: str | None) -> Relation:
    from linkfit.storage.database import quoted_name

    found = database.sql(
        "SELECT table_schema, table_name, table_type FROM information_schema.tables "
        "WHERE table_catalog = 'source' ORDER BY ALL"
    ).fetchall()
    tables = {}
    for schema, table, kind in found:
        name = f"{schema}.{table}".removeprefix("main.")
        tables[name] = Relation(name, f"{quoted_name(schema)}.{quoted_name(table)}", kind == "VIEW")
    if not tables:
        raise InputError(f"{file_name} holds no tables.")
    if wanted is None and len(tables) > 1:
        choices = suggestion("", tables)
        raise InputError(f"{file_name} holds several tables, so set `table`. {choices}")
    if wanted is None:
        return next(iter(tables.values()))
    wanted = wanted.removeprefix("main.")
    alike = [name for name in tables if name_key(name) == name_key(wanted)]
    if wanted not in tables and len(alike) != 1:
        raise InputError(f'no table "{wanted}" in {file_name}. {suggestion(wanted, tables)}')
    return tables[wanted if wanted in tables else alike[0]]

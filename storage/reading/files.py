"""Read CSV and Parquet files into a table of text."""

import csv
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from linkfit.errors import InputError
from linkfit.storage.reading.settings import ReadSettings
from linkfit.storage.reading.table import LINE, Columns, Table


def read_columns(path: Path, settings: ReadSettings) -> Columns:
    """The header alone, which is quick whatever the file's size."""
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    if path.suffix == ".parquet":
        return Columns(path.name, tuple(pq.read_schema(path).names))
    for _, header in _csv_rows(path):
        return Columns(path.name, tuple(name.strip() for name in header))
    raise InputError(f"{path.name} is empty.")


def read_table(path: Path, settings: ReadSettings) -> Table:
    names = read_columns(path, settings).names
    if path.suffix == ".parquet":
        cells = pq.read_table(path)
        columns, lines = cells.columns, list(range(1, cells.num_rows + 1))
    else:
        columns, lines = _csv_columns(path, len(names))
    texts = [_trimmed(column, settings.missing) for column in columns]
    table = Table(path.name, pa.table([*texts, pa.array(lines, pa.int64())], [*names, LINE]))
    if settings.id is not None:
        if not lines:
            raise InputError(f"{path.name} has a header but no records.")
        table.require_unique(settings.id)
    return table


def _csv_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file, strict=True)
        try:
            yield from ((reader.line_num, row) for row in reader if row)
        except (csv.Error, UnicodeDecodeError) as error:
            raise InputError(f"{path.name}, line {reader.line_num + 1}: {error}") from None


def _csv_columns(path: Path, width: int) -> tuple[list[pa.Array], list[int]]:
    rows = list(_csv_rows(path))[1:]
    for line, row in rows:
        if len(row) != width:
            raise InputError(f"{path.name}, line {line}: {len(row)} cells under {width} headers.")
    columns = [pa.array([row[at] for _, row in rows], pa.string()) for at in range(width)]
    return columns, [line for line, _ in rows]


def _trimmed(column: pa.Array, missing: list[str]) -> pa.Array:
    text = pc.utf8_trim_whitespace(column.cast(pa.string()))
    return pc.if_else(pc.is_in(text, pa.array(["", *missing])), None, text)

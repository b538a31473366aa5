"""Parquet files, and the text of any typed column."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from linkfit.errors import Cell, InputError, Message
from linkfit.storage.reading.formats.cutting import row_spans
from linkfit.storage.reading.limits import check_width
from linkfit.storage.reading.pieces import Piece, Span
from linkfit.storage.reading.settings import ReadSettings
from linkfit.storage.reading.source import Source
from linkfit.storage.reading.values.distinct import LIST_SEPARATOR, blanked, flags, matches, repeats
from linkfit.storage.reading.values.numbers import READS_BOTH_WAYS
from linkfit.storage.reading.values.polling import Poll

TEXT = pa.large_string()
# A float holds every whole number below this.
EXACT_BELOW = 2**53
LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
PERIOD = "pandas.period"
# Without one, a column of a row group is read whole, however large.
BUFFER = 1 << 22
# As DuckDB counts an interval's months when it needs days.
DAYS_IN_MONTH, NANOSECONDS_IN_DAY = 30, 86_400e9


def as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return as_text(column.dictionary).take(column.indices)
    if pa.types.is_floating(column.type):
        return _floats_as_text(column)
    if pa.types.is_decimal(column.type):
        return _unmistakable(column.cast(TEXT))
    if pa.types.is_timestamp(column.type):
        local = pc.local_timestamp(column).cast(TEXT)
        return pc.replace_substring_regex(local, r" 00:00:00(\.0+)?$|\.0+$", "")
    if _is_length_of_time(column.type):
        return as_text(_days(column))
    if isinstance(column.type, LISTS) and not pa.types.is_map(column.type):
        return _joined(column)
    try:
        if not isinstance(column.type, pa.BaseExtensionType):
            return column.cast(TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        pass
    return pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], TEXT)


def _is_length_of_time(kind: pa.DataType) -> bool:
    return bool(pa.types.is_duration(kind) or pa.types.is_interval(kind))


def _days(lengths: pa.Array) -> pa.Array:
    if pa.types.is_duration(lengths.type):
        return pa.array(np.asarray(lengths) / np.timedelta64(1, "D"))
    parts = [each or (np.nan,) * 3 for each in lengths.to_pylist()]
    months, days, nanoseconds = np.array(parts, float).reshape(-1, 3).T
    return pa.array(DAYS_IN_MONTH * months + days + nanoseconds / NANOSECONDS_IN_DAY)


def read_as_days(file_name: str, column: str) -> Message:
    doubt = f'{file_name}, column "{column}": a length of time, read as days.'
    return Message("duration-in-days", doubt)


def _joined(lists: pa.Array) -> pa.Array:
    items = as_text(pc.list_flatten(lists))
    known = items.is_valid()
    rows = np.asarray(pc.list_parent_indices(lists).filter(known))
    starts = np.searchsorted(rows, np.arange(len(lists) + 1))
    texts = pa.LargeListArray.from_arrays(starts, items.filter(known))
    return pc.binary_join(texts, pa.scalar(LIST_SEPARATOR, TEXT))


def _floats_as_text(column: pa.Array) -> pa.Array:
    numbers = np.asarray(column.cast(pa.float64()))
    whole = (np.abs(numbers) < EXACT_BELOW) & (numbers == np.floor(numbers))
    digits = pa.array(np.where(whole, numbers, 0).astype(np.int64), mask=~whole).cast(TEXT)
    if not (fractions := ~whole & ~np.isnan(numbers)).any():
        return digits
    return pc.coalesce(digits, _unmistakable(blanked(column, ~fractions).cast(TEXT)))


def _unmistakable(numbers: pa.Array) -> pa.Array:
    """Write 1.234 as 1.2340, which no setting can take for a thousand and more."""
    decimals = pc.subtract(pc.binary_length(numbers), pc.find_substring(numbers, "."))
    doubtful = flags(pc.equal(decimals, len(".234")))
    doubtful[doubtful] = matches(numbers.filter(doubtful), READS_BOTH_WAYS)
    if not doubtful.any():
        return numbers
    zero, nothing = pa.scalar("0", TEXT), pa.scalar("", TEXT)
    return pc.binary_join_element_wise(numbers, pc.if_else(doubtful, zero, nothing), nothing)


def typed_source(file_name: str, table: pa.Table, part: str | None = None) -> Source:
    source = Source(table.column_names, part=part)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        source.columns = list(pool.map(_column_text, table.schema, table.columns))
    for at, field in enumerate(table.schema):
        if frequency := _period_frequency(field):
            source.held_as[at] = "year" if frequency[0] in "AY" else "date"
        elif pa.types.is_date(field.type) or pa.types.is_timestamp(field.type):
            source.held_as[at] = "date"
        elif _is_length_of_time(field.type):
            source.warnings.append(read_as_days(file_name, field.name))
        elif isinstance(field.type, LISTS):
            source.lists.append(at)
    return source


def _column_text(field: pa.Field, chunks: pa.ChunkedArray) -> pa.Array:
    column, frequency = chunks.combine_chunks(), _period_frequency(field)
    if frequency:
        return _periods(column, frequency)
    slow = column.type in (pa.float32(), pa.float64(), pa.date32()) or pa.types.is_timestamp(
        column.type
    )
    return as_text(column.dictionary_encode() if slow and repeats(column) else column)


def _period_frequency(field: pa.Field) -> str | None:
    """pandas stores a month or a quarter as a count from 1970, and its unit beside it."""
    if getattr(field.type, "extension_name", None) == PERIOD:
        return str(field.type.freq)
    facts = field.metadata or {}
    if facts.get(b"ARROW:extension:name") == PERIOD.encode():
        return str(json.loads(facts[b"ARROW:extension:metadata"])["freq"])
    return None


def _periods(column: pa.Array, frequency: str) -> pa.Array:
    counts = getattr(column, "storage", column)
    periods = pd.PeriodIndex.from_ordinals(np.asarray(counts.fill_null(0)), freq=frequency)
    return pa.array(periods.astype(str), TEXT, mask=np.asarray(counts.is_null()))


@contextmanager
def opened_parquet(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        # In nanoseconds, which is the default, Spark's 9999-12-31 overflows to a day in 1816.
        with (
            path.open("rb") as opened,
            pq.ParquetFile(opened, coerce_int96_timestamp_unit="us", buffer_size=BUFFER) as file,
        ):
            check_width(path.name, len(file.schema_arrow))
            yield file
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{path.name} is a damaged Parquet file: ", Cell(error)) from None


def read_parquet(path: Path, settings: ReadSettings, header_only: bool) -> Source:
    with opened_parquet(path) as file:
        if header_only:
            return Source(file.schema_arrow.names)
        return typed_source(path.name, file.read())


def parquet_spans(piece: Piece, settings: ReadSettings) -> list[Span]:
    with opened_parquet(piece.path) as file:
        return row_spans(_group_sizes(file), len(file.schema_arrow))


def _group_sizes(file: pq.ParquetFile) -> list[int]:
    return [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]


def read_parquet_span(piece: Piece, span: Span, settings: ReadSettings, poll: Poll) -> Source:
    with opened_parquet(path := piece.path) as file:
        ends = np.cumsum(_group_sizes(file))
        first, last = np.searchsorted(ends, [span.start, span.stop - 1], side="right")
        at, batches = int(np.append(0, ends)[first]), []
        for batch in file.iter_batches(row_groups=range(first, last + 1)):
            if at + len(batch) > span.start:
                batches.append(batch[max(span.start - at, 0) : span.stop - at])
            if (at := at + len(batch)) >= span.stop:
                break
        source = typed_source(path.name, pa.Table.from_batches(batches, file.schema_arrow))
    return replace(source, rows_before=span.start)

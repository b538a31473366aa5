"""A file's cells in the stage store: one table, or for a large file a list of shards."""

import hashlib
import json
from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from linkfit.flows.pipeline.stages.stage import Output
from linkfit.storage.hashing import value_hash
from linkfit.storage.reading import Columns, Table
from linkfit.storage.reading.joining import joined_tables
from linkfit.storage.reading.table import LINE
from linkfit.storage.reading.values.distinct import Conventions, Notation
from linkfit.storage.reading.values.specimens import Specimens

CELLS, DIGESTS, SHARDS = "cells.parquet", "digests.json", "shards.json"
SPECIMENS = "specimens.json"
SAMPLED = TypeAdapter(tuple[Notation, dict[str, Specimens]])


@dataclass(frozen=True)
class _Shard(Output):
    """With its file's conventions, by column. They count in its `key`, but not in its folder."""

    conventions: dict[str, Conventions] = field(compare=False, repr=False)


def save_cells(table: Table, folder: Path) -> None:
    table.save(folder / CELLS)
    digests = {name: hashlib.sha256() for name in table.cells.column_names}
    with (folder / CELLS).open("rb") as file:
        facts = pq.read_metadata(file)
        for group in map(facts.row_group, range(facts.num_row_groups)):
            for at, digest in enumerate(digests.values()):
                column = group.column(at)
                file.seek(column.dictionary_page_offset or column.data_page_offset)
                digest.update(file.read(column.total_compressed_size))
    found = {n: value_hash([d.hexdigest(), table.notation.of(n)]) for n, d in digests.items()}
    (folder / DIGESTS).write_text(json.dumps([table.file_name, found]), encoding="utf-8")


def save_specimens(table: Table, folder: Path) -> None:
    (folder / SPECIMENS).write_bytes(SAMPLED.dump_json((table.notation, table.specimens())))


def load_specimens(shard: Output) -> tuple[Notation, dict[str, Specimens]]:
    return SAMPLED.validate_json((shard.folder / SPECIMENS).read_bytes())


def save_shards(
    shards: Sequence[Output], folder: Path, conventions: dict[str, Conventions] | None = None
) -> None:
    """With none, the folder holds a large file that could not be cut, and is its one shard."""
    listed = [(each.name, each.key) for each in shards if count_records(each)]
    (folder / SHARDS).write_text(json.dumps([listed, conventions or {}]), encoding="utf-8")


def is_sharded(read: Output) -> bool:
    return (read.folder / SHARDS).exists()


def shards_of(read: Output) -> list[Output]:
    """A file that is stored whole is its own one shard."""
    if not is_sharded(read):
        return [read]
    listed, conventions = json.loads((read.folder / SHARDS).read_text(encoding="utf-8"))
    settled = value_hash(conventions)
    shards: list[Output] = [
        _Shard(name, f"{key} {settled}", read.folder.with_name(key), True, 0, conventions)
        for name, key in listed
    ]
    return shards or [read]


def _conventions(shard: Output) -> dict[str, Conventions]:
    return shard.conventions if isinstance(shard, _Shard) else {}


def only(read: Output, columns: Iterable[str | None]) -> Output:
    """As the input of a stage that reads no other columns, and so is not redone if those change."""
    names = [*map(load_columns(read).require, filter(None, columns)), LINE]
    stored = (json.loads((s.folder / DIGESTS).read_text(encoding="utf-8")) for s in shards_of(read))
    found = [(file, [(name, digests.get(name)) for name in names]) for file, digests in stored]
    conventions = _conventions(shards_of(read)[0])
    return replace(read, key=value_hash([found, [*map(conventions.get, names)]]))


def count_records(read: Output) -> int:
    return sum(_facts(shard).num_rows for shard in shards_of(read))


def load_table(read: Output, columns: Iterable[str], *, coded: bool = False) -> Table:
    """`coded` spares a shard's decoding, where its columns are only to be converted."""
    columns = list(columns)
    shards = shards_of(read)
    coded &= len(shards) == 1
    table = joined_tables([Table.load(s.folder / CELLS, columns, coded=coded) for s in shards])
    if conventions := _conventions(shards[0]):
        table.notation = replace(table.notation, conventions=conventions)
    return table


def load_identifiers(
    read: Output, names: Sequence[str], dates: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """These columns as they are compared, and warnings about their values."""
    table = load_table(read, names, coded=True)
    # A table for each, so that the warnings come in one order.
    tables = {name: replace(table, warnings=[]) for name in names}
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        found = list(pool.map(lambda n: tables[n].compared(n, dated=n in dates), tables))
    warnings = [warning for each in tables.values() for warning in each.warnings]
    return pd.DataFrame(dict(zip(tables, found, strict=True)), copy=False), warnings


def load_ids(read: Output, columns: Sequence[str]) -> pd.DataFrame:
    table = load_table(read, columns)
    return pd.DataFrame({name: table.ids(name) for name in columns})


def load_columns(read: Output) -> Columns:
    schema = _facts(shards_of(read)[0]).schema.to_arrow_schema()
    names = tuple(name for name in schema.names if name != LINE)
    return Columns(schema.metadata[b"file_name"].decode(), names)


def _facts(shard: Output) -> pq.FileMetaData:
    with (shard.folder / CELLS).open("rb") as file:
        return pq.read_metadata(file)

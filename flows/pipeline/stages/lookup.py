"""Find some records of a stored file, a shard at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.analysis.core.arrays import Mask, Rows
from linkfit.flows.pipeline.stages.cells import count_records, is_sharded, load_table, shards_of
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.storage.reading import Table
from linkfit.storage.reading.joining import joined_tables


def named_in(table: Table, columns: Sequence[str], ids: pd.Series) -> Mask:
    """The records that have one of these IDs in any of the columns."""
    cells = [table.cells[table.columns.require(name)] for name in columns]
    found: Mask = np.any([pc.is_in(own, pa.array(ids, own.type)) for own in cells], axis=0)
    return found


def load_rows_of(read: Output, id: str, ids: pd.Series, columns: Sequence[str]) -> Table:
    """Of a large file, just the rows with these IDs. A small one needs all, to settle its dates."""
    if not is_sharded(read):
        return load_table(read, [id, *columns])
    tables = (load_table(shard, [id, *columns]) for shard in shards_of(read))
    return joined_tables([each.take(np.flatnonzero(named_in(each, [id], ids))) for each in tables])


def load_named(read: Output, columns: Sequence[str], ids: pd.Series) -> pd.DataFrame:
    """These columns of IDs, for the records that are `named_in` them.

    The first record comes too, so that IDs which are all wrong do not pass for an empty file.
    """
    parts: list[pd.DataFrame] = []
    for shard in shards_of(read):
        wanted = named_in(table := load_table(shard, columns), columns, ids)
        wanted[0] |= not parts
        parts.append(_as_written(table.take(np.flatnonzero(wanted)), columns))
    return pd.concat(parts, ignore_index=True)


def load_numbered(read: Output, columns: Sequence[str], rows: Rows) -> pd.DataFrame:
    """The same for rows of the whole file, which are in order."""
    parts, start = [], 0
    for shard in shards_of(read):
        own = rows[(start <= rows) & (rows < start + count_records(shard))] - start
        parts.append(_as_written(load_table(shard, columns).take(own), columns))
        start += count_records(shard)
    return pd.concat(parts, ignore_index=True)


def _as_written(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame({name: table.raw(name) for name in columns})

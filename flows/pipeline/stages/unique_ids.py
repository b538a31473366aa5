"""Check that no ID is in two shards, from hashes of the IDs and in bounded memory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from linkfit.flows.pipeline.stages.cells import count_records, load_table
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study.people import PERSON
from linkfit.storage.reading import Table
from linkfit.storage.reading.files import require_distinct
from linkfit.storage.reading.joining import joined_tables
from linkfit.storage.reading.values.identifiers import id_hashes

HASHES, PEOPLE_HASHES = "ids.npy", "people.npy"
HASHES_AT_ONCE = 1 << 24
# Enough to name one, and to show that there are many.
MOST_LOOKED_UP = 100_000


def save_id_hashes(table: Table, folder: Path) -> None:
    if name := table.notation.settings.id:
        np.save(folder / HASHES, id_hashes(table.cells[table.columns.require(name)]))
    if PERSON in table.cells.column_names:
        np.save(folder / PEOPLE_HASHES, id_hashes(table.cells[PERSON]))


def load_id_hashes(shard: Output) -> NDArray[np.uint64]:
    """In the order of the records."""
    hashes: NDArray[np.uint64] = np.load(shard.folder / HASHES)
    return hashes


def load_linked_hashes(shard: Output) -> NDArray[np.uint64]:
    """Of what links name: each row's person if the file has people, and otherwise its ID."""
    people = shard.folder / PEOPLE_HASHES
    return np.load(people) if people.exists() else load_id_hashes(shard)


def require_unique_ids(shards: Sequence[Output], name: str | None) -> None:
    turns = np.uint64(sum(map(count_records, shards)) // HASHES_AT_ONCE + 1)
    for turn in range(turns if name else 0):
        hashes = np.concatenate(
            [each[each % turns == turn] for each in map(load_id_hashes, shards)]
        )
        hashes.sort()
        if name and len(repeated := hashes[1:][hashes[1:] == hashes[:-1]][:MOST_LOOKED_UP]):
            # Two IDs may, rarely, share a hash.
            require_distinct(joined_tables([_with_hash(s, name, repeated) for s in shards]), name)


def _with_hash(shard: Output, name: str, hashes: NDArray[np.uint64]) -> Table:
    return load_table(shard, [name]).take(np.flatnonzero(np.isin(load_id_hashes(shard), hashes)))

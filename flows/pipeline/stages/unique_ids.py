"""From hashes and in bounded memory: check that no ID is in two shards, and count people."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from linkfit.flows.pipeline.stages.cells import count_records, load_table, only, shards_of
from linkfit.flows.pipeline.stages.stage import Output, Stage
from linkfit.flows.study.people import PERSON
from linkfit.storage.reading import Table
from linkfit.storage.reading.files import require_distinct
from linkfit.storage.reading.joining import joined_tables
from linkfit.storage.reading.values.identifiers import id_hashes

HASHES, PEOPLE_HASHES, COUNT = "ids.npy", "people.npy", "count.npy"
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
    for hashes in _in_order(shards, load_id_hashes) if name else ():
        if name and len(repeated := hashes[1:][hashes[1:] == hashes[:-1]][:MOST_LOOKED_UP]):
            # Two IDs may, rarely, share a hash.
            require_distinct(joined_tables([_with_hash(s, name, repeated) for s in shards]), name)


def count_stage(name: str, read: Output) -> Stage:
    write, people = partial(_count_people, shards_of(read)), only(read, [PERSON])
    return Stage(f"count the people of {name}", "quality", write, (people,), None)


def _count_people(shards: Sequence[Output], folder: Path) -> None:
    turns = (each for each in _in_order(shards, load_linked_hashes) if len(each))
    np.save(folder / COUNT, sum(np.count_nonzero(np.diff(each)) + 1 for each in turns))


def load_count(counted: Output) -> int:
    return int(np.load(counted.folder / COUNT))


def _in_order(
    shards: Sequence[Output], load: Callable[[Output], NDArray[np.uint64]]
) -> Iterator[NDArray[np.uint64]]:
    """All the hashes, in turns that are each sorted. Equal ones come in one turn."""
    turns = np.uint64(sum(map(count_records, shards)) // HASHES_AT_ONCE + 1)
    for turn in range(turns):
        hashes = np.concatenate([each[each % turns == turn] for each in map(load, shards)])
        hashes.sort()
        yield hashes


def _with_hash(shard: Output, name: str, hashes: NDArray[np.uint64]) -> Table:
    return load_table(shard, [name]).take(np.flatnonzero(np.isin(load_id_hashes(shard), hashes)))

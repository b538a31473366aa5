"""Save what the steps pass to each other. What has an entry for every row is mapped."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linkfit.linkage.grouping.joining import Edges
from linkfit.linkage.grouping.odds import Sizes
from linkfit.linkage.large_grouping.training import Census, Rates, Training
from linkfit.linkage.records.joins import Keyed
from linkfit.linkage.shards.folders import load_shard, load_tallies, save_shard, save_tallies


@dataclass(frozen=True)
class StoredEdges:
    folders: Sequence[Path]
    name: str

    def __iter__(self) -> Iterator[Edges]:
        return (Edges(**_load_fields(folder, self.name)) for folder in self.folders)


def save_fields(holder: Edges | Rates | Sizes, folder: Path, name: str) -> None:
    np.savez(folder / f"{name}.npz", **vars(holder))


def _load_fields(folder: Path, name: str) -> dict[str, Any]:
    with np.load(folder / f"{name}.npz") as stored:
        # The empty index makes a number of what was one, and leaves an array as it is.
        return {field: stored[field][()] for field in stored}


def save_array(array: Any, folder: Path, name: str) -> None:
    np.save(folder / f"{name}.npy", array)


def load_array(folder: Path, name: str) -> Any:
    return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r"))


def save_facts(facts: object, folder: Path, name: str) -> None:
    (folder / f"{name}.json").write_text(json.dumps(facts), encoding="utf-8")


def load_facts(folder: Path, name: str) -> Any:
    return json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))


def save_keyed(by_key: Iterable[Keyed], folder: Path) -> None:
    for key, keyed in enumerate(by_key):
        for name, array in keyed._asdict().items():
            save_array(array, folder, f"{name}_{key}")


def load_keyed(folder: Path, key: int) -> Keyed:
    return Keyed(*(load_array(folder, f"{name}_{key}") for name in Keyed._fields))


def save_training(training: Training, folder: Path) -> None:
    save_facts(training.census.people, folder, "people")
    save_tallies(training.census.tallies, folder)
    save_shard(training.census.sample, folder)
    save_fields(training.rates, folder, "rates")
    save_fields(training.sizes, folder, "sizes")


def load_training(folder: Path) -> Training:
    census = Census(load_facts(folder, "people"), load_tallies(folder), load_shard(folder))
    rates, sizes = _load_fields(folder, "rates"), _load_fields(folder, "sizes")
    return Training(census, Rates(**rates), Sizes(**sizes))

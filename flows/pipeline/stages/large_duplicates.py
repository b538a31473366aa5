"""The stages that find the duplicates of a file in shards. None holds more than a part of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from linkfit.errors import as_json, from_json
from linkfit.flows.pipeline.stages.cells import load_identifiers, load_table, shards_of
from linkfit.flows.pipeline.stages.duplicates import Deduplicating
from linkfit.flows.pipeline.stages.found_people import (
    PAIRS,
    listed_pairs,
    load_part,
    save_found,
    save_parts,
)
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages, write_findings
from linkfit.flows.pipeline.stages.unique_ids import load_id_hashes
from linkfit.linkage.grouping.deduplicating import is_settled, refuse_too_many
from linkfit.linkage.grouping.preparing import faults_of_one_file, fields_of_side
from linkfit.linkage.large_grouping import components, folders, joining, partitions, reporting
from linkfit.linkage.large_grouping.file import LargeFile, Plan, gathered
from linkfit.linkage.large_grouping.folders import StoredEdges, load_facts, save_facts
from linkfit.linkage.large_grouping.partitions import Partition
from linkfit.linkage.large_grouping.planning import planned
from linkfit.linkage.large_grouping.training import train
from linkfit.linkage.records.encoding import Hashes
from linkfit.linkage.records.ids import ranks_of
from linkfit.linkage.shards.folders import (
    StoredShards,
    load_shard,
    load_tallies,
    save_shard,
    save_tallies,
)
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.spec.fields import Field, Integers
from linkfit.storage.reading.joining import joined_warnings


def clean_stages(file: Deduplicating) -> list[Stage]:
    work = [
        (partial(_clean, file, shard), (file.compared(shard),), file.settings)
        for shard in shards_of(file.read)
    ]
    return shard_stages(f"clean the rows of {file.name}", "link", work)


def _clean(file: Deduplicating, shard: Output, folder: Path) -> None:
    frame, doubts = load_identifiers(shard, file.likeness.columns, file.likeness.dates)
    ids = load_table(shard, [file.id]).in_arrow(file.id)
    with file.naming_faults(), faults_of_one_file():
        rows = Shard.of_right(
            frame, ids, _ranks(file, shard), _fields(file), file.likeness.settings
        )
    save_shard(rows, folder)
    save_facts([*map(as_json, doubts)], folder, "warnings_of_cells")


def plan_stage(file: Deduplicating, shards: Sequence[Output]) -> Stage:
    name, write = f"count the values of {file.name}", partial(_plan, file, _folders(shards))
    return Stage(name, "link", write, tuple(shards), file.settings)


def _plan(file: Deduplicating, shards: list[Path], folder: Path) -> None:
    how = _fields(file), file.likeness.settings, file.seed
    with file.naming_faults(), TemporaryDirectory(dir=folder) as scratch:
        large, tallies, warnings = planned(StoredShards(shards), *how, Path(scratch))
    folders.save_array(large.ranks, folder, "ranks")
    save_tallies(tallies, folder)
    save_facts(large.plan.model_dump(mode="json"), folder, "plan")
    stored = (each for shard in shards for each in load_facts(shard, "warnings_of_cells"))
    doubts = joined_warnings(map(from_json, stored))
    save_facts([*map(as_json, [*doubts, *warnings])], folder, "warnings_of_values")


@dataclass(frozen=True)
class Searching:
    """The stages that follow the plan. A `turn` is the number of a pass, from 1."""

    file: Deduplicating
    shards: Sequence[Output]
    plan: Output

    def key_stages(self) -> list[Stage]:
        work = [(partial(self._key, shard), (self.plan, shard), None) for shard in self.shards]
        return shard_stages(f"block the rows of {self.file.name}", "link", work)

    def _key(self, shard: Output, folder: Path) -> None:
        tallies, rows = load_tallies(self.plan.folder), load_shard(shard.folder)
        folders.save_keyed(partitions.keyed(self._large, tallies, rows), folder)

    def rough_stages(self, keyed: Sequence[Output]) -> list[Stage]:
        work = [
            (partial(self._rough, _folders(keyed), each), tuple(keyed), each)
            for each in partitions.by_fields(self._large)
        ]
        return shard_stages(f"fold the rows of {self.file.name}", "link", work)

    def _rough(self, keyed: list[Path], partition: Partition, folder: Path) -> None:
        tallies = load_tallies(self.plan.folder)
        with self.file.naming_faults():
            joined = joining.rough_joins(self._large, tallies, self._members(keyed, partition))
        folders.save_fields(joined, folder, "edges")

    def train_stage(self, known: Sequence[Output], turn: int) -> Stage:
        """`known` are the rough stages, or else the batches of the pass before."""
        write = partial(self._train, StoredEdges(_folders(known), "edges"))
        return Stage(self._name("train on", turn), "link", write, tuple(known), None)

    def _train(self, joined: StoredEdges, folder: Path) -> None:
        large = self._large
        with self.file.naming_faults(), TemporaryDirectory(dir=folder) as scratch:
            training = train(large, components.connected(len(large), joined), Path(scratch))
        folders.save_training(training, folder)

    def compare_stages(self, trained: Output, keyed: Sequence[Output], turn: int) -> list[Stage]:
        work = [
            (partial(self._compare, trained, _folders(keyed), each), (trained, *keyed), each)
            for each in partitions.by_rules(self._large)
        ]
        return shard_stages(self._name("compare", turn), "link", work)

    def _compare(
        self, trained: Output, keyed: list[Path], partition: Partition, folder: Path
    ) -> None:
        training = folders.load_training(trained.folder)
        with self.file.naming_faults():
            numbers = self._members(keyed, partition)
            pairs, compared = joining.pairs_that_matter(self._large, training, partition, numbers)
        folders.save_fields(pairs, folder, "edges")
        save_facts(compared, folder, "compared")

    def refuse_too_many_pairs(self, compared: Sequence[Output]) -> None:
        """Rules that were chosen are within the limit as far as a sample shows, and stand."""
        settings, by_rule = self.file.likeness.settings, Counter[str]()
        for each in compared if settings.rules() else ():
            by_rule.update(load_facts(each.folder, "compared"))
        with self.file.naming_faults():
            refuse_too_many(by_rule, settings.max_pairs)

    def batch_stage(self, rough: Sequence[Output], compared: Sequence[Output], turn: int) -> Stage:
        inputs = *rough, *compared
        write = partial(self._batch, StoredEdges(_folders(inputs), "edges"))
        return Stage(self._name("connect", turn), "link", write, inputs, None)

    def _batch(self, pairs: StoredEdges, folder: Path) -> None:
        batch = components.batches(len(self._large), pairs, self.file.seed)
        folders.save_array(batch, folder, "batch")
        save_facts(np.flatnonzero(np.bincount(batch)).tolist(), folder, "batches")
        save_facts(components.parted_rows(batch, pairs), folder, "parted_rows")

    def join_stages(self, trained: Output, batched: Output, turn: int) -> list[Stage]:
        work = [
            (partial(self._join, trained, batched, at), (trained, batched), at)
            for at in load_facts(batched.folder, "batches")
        ]
        return shard_stages(self._name("join", turn), "link", work)

    def _join(self, trained: Output, batched: Output, at: int, folder: Path) -> None:
        numbers = np.flatnonzero(folders.load_array(batched.folder, "batch") == at)
        with self.file.naming_faults():
            batch = joining.join_batch(self._large, folders.load_training(trained.folder), numbers)
        save_shard(batch.people, folder)
        save_parts([listed_pairs(batch.duplicates, batch.kept_apart)], folder / PAIRS)
        save_facts(batch.metrics, folder, "metrics")
        save_facts(len(numbers) - len(batch.joined.left), folder, "people")
        folders.save_fields(batch.joined, folder, "edges")
        folders.save_fields(batch.still_open, folder, "still_open")

    def is_settled(self, trained: Output, batches: Sequence[Output]) -> bool:
        people = sum(load_facts(each.folder, "people") for each in batches)
        return is_settled(people, load_facts(trained.folder, "people"))

    def found_stage(self, trained: Output, batched: Output, batches: Sequence[Output]) -> Stage:
        """Its output is like that of `Deduplicating.find_stage`."""
        write = partial(self._found, trained, batched, _folders(batches))
        return Stage(f"deduplicate {self.file.name}", "link", write, tuple(batches), None)

    def _found(self, trained: Output, batched: Output, batches: list[Path], folder: Path) -> None:
        edges = StoredEdges(batches, "edges"), StoredEdges(batches, "still_open")
        lost = reporting.never_compared(self._large, folders.load_training(trained.folder), *edges)
        metrics = reporting.metrics([load_facts(each, "metrics") for each in batches], lost)
        pairs = (load_part(each / PAIRS, 0) for each in batches)
        save_found(self._people(batches), pairs, metrics, folder)
        doubts = map(from_json, load_facts(self.plan.folder, "warnings_of_values"))
        warnings = reporting.warnings(metrics, load_facts(batched.folder, "parted_rows"))
        write_findings(folder, {}, [*doubts, *warnings])

    def _people(self, batches: list[Path]) -> Iterator[pd.DataFrame]:
        """For each shard of the file, its rows' people."""
        for shard in shards_of(self.file.read):
            ranks = _ranks(self.file, shard)
            people = gathered(StoredShards(batches), np.sort(ranks))
            person = people.ids.take(np.searchsorted(people.ranks, ranks)).to_numpy(object)
            ids = load_table(shard, [self.file.id]).ids(self.file.id)
            yield pd.DataFrame({"id": ids, "person": person})

    def _members(self, keyed: list[Path], partition: Partition) -> Integers:
        by_shard = (folders.load_keyed(each, partition.key) for each in keyed)
        return partitions.members(self._large, partition, by_shard)

    @property
    def _large(self) -> LargeFile:
        file, shards = self.file, StoredShards(_folders(self.shards))
        plan = Plan.model_validate(load_facts(self.plan.folder, "plan"))
        ranks = folders.load_array(self.plan.folder, "ranks")
        return LargeFile(file.likeness.settings, _fields(file), file.seed, shards, ranks, plan)

    def _name(self, verb: str, turn: int) -> str:
        return f"{verb} the rows of {self.file.name}, pass {turn}"


def _fields(file: Deduplicating) -> list[Field]:
    return fields_of_side(file.likeness.settings, file.likeness.side)


def _ranks(file: Deduplicating, shard: Output) -> Hashes:
    return ranks_of(load_id_hashes(shard), "l", file.seed)


def _folders(outputs: Sequence[Output]) -> list[Path]:
    return [each.folder for each in outputs]

"""The stages that make people of one file's rows: find the duplicates, then apply their audit."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

import pandas as pd

from linkfit.errors import InputError
from linkfit.flows.pipeline.people import with_people
from linkfit.flows.pipeline.stages.cells import (
    count_records,
    load_columns,
    load_identifiers,
    load_table,
    only,
    save_cells,
    save_shards,
    shards_of,
)
from linkfit.flows.pipeline.stages.duplicates_audit import Corrections, corrected_people
from linkfit.flows.pipeline.stages.found_people import (
    PAIRS,
    PEOPLE,
    listed_pairs,
    load_metrics,
    load_part,
    load_parts,
    save_found,
    save_parts,
)
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages, write_findings
from linkfit.flows.pipeline.stages.unique_ids import save_id_hashes
from linkfit.flows.study.people import Likeness
from linkfit.linkage.grouping.deduplicating import find_people
from linkfit.storage.reading import Table

CORRECTIONS = "corrections.parquet"


@dataclass(frozen=True)
class Deduplicating:
    name: str
    read: Output
    id: str
    likeness: Likeness
    seed: int

    @property
    def settings(self) -> list[object]:
        how = self.likeness.settings.model_dump(exclude={"threads", "memory_limit"})
        return [self.name, self.id, how, self.likeness.side, self.seed]

    def compared(self, read: Output) -> Output:
        """The file or one of its shards, as the input of a stage that reads its identifiers."""
        return only(read, [self.id, *self.likeness.columns])

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"files.{self.name}.deduplicate: ", error) from None

    def find_stage(self) -> Stage:
        inputs = (self.compared(self.read),)
        return Stage(f"deduplicate {self.name}", "link", self._find, inputs, self.settings)

    def _find(self, folder: Path) -> None:
        likeness = self.likeness
        frame, doubts = load_identifiers(self.read, likeness.columns, likeness.dates)
        frame[self.id] = load_table(self.read, [self.id]).ids(self.id)
        with self.naming_faults():
            found = find_people(frame, self.id, likeness.settings, self.seed, likeness.side)
        cuts = pairwise([0, *accumulate(map(count_records, shards_of(self.read)))])
        people = (found.people[start:stop] for start, stop in cuts)
        save_found(
            people, [listed_pairs(found.duplicates, found.kept_apart)], found.metrics, folder
        )
        write_findings(folder, {}, [*doubts, *found.warnings])

    def audit_stage(self, found: Output, audit: Output) -> Stage:
        """For a file in shards, so that each need not go through the people of all."""
        write, name = partial(_save_corrections, found, audit), f"apply the audit of {self.name}"
        return Stage(name, "link", write, (found, audit), [])

    def shard_stages(self, found: Output, applied: Output | None) -> list[Stage]:
        """For a file in shards. `applied` is the output of `audit_stage`."""
        inputs = found, *filter(None, [applied])
        work = [
            (partial(_group_shard, shard, at, found, applied), (shard, *inputs), at)
            for at, shard in enumerate(shards_of(self.read))
        ]
        return shard_stages(grouping_of(self.name), "link", work)

    def group_stage(
        self, found: Output, audit: Output | None, shards: Sequence[Output] = ()
    ) -> Stage:
        """Its output stands in for the file's: it has the same cells, and each row's person."""
        inputs = self.read, found, *filter(None, [audit]), *shards
        write = partial(self._group, found, audit, shards)
        return Stage(grouping_of(self.name), "link", write, inputs, [])

    def _group(
        self, found: Output, audit: Output | None, shards: Sequence[Output], folder: Path
    ) -> None:
        corrections = Corrections.of(found, audit)
        if shards:
            save_shards(shards, folder)
        else:
            _save_with_people(self.read, 0, found, corrections.people, folder)
        save_parts(map(corrections.of_pairs, load_parts(found.folder / PAIRS)), folder / PAIRS)
        metrics = load_metrics(found)
        facts = {
            "file": self.name,
            "fields": self.likeness.columns,
            "records": metrics["rows"],
            "people": metrics["people"] + corrections.people_gained,
            **{key: metrics[key] for key in ("pairs", "expected_false", "missed_pairs")},
            "audited": len(corrections.audited),
            "found_wrong": corrections.found_wrong,
        }
        write_findings(folder, {"deduplications": pd.DataFrame([facts])}, corrections.warnings())


def _save_corrections(found: Output, audit: Output, folder: Path) -> None:
    save_parts([Corrections.of(found, audit).people], folder / CORRECTIONS)


def _group_shard(
    shard: Output, at: int, found: Output, applied: Output | None, folder: Path
) -> None:
    corrections = load_part(applied.folder / CORRECTIONS, 0) if applied else None
    save_id_hashes(_save_with_people(shard, at, found, corrections, folder), folder)


def _save_with_people(
    shard: Output, at: int, found: Output, corrections: pd.DataFrame | None, folder: Path
) -> Table:
    people = load_part(found.folder / PEOPLE, at)
    if corrections is not None:
        people["person"] = corrected_people(people, corrections)
    save_parts([people], folder / PEOPLE)
    table = with_people(load_table(shard, load_columns(shard).names), people["person"])
    save_cells(table, folder)
    return table


def grouping_of(file: str) -> str:
    """The name of the stage that gives a file's rows their people."""
    return f"group the rows of {file}"


def load_pairs(output: Output) -> pd.DataFrame:
    return pd.read_parquet(output.folder / PAIRS)


def load_people(grouped: Output) -> pd.DataFrame:
    parts = [pd.read_parquet(shard.folder / PEOPLE) for shard in shards_of(grouped)]
    return pd.concat(parts, ignore_index=True)

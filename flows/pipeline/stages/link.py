"""The stages that link two files: prepare, compare, score; and then evaluate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

import pandas as pd

from linkfit.flows.pipeline.audit_labels import NO_LINKS, stored_labels
from linkfit.flows.pipeline.completeness import completeness
from linkfit.flows.pipeline.people import Summarising
from linkfit.flows.pipeline.stages.cells import (
    load_columns,
    load_identifiers,
    load_ids,
    only,
)
from linkfit.flows.pipeline.stages.lookup import load_named
from linkfit.flows.pipeline.stages.stage import Output, Stage, write_findings
from linkfit.flows.study.links import Link
from linkfit.flows.study.people import PERSON, Grouping
from linkfit.flows.study.schema import Study
from linkfit.linkage import Linkage, LinkModel, LinkSettings, evaluate
from linkfit.linkage.model.saved import Saved
from linkfit.linkage.pipeline import stages
from linkfit.people import People

PAIR_COLUMNS = ("left_id", "right_id")
EVALUATED = ("precision", "recall", "f1", "false_links", "expected_false", "true_pairs")


@dataclass(frozen=True)
class Linking:
    """One [[links]] entry, with its two files read."""

    link: Link
    left: Output
    right: Output
    ids: tuple[str, str]
    seed: int
    groupings: tuple[Grouping, Grouping]
    # The entry's file of candidate or scored pairs, and the file to save its model in.
    pairs_path: Path | None = None
    model_path: Path | None = None
    model: LinkModel | None = None
    labels_path: Path | None = None
    # Where `right` is an extract: the records, or the people, of the whole file.
    right_records: int | None = None

    @classmethod
    def of(cls, study: Study, link: Link, reads: Mapping[str, Output]) -> "Linking":
        left, right = study.files[link.left], study.files[link.right]
        ids = left.id or PERSON, right.id or PERSON
        return cls(link, reads[link.left], reads[link.right], ids, study.seed, (left, right))

    @property
    def person(self) -> tuple[str | None, str | None]:
        left, right = (PERSON if file.has_people else None for file in self.groupings)
        return left, right

    @property
    def summarising(self) -> Summarising:
        files = dict(zip((self.link.left, self.link.right), self.groupings, strict=True))
        reads = zip(files.items(), (self.left, self.right), strict=True)
        return Summarising(files, {n: f.with_summaries(load_columns(r)) for (n, f), r in reads})

    @property
    def saved(self) -> Saved | None:
        return cast(Saved | None, self.model)

    def id_columns(self, side: int) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.ids[side], self.person[side]])))

    def linked_id(self, side: int) -> str:
        """The column whose values the links hold."""
        return self.person[side] or self.ids[side]

    def id_frame(self, side: int, *columns: str) -> pd.DataFrame:
        """One file's IDs, any people, and these columns as written."""
        return load_ids((self.left, self.right)[side], [*self.id_columns(side), *columns])

    def people(self, pairs: pd.DataFrame | None = None) -> dict[str, People]:
        """By `left_id` or `right_id`, for a file that has them. With `pairs`, those they name."""

        def of(side: int, column: str) -> People:
            read, names = (self.left, self.right)[side], self.id_columns(side)
            ids = self.id_frame(side) if pairs is None else load_named(read, names, pairs[column])
            return People.of(ids[PERSON], ids[self.ids[side]])

        return {name: of(at, name) for at, name in enumerate(PAIR_COLUMNS) if self.person[at]}

    def between_people(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """Pairs that may name rows."""
        return pairs.assign(**{n: p.named(pairs[n]) for n, p in self.people(pairs).items()})

    def shared_columns(self) -> list[str]:
        right = load_columns(self.right)
        return [name for name in load_columns(self.left).names if right.find(name)]

    def columns_of(self, side: int, *columns: str) -> Output:
        """One file, as the input of a stage that reads only its `id_frame` and these columns."""
        return only((self.left, self.right)[side], [*self.id_columns(side), *columns])

    def linked_on(self, side: int) -> Output:
        return self.columns_of(side, *self._needed(side))

    def identifiers(self, side: int) -> tuple[pd.DataFrame, list[str]]:
        """The columns that the linkage needs of one file, and warnings about their values."""
        compared, doubts = self.compared(side)
        return pd.DataFrame({**self.id_frame(side), **compared}, copy=False), doubts

    def compared(self, side: int) -> tuple[pd.DataFrame, list[str]]:
        """As `identifiers`, without the IDs."""
        read, dates = (self.left, self.right)[side], self.link.date_columns()[side]
        return load_identifiers(read, self._needed(side), dates)

    def _needed(self, side: int) -> list[str]:
        compared = (self.link.left_columns(), self.link.right_columns())[side]
        return [*compared, *(self.link.train_on or ())[side : side + 1]]

    def prepare_stage(self, candidates: Output | None, labels: Output | None = None) -> Stage:
        model = self.model and self.model.model_dump()
        return Stage(
            name=f"prepare {self.link.left} and {self.link.right}",
            step="link",
            write=partial(self._prepare, candidates, labels),
            inputs=(*map(self.linked_on, (0, 1)), *filter(None, [candidates, labels])),
            settings=[
                self.link.part(LinkSettings),
                self.link.left,
                self.link.right,
                self.ids,
                self.seed,
                model,
            ],
        )

    def _prepare(self, candidates: Output | None, labels: Output | None, folder: Path) -> None:
        (left, doubts), (right, more) = map(self.identifiers, (0, 1))
        stages.prepare(
            left,
            right,
            self.ids,
            self.link,
            folder,
            seed=self.seed,
            candidates=load_ids(candidates, PAIR_COLUMNS) if candidates else None,
            model=self.model,
            labels=stored_labels(labels, NO_LINKS) if labels else None,
            person=self.person,
        )
        write_findings(
            folder, {"completeness": completeness(self.link, left, right)}, doubts + more
        )

    def compare_stages(self, prepared: Output, parts: int) -> list[Stage]:
        name = f"compare {self.link.left} with {self.link.right}"
        return [
            Stage(
                name=f"{name}, part {part + 1} of {parts}" if parts > 1 else name,
                step="link",
                write=partial(stages.compare_partition, prepared.folder, self.link, part, parts),
                inputs=(prepared,),
                settings=[part, parts],
            )
            for part in range(parts)
        ]

    def score_stage(self, prepared: Output, compared: Sequence[Output]) -> Stage:
        write = partial(self._score, prepared.folder, [part.folder for part in compared])
        name = f"score links to {self.link.right}"
        return Stage(name, "link", write, (prepared, *compared), None)

    def _score(self, prepared: Path, compared: list[Path], folder: Path) -> None:
        stages.score(prepared, compared, self.link, folder)
        self.report(stages.load(folder), folder)

    def evaluate_stage(self, scored: Output) -> Stage:
        return Stage(
            name=f"evaluate links to {self.link.right}",
            step="link",
            write=partial(self._evaluate, scored.folder),
            inputs=(*map(self.columns_of, (0, 1), self.link.truth or ()), scored),
            settings=[self.link.truth, self.link.min_probability],
        )

    def _evaluate(self, scored: Path, folder: Path) -> None:
        assert self.link.truth
        found = evaluate(
            stages.load(scored),
            self.id_frame(0, self.link.truth[0]),
            self.id_frame(1, self.link.truth[1]),
            id=self.ids,
            truth=self.link.truth,
            min_probability=self.link.min_probability,
            person=self.person,
        )
        metrics = _metric_table({name: getattr(found, name) for name in EVALUATED})
        unjudged = (
            f"{found.unjudged:,} links are left out of precision and calibration, "
            "because neither of their records has a truth value."
        )
        tables = {"link_metrics": metrics, "calibration": found.calibration}
        self._write(folder, tables, [unjudged] if found.unjudged else [])

    def report(self, linkage: Linkage, folder: Path) -> None:
        tables = {
            "match_weights": linkage.weights,
            "blocking_rules": linkage.rules,
            "link_metrics": _metric_table(linkage.metrics),
        }
        self._write(folder, tables, linkage.warnings)

    def _write(self, folder: Path, tables: dict[str, pd.DataFrame], doubts: list[str]) -> None:
        named = {name: t.assign(linkage=self.link.right) for name, t in tables.items() if len(t)}
        write_findings(folder, named, doubts)


def _metric_table(metrics: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"metric": list(metrics), "value": list(map(float, metrics.values()))})

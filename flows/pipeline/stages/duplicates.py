"""The stages that make people of one file's rows: find the duplicates, then apply their audit."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from linkfit.errors import Count, InputError, Message
from linkfit.flows.pipeline.audit_labels import stored_labels, verdicts
from linkfit.flows.pipeline.audit_pairs import IDS
from linkfit.flows.pipeline.people import with_people
from linkfit.flows.pipeline.stages.cells import (
    load_columns,
    load_identifiers,
    load_table,
    only,
    save_cells,
)
from linkfit.flows.pipeline.stages.stage import Output, Stage, write_findings
from linkfit.flows.study.people import Likeness
from linkfit.linkage.diagnostics.warnings import STANDARD_ERRORS, TOLERATED_EXCESS
from linkfit.linkage.grouping.deduplicating import find_people
from linkfit.linkage.grouping.labels import corrected

PEOPLE, PAIRS, METRICS = "people.parquet", "pairs.parquet", "metrics.json"


@dataclass(frozen=True)
class Deduplicating:
    name: str
    read: Output
    id: str
    likeness: Likeness
    seed: int

    def find_stage(self) -> Stage:
        how = self.likeness.settings.model_dump(exclude={"threads", "memory_limit"})
        settings = [self.id, how, self.likeness.side, self.seed]
        compared = only(self.read, [self.id, *self.likeness.columns])
        return Stage(
            f"deduplicate {self.name}", "link", self._find, (compared,), [self.name, *settings]
        )

    def _find(self, folder: Path) -> None:
        likeness = self.likeness
        frame, doubts = load_identifiers(self.read, likeness.columns, likeness.dates)
        frame[self.id] = load_table(self.read, [self.id]).ids(self.id)
        try:
            found = find_people(frame, self.id, likeness.settings, self.seed, likeness.side)
        except InputError as error:
            raise InputError(f"files.{self.name}.deduplicate: ", error) from None
        found.people.to_parquet(folder / PEOPLE, index=False)
        pairs = found.duplicates.assign(joined=True), found.kept_apart.assign(joined=False)
        pd.concat(pairs).to_parquet(folder / PAIRS, index=False)
        (folder / METRICS).write_text(json.dumps(found.metrics), encoding="utf-8")
        write_findings(folder, {}, [*doubts, *found.warnings])

    def group_stage(self, found: Output, audit: Output | None) -> Stage:
        """Its output stands in for the file's: it has the same cells, and each row's person."""
        inputs = self.read, found, *filter(None, [audit])
        return Stage(grouping_of(self.name), "link", partial(self._group, found, audit), inputs, [])

    def _group(self, found: Output, audit: Output | None, folder: Path) -> None:
        people, pairs = pd.read_parquet(found.folder / PEOPLE), load_pairs(found)
        labels = _decided(audit, pairs)
        people["person"] = corrected(people, pairs[pairs["joined"]], labels)
        pairs = pairs.merge(labels, how="left", on=IDS)
        table = load_table(self.read, load_columns(self.read).names)
        save_cells(with_people(table, people["person"]), folder)
        people.to_parquet(folder / PEOPLE, index=False)
        _as_corrected(pairs, people).to_parquet(folder / PAIRS, index=False)

        metrics = json.loads((found.folder / METRICS).read_text(encoding="utf-8"))
        audited = pairs.dropna(subset="same")
        facts = {
            "file": self.name,
            "fields": self.likeness.columns,
            "records": len(people),
            "people": people["person"].nunique(),
            **{key: metrics[key] for key in ("pairs", "expected_false", "missed_pairs")},
            "audited": len(audited),
            "found_wrong": int((audited["same"] != audited["joined"]).sum()),
        }
        write_findings(folder, {"deduplications": pd.DataFrame([facts])}, _disagreement(audited))


def grouping_of(file: str) -> str:
    """The name of the stage that gives a file's rows their people."""
    return f"group the rows of {file}"


def load_pairs(output: Output) -> pd.DataFrame:
    return pd.read_parquet(output.folder / PAIRS)


def load_people(grouped: Output) -> pd.DataFrame:
    return pd.read_parquet(grouped.folder / PEOPLE)


def auditable(pairs: pd.DataFrame) -> pd.DataFrame:
    """An audit holds each left row once, so a person keeps only their likeliest other."""
    return pairs.drop_duplicates("left_id")[[*IDS, "probability"]].reset_index(drop=True)


def _decided(audit: Output | None, pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs that were labelled either `same` or not. One that was labelled both is left out."""
    if audit is None:
        return pairs[IDS].head(0).assign(same=False)
    labels = stored_labels(audit, auditable(pairs))
    labels = labels[IDS].assign(same=verdicts(labels).map({"1": True, "0": False})).dropna()
    return labels.drop_duplicates().drop_duplicates(IDS, keep=False).astype({"same": bool})


def _as_corrected(pairs: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    person = people.set_index("id")["person"]
    label = pairs["same"].map({True: "same", False: "different"}).astype("string")
    joined = pairs["left_id"].map(person) == pairs["right_id"].map(person)
    return pairs.drop(columns="same").assign(joined=joined, audit_label=label)


def _disagreement(audited: pd.DataFrame) -> Iterator[str]:
    wrong = (audited["same"] != audited["joined"]).sum()
    expected = (audited["joined"] - audited["probability"]).abs().sum()
    if wrong > max(TOLERATED_EXCESS * expected, expected + STANDARD_ERRORS * (expected + 1) ** 0.5):
        yield Message(
            "duplicates-audit-disagrees",
            *("The audit found ", Count(wrong), " pairs of rows wrongly joined or kept apart, "),
            *(
                "where the probabilities expect ",
                Count(expected),
                ". Those are corrected, but the ",
            ),
            "pairs that were not audited may be as bad. Compare more columns.",
        )

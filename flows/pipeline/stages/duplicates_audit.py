"""Correct a deduplication by its audit. Only the people that the labels name are held."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import pandas as pd

from linkfit.errors import Count, Message
from linkfit.flows.pipeline.audit_labels import NO_LINKS, stored_labels, verdicts
from linkfit.flows.pipeline.audit_pairs import IDS, KEY, pair_keys
from linkfit.flows.pipeline.stages.found_people import PAIRS, PEOPLE, load_parts, rows_with
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.linkage.diagnostics.warnings import STANDARD_ERRORS, TOLERATED_EXCESS
from linkfit.linkage.grouping.labels import corrected


@dataclass(frozen=True)
class Corrections:
    # `left_id`, `right_id` and `same`.
    labels: pd.DataFrame
    # The listed pairs that have a label: as they were found, and with `same`.
    audited: pd.DataFrame
    # `id` and the corrected `person`, for every row of the people that the labels name.
    people: pd.DataFrame
    people_gained: int

    @classmethod
    def of(cls, found: Output, audit: Output | None) -> Self:
        if audit is None:
            labels = NO_LINKS.assign(same=False)
            audited = labels.assign(probability=0.0, joined=False)
            return cls(labels, audited, pd.DataFrame(columns=["id", "person"], dtype=object), 0)
        labels = _decided(found, audit)
        named = rows_with(found.folder / PEOPLE, "id", {*labels["left_id"], *labels["right_id"]})
        before = rows_with(found.folder / PEOPLE, "person", set(named["person"]))
        pairs = rows_with(found.folder / PAIRS, "left_id", set(labels["left_id"]))
        after = before.assign(person=corrected(before, pairs[pairs["joined"]], labels))
        gained = after["person"].nunique() - before["person"].nunique()
        return cls(labels, pairs.merge(labels, on=IDS), after, gained)

    @property
    def found_wrong(self) -> int:
        return int((self.audited["same"] != self.audited["joined"]).sum())

    def of_pairs(self, pairs: pd.DataFrame) -> pd.DataFrame:
        pairs, person = pairs.merge(self.labels, how="left", on=IDS), self.people.set_index("id")
        label = pairs["same"].map({True: "same", False: "different"}).astype("string")
        left, right = (pairs[end].map(person["person"]) for end in IDS)
        joined = pairs["joined"].where(left.isna() & right.isna(), left == right)
        return pairs.drop(columns="same").assign(joined=joined, audit_label=label)

    def warnings(self) -> Iterator[str]:
        expected = (self.audited["joined"] - self.audited["probability"]).abs().sum()
        by_chance = expected + STANDARD_ERRORS * (expected + 1) ** 0.5
        if self.found_wrong > max(TOLERATED_EXCESS * expected, by_chance):
            yield Message(
                "duplicates-audit-disagrees",
                *("The audit found ", Count(self.found_wrong), " pairs of rows wrongly joined "),
                *("or kept apart, where the probabilities expect ", Count(expected)),
                ". Those are corrected, but the pairs that were not audited may be as bad. "
                "Compare more columns.",
            )


def corrected_people(people: pd.DataFrame, corrections: pd.DataFrame) -> pd.Series:
    """Each row's person. Both frames have `id` and `person`."""
    changed = people["id"].map(corrections.set_index("id")["person"])
    return people["person"].where(changed.isna(), changed)


def auditable(pairs: pd.DataFrame) -> pd.DataFrame:
    """An audit holds each left row once, so a person keeps only their likeliest other."""
    return pairs.drop_duplicates("left_id")[[*IDS, "probability"]].reset_index(drop=True)


def _decided(found: Output, audit: Output) -> pd.DataFrame:
    """The pairs that were labelled either `same` or not. One that was labelled both is left out."""
    labels = stored_labels(audit, auditable(_pairs_to_restore_from(found, audit)))
    labels = labels[IDS].assign(same=verdicts(labels).map({"1": True, "0": False})).dropna()
    return labels.drop_duplicates().drop_duplicates(IDS, keep=False).astype({"same": bool})


def _pairs_to_restore_from(found: Output, audit: Output) -> pd.DataFrame:
    """Where a spreadsheet has rewritten a label's IDs, the pairs that its key or IDs may be of."""
    labels = stored_labels(audit, NO_LINKS)
    rewritten = labels[labels[KEY] != pair_keys(labels)]
    left_ids = set(rewritten["left_id"])
    for pairs in load_parts(found.folder / PAIRS) if left_ids else ():
        left_ids.update(pairs["left_id"][pair_keys(pairs).isin(rewritten[KEY])])
    return rows_with(found.folder / PAIRS, "left_id", left_ids)

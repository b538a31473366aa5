"""What every shard must know of the two files: counts, a sample, the rules and the probe."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import BaseModel

from linkfit.errors import InputError
from linkfit.linkage.blocking.candidates import Candidates
from linkfit.linkage.blocking.rules import Rule, rules_of
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.model import storing
from linkfit.linkage.model.saved import Saved
from linkfit.linkage.pipeline.preparing import pairs_by_rule, rules_for
from linkfit.linkage.pipeline.probing import Reach, reach_of
from linkfit.linkage.records.columns import Cleaned, cleaned_values, faults, place_of
from linkfit.linkage.records.counts import WholeFile
from linkfit.linkage.records.encoding import Encoded, constant_field
from linkfit.linkage.records.ids import shuffled_ids
from linkfit.linkage.records.order import neighbours
from linkfit.linkage.records.people import crowded_warnings, folded, left_folds, record_ids
from linkfit.linkage.records.precision import Rewrite
from linkfit.linkage.records.spelling import rewrites, telling
from linkfit.linkage.records.table import Records
from linkfit.linkage.shards.given import Given
from linkfit.linkage.shards.shard import Shard, cleaned_fields
from linkfit.linkage.shards.tally import Tally
from linkfit.linkage.spec.fields import SIDES, Field, fields_of
from linkfit.linkage.spec.keys import Key
from linkfit.linkage.spec.levels import LATEST
from linkfit.linkage.spec.settings import LinkSettings
from linkfit.people import People

# No step of the model looks at more than half as many at random.
RECORDS_SAMPLED = 200_000
STORED_IDS = pd.ArrowDtype(pa.large_string())


def version_of(model: Saved | None) -> int:
    return model.version if model else LATEST


class Plan(BaseModel):
    whole: WholeFile
    saved: Saved | None
    # Of the right file's texts, by field.
    rewrites: list[list[Rewrite]]
    implied_by: list[list[int]] = []
    rules: list[list[Key]] = []
    # As the sample suggests.
    rule_pairs: list[tuple[str, int]] = []
    reach: Reach = Reach({}, {})


@dataclass(frozen=True)
class Survey:
    settings: LinkSettings
    plan: Plan
    left: Shard
    # The right file's first records.
    sample: Shard
    tallies: list[Tally]
    warnings: list[str]
    given: Given | None = None

    @property
    def fields(self) -> list[Field]:
        return fields_of(self.settings, version_of(self.plan.saved))

    def alike(self, right: Shard, at: int) -> Cleaned:
        """A field of right records, written as the left file's is."""
        return right.fields[at].rewritten(self.plan.rewrites[at])

    def encoded(self, right: Shard, *, ordered: bool = False) -> list[Encoded]:
        def encode(field: Field) -> Encoded:
            files = self.left.fields[field.index], self.alike(right, field.index)
            values, held = Cleaned.coded(files, ordered=ordered)
            return self.tallies[field.index].encoded(
                field, values, dict(zip(SIDES, held, strict=True))
            )

        return list(in_threads(self.settings, encode, self.fields))

    def records(self, encoded: Sequence[Encoded]) -> Records:
        records = Records.of(
            encoded, None, self.plan.implied_by, self.plan.whole, partial(in_threads, self.settings)
        )
        return storing.silenced(records, self.plan.saved)

    def candidates(self, rules: Sequence[Rule], right: Shard) -> Candidates:
        return Candidates.of(rules, None, None if self.given is None else self.given.among(right))

    def rules(self, encoded: Sequence[Encoded], *, across_only: bool = False) -> list[Rule]:
        rules = rules_of(self.plan.rules, encoded, across_only=across_only)
        # Each rule keeps its keys once it has counted its pairs.
        list(in_threads(self.settings, attrgetter("pairs"), rules))
        return rules


def named(survey: Survey, right: Shard) -> dict[str, pd.Series]:
    """By side, the IDs. Those that were stored are Arrow's text, and become Python's again."""
    ids = {"l": survey.left.ids, "r": right.ids}
    return {s: each.astype(object) if each.dtype == STORED_IDS else each for s, each in ids.items()}


def survey(
    left: pd.DataFrame,
    id_name: str,
    shards: Iterable[Shard],
    settings: LinkSettings,
    *,
    seed: int,
    model: Saved | None = None,
    person: str | None = None,
    candidates: pd.DataFrame | None = None,
    scratch: Path | None = None,
) -> Survey:
    """`shards` can be gone through many times. `person` is the left file's column.

    Where a file has people, `candidates` names those and not their rows.
    """
    if not (size := sum(map(len, shards))):
        raise InputError("The right file has no records, so there is nothing to link.")
    fields, folds = fields_of(settings, version_of(model)), left_folds(left, id_name, person)
    implied_by = storing.implied_fields(model, fields) if model else None
    ids, order = shuffled_ids(*record_ids({"l": (left, id_name)}, folds)["l"], "l", seed)
    given = None if candidates is None else Given.of(candidates, ids, shards, seed)
    columns, changes, tallies, warnings = [], [], [], []
    for at, field in enumerate(cleaned_fields(settings, version_of(model))):
        own, right_changes, doubts = _both_files(field, at, left, folds.get("l"), shards)
        columns.append(replace(own, positions=own.positions.take(order)))
        changes.append(right_changes)
        if at < len(fields):
            right = partial(_of_field, shards, at, right_changes)
            tally = Tally.of(field, own, right(), settings, scratch)
            tallies.append(replace(tally, neighbours=_neighbours(field, own, right(), settings)))
            warnings += doubts + [constant_field(field)] * (tallies[-1].values.distinct == 1)
    sample = _sample(shards, size)
    plan = Plan(whole=WholeFile(size, len(sample)), saved=model, rewrites=changes)
    in_order = Shard(ids, np.arange(len(ids), dtype=np.uint64), columns)
    counted = Survey(settings, plan, in_order, sample, tallies, warnings, given)
    return _planned(counted, implied_by, seed)


def _both_files(
    field: Field, at: int, left: pd.DataFrame, people: People | None, shards: Iterable[Shard]
) -> tuple[Cleaned, list[Rewrite], list[str]]:
    """The left file's field as it is compared, the right file's rewrites, and warnings of both."""
    own = cleaned_values(left, field, "l")
    tables = pa.concat_tables(telling(each, field) for each in _of_field(shards, at))
    sums = [(each.present, each.usable, each.crowded) for each in _of_field(shards, at)]
    present, usable, crowded = map(sum, zip(*sums, strict=True))
    changes, padded = rewrites({"l": telling(own, field), "r": tables}, field)
    warnings = [*faults(field, "l", own.present, own.usable), *padded["l"]]
    warnings += [*faults(field, "r", present, usable), *padded["r"]]
    values, (held,) = Cleaned.coded([own.rewritten(changes["l"])])
    if people is not None:
        held, own_crowded = folded(held, people.of_row, len(people))
        warnings += crowded_warnings(own_crowded, place_of(field, "l"))
    warnings += crowded_warnings(crowded, place_of(field, "r"))
    own = replace(own, texts=values, positions=held)
    return own, changes["r"], warnings


def _neighbours(
    field: Field, left: Cleaned, right: Iterable[Cleaned], settings: LinkSettings
) -> pa.Array | None:
    reaches = [key.reach for rule in settings.rules() for key in rule if key.column == field.left]
    reach = max(reaches, default=0)
    return neighbours(left.texts, (each.texts for each in right), field, reach) if reach else None


def _of_field(
    shards: Iterable[Shard], at: int, changes: Sequence[Rewrite] = ()
) -> Iterable[Cleaned]:
    return (shard.fields[at].rewritten(changes) for shard in shards)


def _sample(shards: Iterable[Shard], size: int) -> Shard:
    last = np.uint64(min(2**64 * RECORDS_SAMPLED // size, 2**64 - 1))
    return Shard.union([s.take(np.arange(np.searchsorted(s.ranks, last, "right"))) for s in shards])


def _planned(counted: Survey, implied_by: list[list[int]] | None, seed: int) -> Survey:
    settings, encoded = counted.settings, counted.encoded(counted.sample, ordered=True)
    listed = None if counted.given is None else len(counted.given)
    implied_by, rules = rules_for(encoded, settings, implied_by, listed, counted.plan.whole)
    plan = counted.plan.model_copy(
        update={
            "implied_by": implied_by,
            "rules": [[part.key for part in rule.parts] for rule in rules],
            "rule_pairs": pairs_by_rule(rules, listed),
        }
    )
    reach = reach_of(replace(counted, plan=plan).records(encoded), settings, seed)
    return replace(counted, plan=plan.model_copy(update={"reach": reach}))

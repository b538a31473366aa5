"""Find each shard's records that the probe needs, and train the model on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call

import numpy as np
import pandas as pd

from linkfit.linkage.blocking.candidates import Candidates
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.diagnostics.duplicates import MOST_SUSPECTS, likeness_keys
from linkfit.linkage.model.region import Tier
from linkfit.linkage.pipeline.labels import Labels
from linkfit.linkage.pipeline.preparing import Facts, Prepared, trained, without_hopeless
from linkfit.linkage.records.columns import Cleaned
from linkfit.linkage.records.ids import found_rows
from linkfit.linkage.records.joins import among, sharing_a_key
from linkfit.linkage.records.values import Held
from linkfit.linkage.shards.shard import Extract, Shard
from linkfit.linkage.shards.survey import Survey, named
from linkfit.linkage.spec.fields import Integers


@dataclass(frozen=True)
class Training:
    facts: Facts
    left_suspects: Pairs
    # The sample, with "unblocked" across the files, and "suspects" and "decoys" within the right.
    extract: Extract

    def prepared(self, survey: Survey, right: Shard, *, blocked: bool = True) -> Prepared:
        """For comparing any right records, or with `extract.among` them for choosing links."""
        encoded, none = survey.encoded(right), Pairs.end_to_end([])
        return Prepared(
            survey.settings,
            survey.records(encoded),
            survey.candidates(survey.rules(encoded), right) if blocked else Candidates({}, {}),
            {"l": self.left_suspects, "r": none},
            none,
            none,
            self.facts,
            survey.warnings,
        )


def probed(survey: Survey, shard: Shard, labels: pd.DataFrame | None = None) -> Shard:
    """The records that are within the probe's reach, labelled, or like one of the sample."""

    def coded(at: int) -> list[Held]:
        files = survey.left.fields[at], survey.alike(survey.sample, at), survey.alike(shard, at)
        return Cleaned.coded(files, ordered=False)[1]

    def reached(held: Sequence[Held], tier: Tier, rule: list[int]) -> Integers:
        ours, theirs = [held[at] for at in rule], [own[at] for at in rule]
        return sharing_a_key(ours, tier.records, theirs) if rule else np.arange(len(shard))

    fields = in_threads(survey.settings, coded, range(len(survey.fields)))
    left, sample, own = zip(*fields, strict=True)
    searches: list[Callable[[], Integers]] = [
        partial(_alike, sample, own, survey.plan.whole.records)
    ]
    for sides, held in ("lr", left), ("rr", sample):
        tiers = survey.plan.reach.tiers[sides]
        searches += [partial(reached, held, tier, rule) for tier in tiers for rule in tier.rules]
    wanted = np.zeros(len(shard), dtype=bool)
    for rows in in_threads(survey.settings, call, searches):
        wanted[rows] = True
    if labels is not None and "right_id" in getattr(labels, "columns", ()):
        rows = found_rows(labels["right_id"], shard.ids)
        wanted[rows[rows >= 0]] = True
    return shard.take(np.flatnonzero(wanted))


def _alike(sample: Sequence[Held], shard: Sequence[Held], size: int) -> Integers:
    """The records that may be duplicates of the sample's, by each key that few strangers share."""
    keys = (likeness_keys([held.codes for held in each]) for each in (sample, shard))
    found: list[Integers] = [np.zeros(0, dtype=np.intp)]
    for sampled, own in zip(*keys, strict=True):
        distinct, counts = np.unique(sampled, return_counts=True)
        # By Good and Turing, this is how many of the file's records have a key that occurs once.
        if 2 * np.count_nonzero(counts == 2) * size / len(sampled) <= 2 * MOST_SUSPECTS:
            found.append(among(own, distinct[counts == 1]))
    return np.concatenate(found)


def train(survey: Survey, found: Sequence[Shard], labels: pd.DataFrame | None = None) -> Training:
    """`found` is what `probed` gave for every shard."""
    plan, settings, right = survey.plan, survey.settings, Shard.union([survey.sample, *found])
    encoded, people = survey.encoded(right), None
    if settings.train_on:
        _, held = Cleaned.coded([survey.left.fields[-1], survey.alike(right, -1)])
        people = {"l": held[0].codes, "r": held[1].codes}
    known = Labels.gather(people, settings, labels, named(survey, right))
    records, blocked = survey.records(encoded), survey.candidates(survey.rules(encoded), right)
    del encoded
    whole = trained(records, settings, blocked, plan.rule_pairs, plan.reach, known, plan.saved, [])
    within = {"suspects": whole.suspects["r"], "decoys": whole.decoys}
    extract = Extract(right, {"unblocked": whole.unblocked}, within).trimmed(len(survey.sample))
    training = Training(whole.facts, whole.suspects["l"], extract)
    del records, blocked, whole
    return replace(training, facts=without_hopeless(training.prepared(survey, survey.sample)).facts)

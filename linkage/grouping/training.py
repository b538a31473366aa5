"""Fit the linkage model to the pairs inside one file. No pair is another's rival here."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.grouping import relatives
from linkfit.linkage.grouping.groups import Groups, places, with_rows
from linkfit.linkage.model.layout import Layout
from linkfit.linkage.model.lookalikes import Inside
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.region import Region, Tier, rarest_rules
from linkfit.linkage.model.strangers import Strangers
from linkfit.linkage.model.true_pairs import TruePairs
from linkfit.linkage.pipeline.probing import MOST_PAIRS_WITHIN, STRANGERS_PER_RECORD, WIDER
from linkfit.linkage.pipeline.sampling import Sampler, cell_counts
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import NO_VALUE
from linkfit.linkage.spec.fields import Floats, Integers
from linkfit.linkage.spec.settings import LinkSettings

# Pairs grow with the square of a person's rows, so only this many of them teach the model.
MOST_ROWS = 20
ROUGH_STEPS, MOST_STEPS, TOLERANCE, NEGLIGIBLE_ODDS = 8, 100, 5e-4, 1e-5


@dataclass(frozen=True)
class Trained:
    model: Model
    # The share of all pairs of rows that are one person's.
    prior: float
    # The rows of plausible pairs that were found without blocking, and how many each stands for.
    sample: tuple[Integers, Integers] = field(default=(np.zeros(0, int), np.zeros(0, int)))
    sample_weight: float = 0.0

    def among(self, rows: Integers) -> Self:
        """With the sample's rows renamed. `rows` has the new number of each."""
        return replace(self, sample=(rows[self.sample[0]], rows[self.sample[1]]))


@dataclass(frozen=True)
class Probe:
    """Where to look for pairs without blocking. The samples of a large file settle it."""

    # How often each cell occurs among random pairs of people.
    random_counts: list[int]
    # The pairs to learn from, and further ones that agree less and show what blocking loses.
    tier: Tier
    wider: Tier

    @classmethod
    def of(cls, rows: Records, people: Records, settings: LinkSettings, seed: int) -> Self:
        """`people` has one row of each."""
        layout, each = Layout(rows.fields, rows.implied_by), np.arange(people.at_hand("r"))
        halves = with_rows(replace(people, whole=None), l=each[::2], r=each[1::2])
        counts = Sampler(halves, settings, seed).random_counts("lr")
        rates = _among_rows(layout, rows, people, counts).equal_rates(layout) * layout.stands_alone
        sampler = Sampler(rows, settings, seed)

        def tier(strangers_per_record: int) -> Tier:
            rules = rarest_rules(rates, strangers_per_record / rows.size("r"))
            return sampler.tier("rr", rules, MOST_PAIRS_WITHIN, rows.sampled("r"))

        return cls(counts, tier(STRANGERS_PER_RECORD), tier(WIDER * STRANGERS_PER_RECORD))


def train(records: Records, groups: Groups, settings: LinkSettings, seed: int) -> Trained:
    order = np.argsort(groups.of_row, kind="stable")
    taught = np.sort(order[places(groups.of_row[order]) < MOST_ROWS])
    rows, people = with_rows(records, r=taught), with_rows(records, r=groups.first_rows)
    return train_on(rows, people, Probe.of(rows, people, settings, seed), settings).among(taught)


def train_on(rows: Records, people: Records, probe: Probe, settings: LinkSettings) -> Trained:
    """Of a large file, `rows` need hold only a sample and those that the probe reaches."""
    layout, sampler = Layout(rows.fields, rows.implied_by), Sampler(rows, settings)
    counts, tier, wider = probe.random_counts, probe.tier, probe.wider
    strangers = _among_rows(layout, rows, people, counts)
    size, n_people = rows.size("r"), people.size("r")
    inside = Inside(sampler.pairs("rr", Region([tier])), tier, strangers)
    occurs = np.array(counts) + cell_counts(rows, inside.pairs) > 0
    occurs[layout.equal] = [each.any() for each in strangers.commonness]
    true_pairs = TruePairs.start(layout)
    parts = true_pairs, strangers, relatives.strangers_and_namesakes(true_pairs, strangers.u)
    start = Trained(Model(*parts, occurs | ~layout.present, False, size, 0, 0), 1 / size)

    rough = _fitted(start, inside, ROUGH_STEPS)
    # Pairs that mostly differ on some field may be relatives, who must not pass for duplicates.
    if (layout.by_unlike(rough.model.true_pairs.m)[relatives.lifelong(layout.fields)] > 0.3).any():
        rough = start
    for steps in (ROUGH_STEPS, MOST_STEPS):
        classes = relatives.other_people(inside, rough.model.true_pairs, rough.prior, n_people)
        rough = _fitted(
            replace(rough, model=replace(rough.model, non_matches=classes)), inside, steps
        )
    model = relatives.with_usual_twins(rough.model, n_people)
    pairs = sampler.pairs("rr", Region([wider]))
    pairs = pairs.where(model.rough_ratios(pairs) * rough.prior > NEGLIGIBLE_ODDS)
    weight = size * (size - 1) / 2 / Inside(pairs, wider, strangers).exposure
    weight /= model.true_pairs.seen(Region([wider]))
    return Trained(model, rough.prior, (pairs.left, pairs.right), weight)


def _among_rows(layout: Layout, rows: Records, people: Records, counts: list[int]) -> Strangers:
    """With the people's frequencies, and the rows' gaps."""
    sampled = (rows.sample("r", field.index).codes for field in layout.fields)
    lacking = np.array([np.mean(codes == NO_VALUE) for codes in sampled])
    return replace(among_people(layout, people, counts), records=rows, gaps=1 - (1 - lacking) ** 2)


def among_people(layout: Layout, people: Records, counts: list[int]) -> Strangers:
    """Frequencies from one row of each person. A value that those lack is as rare as any."""
    strangers = Strangers.measure(layout, people, counts, "rr")
    for table in (*strangers.commonness, *strangers.nearby):
        if table.any():
            table[:-1] = np.maximum(table[:-1], table[table > 0].min())
    for table, values in zip(strangers.commonness, people.values, strict=True):
        table[:-1] *= ~values["vague"].to_numpy()
    return strangers


def _fitted(start: Trained, inside: Inside, steps: int) -> Trained:
    """By EM, for the true pairs and for the share of each class of non-matches."""
    model, prior, region = start.model, start.prior, Region([inside.tier])
    layout, strangers, classes = model.layout, model.strangers, model.non_matches
    positions, patterns = inside.pairs.grouped
    design, everyone = layout.design(patterns), np.bincount(positions, minlength=len(patterns))
    rows = np.flatnonzero(model.rough_ratios(inside.pairs) * prior > NEGLIGIBLE_ODDS)
    pairs: Pairs = inside.pairs.take(rows)
    by_class, positions = model.by_class(pairs), positions[rows]
    by_pattern = np.exp(design @ np.log(classes.rates(model.u)).T)
    seen = region.seen(classes.rates(strangers.u)[:, layout.equal] * (1 - strangers.gaps))[0]
    true_pairs, shares = model.true_pairs, classes.shares
    for _ in range(steps):
        odds = prior * true_pairs.chances(design)[positions] / (shares @ by_class)
        true: Floats = np.bincount(positions, odds / (1 + odds), len(patterns)).astype(np.float64)
        members = by_pattern * shares
        found = (everyone - true) / members.sum(axis=1) @ members
        shares = (found + 1) / (seen * inside.exposure + 1 / classes.shares)
        # Inside the region another class can stand in for the strangers, but not outside it.
        shares[0] = max(1 - shares[1:].sum(), classes.shares[0])
        before, true_pairs = true_pairs, true_pairs.refit(design, true, region)
        true_pairs = relatives.without_twins(true_pairs).ordered(model.u, model.occurs)
        prior = min((true.sum() + 1) / true_pairs.seen(region) / inside.exposure, 0.5)
        if converged := np.abs(true_pairs.m - before.m).max() < TOLERANCE:
            break
    classes = replace(classes, shares=shares)
    model = replace(model, true_pairs=true_pairs, non_matches=classes, converged=bool(converged))
    return Trained(model, prior)

"""Train the model on a part of the file, and apply it to any other part."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from linkfit.linkage.grouping.odds import Sizes
from linkfit.linkage.grouping.training import MOST_ROWS, Probe, Trained, among_people, train_on
from linkfit.linkage.large_grouping.components import sizes_of
from linkfit.linkage.large_grouping.file import LargeFile
from linkfit.linkage.model.layout import Layout
from linkfit.linkage.model.lookalikes import NonMatches
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.true_pairs import TruePairs
from linkfit.linkage.records.counts import WholeFile
from linkfit.linkage.records.encoding import Encoded
from linkfit.linkage.records.joins import sharing_a_key
from linkfit.linkage.records.table import Records
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.tally import Tally
from linkfit.linkage.spec.fields import Flags, Floats, Integers


@dataclass(frozen=True)
class Census:
    """The file's people, as far as they are known, by one row of each."""

    people: int
    tallies: list[Tally]
    sample: Shard

    def beside(
        self, file: LargeFile, rows: Shard, whole: WholeFile | None = None
    ) -> tuple[list[Encoded], Records, Records]:
        """These rows, encoded and as records, and then the sample as records in the same codes."""
        encoded, sampled = file.encoded(self.tallies, rows, self.sample)
        records, held = file.records(encoded, whole), {"r": [each.held["r"] for each in sampled]}
        people = replace(records, held=held, whole=WholeFile(self.people, len(self.sample)))
        return encoded, records, people


@dataclass(frozen=True)
class Rates:
    """What training found, but for the frequencies of values, which depend on the rows at hand."""

    # Those of `TruePairs`, of `NonMatches`, of `Model` and of `Probe`.
    odds: Floats
    clustering: Floats
    shares: Floats
    tied: Floats
    lift: Floats
    occurs: Flags
    random_counts: Integers
    # Those of `Trained`, with the sample's rows as numbers.
    prior: float
    sample: Integers
    sample_weight: float

    @classmethod
    def of(cls, trained: Trained, probe: Probe) -> "Rates":
        model, classes = trained.model, trained.model.non_matches
        return cls(
            odds=model.true_pairs.odds,
            clustering=model.true_pairs.clustering,
            shares=classes.shares,
            tied=classes.tied,
            lift=classes.lift,
            occurs=model.occurs,
            random_counts=np.array(probe.random_counts),
            prior=trained.prior,
            sample=np.array(trained.sample),
            sample_weight=trained.sample_weight,
        )

    def trained(self, people: Records) -> Trained:
        """For any records that share their codes with the census's sample, `people`."""
        layout = Layout(people.fields, people.implied_by)
        true_pairs = TruePairs(layout, self.odds, self.clustering)
        strangers = among_people(layout, people, self.random_counts.tolist())
        classes = NonMatches(self.shares, self.tied, self.lift)
        model = Model(true_pairs, strangers, classes, self.occurs, False, people.size("r"), 0, 0)
        return Trained(model, self.prior, sample_weight=self.sample_weight)


@dataclass(frozen=True)
class Training:
    census: Census
    rates: Rates
    sizes: Sizes


def train(file: LargeFile, first: Integers, scratch: Path) -> Training:
    """`first` has, for each row, the first row of its person as far as that is known."""
    rng, sizes = np.random.default_rng(file.seed), sizes_of(first)
    census = _census(file, sizes > 0, rng, scratch)
    taught = rng.random(len(file), np.float32) * sizes[first].astype(np.float32) < MOST_ROWS
    # The rows are in random order, so the first ones are a sample.
    sample = file.take(np.flatnonzero(taught)[: file.sampled])
    whole = WholeFile(int(taught.sum()), len(sample))
    probe = Probe.of(*census.beside(file, sample, whole)[1:], file.settings, file.seed)
    own = (shard.take(np.flatnonzero(taught[file.numbers(shard)])) for shard in file.shards)
    rows = Shard.union([sample, *(_reached(file, probe, sample, each) for each in own)])
    trained = train_on(*census.beside(file, rows, whole)[1:], probe, file.settings)
    rates = Rates.of(trained.among(file.numbers(rows)), probe)
    return Training(census, rates, Sizes.of(sizes, trained.prior))


def _census(file: LargeFile, counted: Flags, rng: np.random.Generator, scratch: Path) -> Census:
    people = int(counted.sum())
    # Drawn afresh, since those with many rows would come first.
    drawn = rng.random(len(file), np.float32) < file.sampled / people
    sample = file.take(np.flatnonzero(counted & drawn))
    return Census(people, file.tallies(counted, scratch), sample)


def _reached(file: LargeFile, probe: Probe, sample: Shard, rows: Shard) -> Shard:
    """Those of the rows that make a pair of the probe with one of the sample."""
    held = [file.coded(field, [sample, rows], ordered=False)[1] for field in file.fields]
    reached = np.zeros(len(rows), dtype=bool)
    for tier in probe.tier, probe.wider:
        for rule in tier.rules:
            ours, theirs = ([held[at][side] for at in rule] for side in (0, 1))
            reached[sharing_a_key(ours, tier.records, theirs) if rule else ...] = True
    return rows.take(np.flatnonzero(reached))

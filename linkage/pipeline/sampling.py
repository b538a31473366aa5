"""Draw and compare samples of pairs, across the files ("lr") or inside one ("ll", "rr").

The records are in random order, so the first ones are a sample.
"""

from collections.abc import Iterator

import numpy as np

from linkfit.linkage.compare.comparing import Comparer
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.region import Region, Tier
from linkfit.linkage.records.joins import Keyed, distinct_pairs, joined
from linkfit.linkage.records.table import Records
from linkfit.linkage.spec.fields import Integers
from linkfit.linkage.spec.settings import LinkSettings

FEWEST_RANDOM_PAIRS, MOST_RANDOM_PAIRS, RANDOM_PAIRS_PER_RECORD = 150_000, 400_000, 4
TRIAL_RECORDS, TRIAL_PARTNERS = 300, 50_000


class Sampler:
    def __init__(self, records: Records, settings: LinkSettings, seed: int = 0) -> None:
        self._records, self._comparer, self._seed = records, Comparer(records, settings), seed

    def random_counts(self, sides: str) -> list[int]:
        """How often each cell occurs among random pairs, or among all where those are few."""
        first, second = map(self._records.sampled, sides)
        wanted = RANDOM_PAIRS_PER_RECORD * (first + second)
        wanted, total = int(np.clip(wanted, FEWEST_RANDOM_PAIRS, MOST_RANDOM_PAIRS)), first * second
        # Those inside a file only help to find look-alikes, and never enter a weight.
        wanted //= 1 if sides == "lr" else 3
        rng = np.random.default_rng(self._seed)
        drawn = np.arange(total) if total <= wanted else np.sort(rng.integers(total, size=wanted))
        left, right = np.divmod(drawn, second)
        two = (left != right) | (sides == "lr")
        pairs = self._comparer.listed(left[two], right[two], sides)
        counts: list[int] = cell_counts(self._records, pairs).tolist()
        return counts

    def tier(self, sides: str, rules: list[list[int]], budget: int, most: int) -> Tier:
        """With as many records as the budget of pairs allows, up to `most`."""
        partners = self._records.size(sides[1])
        if most * partners <= budget:
            return Tier(rules, most)
        trial = Tier(rules, min(most, TRIAL_RECORDS))
        tried = min(self._records.sampled(sides[1]), TRIAL_PARTNERS)
        found = len(distinct_pairs(list(self._joins(sides, trial, tried)))[0]) + 1
        per_record = found / trial.records * partners / tried
        # Inside a file, a later record has fewer pairs that an earlier one has not had.
        if sides != "lr" and per_record * most / 2 <= budget:
            return Tier(rules, most)
        return Tier(rules, int(np.clip(budget / per_record, 1, most)))

    def pairs(self, sides: str, region: Region) -> Pairs:
        size = self._records.at_hand(sides[1])
        rows = distinct_pairs([p for tier in region.tiers for p in self._joins(sides, tier, size)])
        pairs = self._comparer.listed(*rows, sides)
        return pairs.where(region.holds(self._records.fields, pairs))

    def _joins(self, sides: str, tier: Tier, partners: int) -> Iterator[Integers]:
        """Inside one file each pair is taken once, with its earlier record first."""
        for rule in tier.rules:
            left, right = (
                Keyed.of([self._records.held[side][at] for at in rule], np.arange(size))
                for side, size in zip(sides, (tier.records, partners), strict=True)
            )
            pairs = joined(left, right)
            yield pairs if sides == "lr" else pairs[pairs >> 32 < pairs & 0xFFFFFFFF]


def cell_counts(records: Records, pairs: Pairs) -> Integers:
    return np.concatenate([field.level_counts(pairs.pattern) for field in records.fields])

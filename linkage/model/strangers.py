"""How alike two strangers are by chance: the u of Fellegi and Sunter, and each value's rarity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.layout import Layout
from linkfit.linkage.records.counts import RARE_COUNT, Counts
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import NO_VALUE, crossed, with_several
from linkfit.linkage.spec.fields import Floats, Integers

RARE_PRIOR_VALUES = 5.0
# A smaller file says little about how common each value is.
FEWEST_FOR_FREQUENCIES = 1000
# Namesakes in reverse are far rarer than namesakes, and too rare for random pairs to show.
REVERSED_PER_NAMESAKE = 0.1


@dataclass(frozen=True)
class Strangers:
    records: Records
    # The two files that the pairs are from, such as "lr" or "rr".
    sides: str
    # For each cell. The missing level has 1.
    u: Floats
    # For each field, the share of pairs that lack it.
    gaps: Floats
    # For each field and value, its frequency over that of an average left record's value.
    commonness: list[Floats]
    # The same for near levels. For a name it is that of its first word.
    nearby: list[Floats]

    @classmethod
    def measure(
        cls, layout: Layout, records: Records, random_counts: Sequence[int], sides: str = "lr"
    ) -> Self:
        """`random_counts` says how often each cell occurs among random pairs."""
        counts = np.array(random_counts, dtype=np.float64)
        u, commonness, nearby = layout.shares(counts + 0.5), [], []
        # The two files may change roles here, since a value that a pair shares is in both.
        few = records.size(sides[1]) < min(FEWEST_FOR_FREQUENCIES, records.size(sides[0]) / 2)
        ours, theirs = list(sides[::-1] if few else sides)
        for at, values in enumerate(records.values):
            left = records.sample(ours, at)
            frequencies = value_frequencies(records.counts(theirs, at))
            frequencies[:-1] *= ~values["vague"].to_numpy()
            usual = _mean(frequencies, left.every_code)
            u[layout.equal[at]] = usual or u[layout.equal[at]]
            commonness.append(frequencies / usual if usual else np.zeros_like(frequencies))
            nearby.append(commonness[-1] if usual else np.ones_like(frequencies))
            if stems := records.stem_counts(theirs, at):
                shared = value_frequencies(stems)
                nearby[-1] = shared / (_mean(shared, left.every_code) or 1)
        for cell, other in layout.swaps.items():
            if counts[cell] < 2:
                namesakes = u[layout.equal[[layout.owner[cell], other]]].prod()
                u[cell] = min(u[cell], REVERSED_PER_NAMESAKE * namesakes)
        gaps = counts[layout.missing] / np.maximum(layout.by_field(counts), 1)
        return cls(records, sides, u, gaps, commonness, nearby)

    def equal_rates(self, layout: Layout) -> Floats:
        """For each field, the share of all pairs that are equal on it."""
        possible = np.array([each.any() for each in self.commonness])
        rates: Floats = self.u[layout.equal] * (1 - self.gaps) * possible
        return rates

    def of_pairs(self, table: Floats, field: int, pairs: Pairs) -> Floats:
        """From `commonness` or `nearby`: that of each pair's shared value, or else of its commoner.

        Records with several values have that many more chances to agree.
        """
        ours, theirs = (self.records.held[side][field] for side in self.sides)
        found = np.maximum(table[ours.codes[pairs.left]], table[theirs.codes[pairs.right]])
        if len(rows := with_several(ours, pairs.left, theirs, pairs.right)):
            at, left, right = crossed(ours, pairs.left[rows], theirs, pairs.right[rows])
            commonest, shared = np.zeros(len(rows)), np.full(len(rows), np.inf)
            np.maximum.at(commonest, at, np.maximum(table[left], table[right]))
            np.minimum.at(shared, at[left == right], table[left[left == right]])
            found[rows] = np.minimum(shared, commonest) * np.bincount(at)
        return found


def value_frequencies(counts: Counts) -> Floats:
    """The chance that a stranger has each value, with a last entry of 0 for NO_VALUE.

    Raw counts overstate that chance for rare values, most of all for one seen once, since the
    count includes the very record being compared. Good-Turing estimates correct them.
    """
    values_seen = counts.times_held
    rare = np.arange(1, RARE_COUNT + 1)
    good_turing = (rare + 1) * values_seen[rare + 1] + RARE_PRIOR_VALUES * rare
    good_turing = good_turing / (values_seen[rare] + RARE_PRIOR_VALUES)
    # Noise in these estimates must not make a rarer value the commoner one.
    expected = np.append(0, np.maximum.accumulate(np.minimum(good_turing, rare)))
    held = np.append(counts.of_value, 0)
    frequencies: Floats = np.where(held > RARE_COUNT, held, expected.take(held, mode="clip"))
    frequencies /= max(counts.total, 1)
    return frequencies


def _mean(frequencies: Floats, codes: Integers) -> float:
    return float(frequencies[codes].sum() / max(np.count_nonzero(codes != NO_VALUE), 1))

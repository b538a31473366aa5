"""The Fellegi-Sunter model: how often each level occurs among true pairs (m) and by chance (u)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from linkfit.linkage.encoding import NO_VALUE
from linkfit.linkage.fields import EQUAL, Field, Flags, Floats, Integers
from linkfit.linkage.matching import Rivalry
from linkfit.linkage.pairs import Pairs

WEIGHT_COLUMNS = ["field", "level", "m", "u", "weight"]
START_NEAR, START_DIFFERENT = 0.1, 0.05
# The starting m counts as this many true pairs, which steadies small files.
PRIOR_PAIRS = 5.0
RARE_COUNT, RARE_PRIOR_VALUES = 5, 5.0
NEGLIGIBLE_ODDS = 1e-4
MOST_ODDS_PER_RECORD = 50.0
MOST_STEPS, SWEEPS_PER_STEP, FINAL_SWEEPS = 200, 2, 50
TOLERANCE = 1e-4


@dataclass(frozen=True)
class FieldModel:
    """`m` and `u` leave out the missing level, whose weight is 0."""

    field: Field
    m: Floats
    u: Floats
    # For each left record, the bits gained or lost because its own value is rare or common.
    rarity: Floats

    @classmethod
    def start(cls, field: Field, by_chance: Sequence[int], left: Integers, right: Integers) -> Self:
        counts = np.array(by_chance[EQUAL:]) + 0.5
        u = counts / counts.sum()
        frequency = value_frequencies(left, right)
        shared = frequency > 0
        rarity = np.zeros(len(left))
        if shared.any():
            u[0] = frequency[left != NO_VALUE].mean()
            rarity[shared] = np.log2(u[0] / frequency[shared])
        return cls(field, _starting_m(field), u, rarity)

    def level_weights(self) -> Floats:
        return np.concatenate([[0.0], np.log2(self.m / self.u)])

    def refit(self, levels: Integers, true_pairs: Floats) -> Self:
        counts = np.bincount(levels, true_pairs, minlength=len(self.field.labels))[EQUAL:]
        smoothed = counts + PRIOR_PAIRS * _starting_m(self.field)
        return replace(self, m=smoothed / smoothed.sum())


@dataclass(frozen=True)
class Model:
    fields: list[FieldModel]
    n_left: int
    n_right: int
    one_to_one: bool
    # The expected number of true pairs among the candidates.
    matches: float
    converged: bool = False

    def scores(self, pairs: Pairs) -> Floats:
        """log2 of each pair's likelihood ratio."""
        patterns, distinct = pd.factorize(pairs.pattern)
        scores: Floats = self.pattern_scores(distinct)[patterns] + self.rarity_scores(pairs)
        return scores

    def pattern_scores(self, patterns: Integers) -> Floats:
        weights = (each.level_weights()[each.field.levels(patterns)] for each in self.fields)
        return sum(weights, np.zeros(len(patterns)))

    def rarity_scores(self, pairs: Pairs) -> Floats:
        scores = np.zeros(len(pairs))
        for each in self.fields:
            equal = np.flatnonzero(each.field.levels(pairs.pattern) == EQUAL)
            scores[equal] += each.rarity[pairs.left[equal]]
        return scores

    def prior_odds(self) -> float:
        """The odds on one pair of free records. Adding 1 keeps them finite at complete overlap."""
        free_left = self.n_left - self.matches
        free_right = self.n_right - self.matches if self.one_to_one else self.n_right - 1
        return (self.matches + 1) / ((free_left + 1) * (max(free_right, 0) + 1))

    def plausible(self, pairs: Pairs) -> Flags:
        # Near complete overlap the prior odds soar, but nearly every record is then spoken for.
        odds = min(self.prior_odds(), MOST_ODDS_PER_RECORD / self.n_right)
        flags: Flags = self.scores(pairs) > np.log2(NEGLIGIBLE_ODDS / odds)
        return flags

    def weights(self) -> pd.DataFrame:
        rows = [
            (each.field.left, label, m, u, np.log2(m / u))
            for each in self.fields
            for label, m, u in zip(each.field.labels[EQUAL:], each.m, each.u, strict=True)
        ]
        return pd.DataFrame(rows, columns=WEIGHT_COLUMNS)


def fit(model: Model, pairs: Pairs) -> tuple[Model, Floats]:
    """Estimate m and the number of true pairs by EM. Also gives each pair's probability."""
    rivalry = Rivalry(pairs.left, pairs.right, one_to_one=model.one_to_one)
    patterns, distinct = pd.factorize(pairs.pattern)
    rarity = np.exp2(model.rarity_scores(pairs))

    def odds(model: Model) -> Floats:
        by_pattern = model.prior_odds() * np.exp2(model.pattern_scores(distinct))
        odds: Floats = by_pattern[patterns] * rarity
        return odds

    for _ in range(MOST_STEPS):
        true_pairs = np.bincount(patterns, rivalry.probabilities(odds(model), SWEEPS_PER_STEP))
        model = _maximise(model, distinct, true_pairs.astype(np.float64))
        if model.converged:
            break
    return model, rivalry.probabilities(odds(model), FINAL_SWEEPS)


def value_frequencies(left: Integers, right: Integers) -> Floats:
    """For each left record, the chance that a stranger has its value; 0 if no right record has.

    Raw counts overstate that chance for rare values, most of all for one seen once, since the
    count includes the very record being compared. Good-Turing estimates correct them.
    """
    present = right[right != NO_VALUE]
    # The spare last entry is the count that NO_VALUE looks up.
    counts = np.bincount(present, minlength=max(left.max(), right.max()) + 2)
    values_seen = np.bincount(counts, minlength=RARE_COUNT + 2)
    expected = np.arange(len(values_seen), dtype=np.float64)
    rare = np.arange(1, RARE_COUNT + 1)
    good_turing = (rare + 1) * values_seen[rare + 1] + RARE_PRIOR_VALUES * rare
    good_turing = good_turing / (values_seen[rare] + RARE_PRIOR_VALUES)
    # Noise in these estimates must not make a rarer value the commoner one.
    expected[rare] = np.maximum.accumulate(np.minimum(good_turing, rare))
    frequencies: Floats = expected[counts[left]] / max(len(present), 1)
    return frequencies


def _maximise(model: Model, patterns: Integers, true_pairs: Floats) -> Model:
    fields = [each.refit(each.field.levels(patterns), true_pairs) for each in model.fields]
    matches = float(true_pairs.sum())
    change = max(
        abs(matches - model.matches) / (matches + 1),
        *(np.abs(new.m - old.m).max() for new, old in zip(fields, model.fields, strict=True)),
    )
    return replace(model, fields=fields, matches=matches, converged=bool(change < TOLERANCE))


def _starting_m(field: Field) -> Floats:
    near = [START_NEAR / len(field.near_levels) for _ in field.near_levels]
    return np.array([1 - sum(near) - START_DIFFERENT, *near, START_DIFFERENT])

"""From the odds of single pairs to probabilities that allow for rivals, and then to links."""

import numpy as np

from linkfit.linkage.fields import Floats, Integers

TOLERANCE = 1e-6


class Rivalry:
    """Belief propagation over matchings.

    A matching is as likely as the product of its pairs' odds. The result is exact where the pairs
    form no cycle. Messages carry over between calls, so each step of EM needs few sweeps.
    """

    def __init__(self, left: Integers, right: Integers, *, one_to_one: bool) -> None:
        self._left, self._right = left.astype(np.intp), right.astype(np.intp)
        self._one_to_one = one_to_one
        # The chance that each pair's right record is not taken by another left record.
        self._free: Floats = np.ones(len(left))

    def probabilities(self, odds: Floats, sweeps: int) -> Floats:
        for _ in range(sweeps if self._one_to_one else 0):
            claim = odds / (1 + _sum_of_others(odds * self._free, self._left))
            before, self._free = self._free, 1 / (1 + _sum_of_others(claim, self._right))
            if np.abs(self._free / before - 1).max(initial=0) < TOLERANCE:
                break
        support = odds * self._free
        probabilities: Floats = support / (1 + np.bincount(self._left, support)[self._left])
        return probabilities


def assign(left: Integers, right: Integers, best_first: Integers, *, one_to_one: bool) -> Integers:
    """Go through the pairs in the order given, and take each whose records are still free."""
    if not one_to_one:
        return best_first[_first_of_each(left[best_first])]
    taken, waiting = [best_first[:0]], best_first
    while len(waiting):
        leaders = np.intersect1d(
            _first_of_each(left[waiting]), _first_of_each(right[waiting]), assume_unique=True
        )
        won = waiting[leaders]
        taken.append(won)
        waiting = waiting[~np.isin(left[waiting], left[won]) & ~np.isin(right[waiting], right[won])]
    return np.concatenate(taken)


def _first_of_each(records: Integers) -> Integers:
    return np.unique(records, return_index=True)[1]


def _sum_of_others(values: Floats, groups: Integers) -> Floats:
    """For each value, the sum of the rest of its group.

    Odds span 30 orders of magnitude, so the largest cannot be subtracted from the total.
    """
    total = np.bincount(groups, values)[groups]
    dominant = values > 0.75 * total
    rest = np.bincount(groups, np.where(dominant, 0, values))[groups]
    return np.where(dominant, rest, total - values)

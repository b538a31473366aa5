"""The odds that two groups are one person (docs/people.md, eq. 1)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from linkfit.linkage.grouping import relatives
from linkfit.linkage.grouping.comparing import GroupComparer
from linkfit.linkage.grouping.groups import Groups
from linkfit.linkage.grouping.training import Trained
from linkfit.linkage.model import scores
from linkfit.linkage.spec.fields import EQUAL, Flags, Floats, Integers

NEGLIGIBLE_ODDS = 1e-4
# The chance that a further row repeats a wrong given name or date.
REPEATED = 0.03
MANY_ROWS = 100
# Two groups' prior odds are at most this many times those of all their pairs of rows together.
MOST_ABOVE_ROWS = 10


@dataclass(frozen=True)
class Sizes:
    """How many people have each number of rows, smoothed over bands that widen with it."""

    log_sizes: Floats
    log_people: Floats
    least: float

    @classmethod
    def of(cls, sizes: Integers, least: float, scale: int = 1) -> Self:
        """From each group's rows, where 0 is no group. Each stands for `scale` of the file's."""
        edges = np.unique(np.ceil(2 ** np.arange(0, np.log2(sizes.max()) + 2.5, 0.5)))
        people = scale * (np.histogram(sizes, edges - 0.5)[0] + 0.5) / np.diff(edges)
        return cls(np.log(edges[:-1] * (edges[1:] - 1)) / 2, np.log(people), least)

    def prior_odds(self, first: Integers, second: Integers) -> Floats:
        def people(sizes: Integers) -> Floats:
            table = np.arange(1, sizes.max(initial=1) + 1)
            return np.exp(np.interp(np.log(table), self.log_sizes, self.log_people))[sizes - 1]

        both = first + second
        odds = both * people(both) / people(first) / people(second)
        # For sizes that no one has reached yet, those odds are only the smoothing's.
        return np.clip(odds, self.least, self.least * MOST_ABOVE_ROWS * first * second)


class Scorer:
    def __init__(self, trained: Trained, comparer: GroupComparer, people: int) -> None:
        self.prior, self._comparer = trained.prior, comparer
        self._model = trained.model
        self._lifelong = relatives.lifelong(self._model.layout.fields)
        self._least = NEGLIGIBLE_ODDS / max(trained.prior, 1 / people)

    def ratios(self, groups: Groups, left: Integers, right: Integers) -> Floats:
        """Likelihood ratios, with 0 for those that cannot matter."""
        compared = self._comparer(groups, left, right)
        strangers = replace(self._model.strangers, records=compared.records, sides="lr")
        model = replace(self._model, strangers=strangers)
        larger = np.maximum(groups.sizes[left], groups.sizes[right])
        rows = np.flatnonzero(model.rough_ratios(compared.pairs) * larger > self._least)
        pairs, left, right = compared.pairs.take(rows), left[rows], right[rows]
        found = scores.ratios(model, pairs) * compared.discount[rows]
        for field, usual in zip(model.layout.fields, groups.usual, strict=True):
            levels = field.levels(pairs.pattern)
            at = np.flatnonzero(levels > EQUAL)
            lasting = self._lifelong[field.index] & (levels[at] >= field.unlike)
            # Among thousands of rows, the same slip comes up again and again.
            scale = np.minimum(MANY_ROWS / larger[rows[at]], 1)
            ends = ((usual.rows[end[at]], groups.sizes[end[at]]) for end in (left, right))
            found[at] *= sum(_doubt(*end, scale, lasting) for end in ends) / 2
        ratios = np.zeros(len(larger))
        ratios[rows] = np.where(found * larger[rows] > self._least, found, 0)
        return ratios


def _doubt(holding: Integers, size: Integers, scale: Floats, lasting: Flags) -> Floats:
    """The chance that a value which so many rows hold is not the person's only one, beside that
    for a single row. A person may well have many rows at each of two addresses."""
    # A value that most of a group's rows lack is less settled than its count says.
    rows = np.maximum(scale * holding * np.minimum(2 * holding / size, 1), 1)
    return np.where(lasting, REPEATED ** np.minimum(rows - 1.0, 20), 1 / rows**2.0)

"""Groups with worse identifiers lose more of their events, and so seem to live longer (D23)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from scipy.special import logit

from linkfit.analysis.core.arrays import Array, Rows, by_row, group_sums
from linkfit.analysis.corrections.events.factors import Choice, Factor
from linkfit.analysis.linked.event_file import EventFile
from linkfit.analysis.linked.histories import Histories
from linkfit.errors import Message

# For all of a model's terms together.
WARNED_BELOW = 0.01


@dataclass(frozen=True)
class Agreement:
    """A true pair's class is its grade. The worst class holds the lost pairs too."""

    # Per candidate, and then of a lost pair.
    classes: Rows
    # Of all true pairs: each class, and the lost.
    shares: Array
    lost: float

    @classmethod
    def of(cls, file: EventFile, chances: Array) -> "Agreement | None":
        """`chances` are the candidates'."""
        if file.grade is None:
            return None
        classes = np.append(file.grade, max(file.grade.max(), 1))
        found = chances * (1 - file.lost) / chances.sum()
        shares = np.bincount(classes, np.append(found, file.lost)).clip(min=1e-6)
        return cls(classes, shares / shares.sum(), file.lost)

    def given_class(self, histories: Histories) -> Histories:
        """With the evidence that is left once `factors` speak for the class."""
        usual = np.log(self.shares)[self.classes[histories.candidate]] * histories.listed
        return replace(histories, log_evidence=histories.log_evidence - usual)

    def through_shares(self, histories: Histories, slopes: Array, partners: float) -> Array:
        """Per candidate: how one more true pair like it moves the equation, by `given_class`."""
        listed = histories.listed
        classes = self.classes[histories.candidate[listed]]
        by_share = by_row(1 / self.shares, group_sums(slopes[listed], classes, len(self.shares)))
        overall = self.shares @ by_share - self.lost * by_share[-1]
        moves: Array = (overall - (1 - self.lost) * by_share) / partners
        return moves[self.classes[:-1]]

    def factors(self, groups: Array) -> Iterator[tuple[str, Factor]]:
        """For each class: whether a pair that is at least that bad is worse."""
        terms = np.column_stack([np.ones(len(groups)), groups])
        at_least = np.cumsum(self.shares[::-1])[::-1]

        def worse_than(rank: int) -> Choice:
            return Choice(
                np.append(logit(at_least[rank + 1] / at_least[rank]), np.zeros(groups.shape[1])),
                lambda h: h.listed & (self.classes[h.candidate] >= rank),
                lambda h: self.classes[h.candidate] > rank,
                lambda h: terms[h.person],
            )

        return ((f"worse than {rank}", worse_than(rank)) for rank in range(len(self.shares) - 1))

    def tests(
        self, histories: Histories, chances: Array, terms: pd.DataFrame, groups: Array | None
    ) -> pd.DataFrame:
        """Per term: the slope of the class on it, beyond what `groups` explain, and its test.

        Every candidate counts by its chance. Accepted links alone would mislead, since a common
        name is accepted only if the rest agrees.
        """
        listed = histories.sums(chances * histories.listed)
        errors = histories.sums(chances * histories.listed * self.classes[histories.candidate])
        known = np.column_stack([np.ones(len(listed)), *([] if groups is None else groups.T)])
        projection = np.linalg.pinv((known.T * listed) @ known) @ known.T
        excess = errors - listed * (known @ (projection @ errors))
        rows = {}
        for name, term in terms.items():
            own = term.to_numpy() - known @ (projection @ (listed * term.to_numpy()))
            size, scores = listed @ own**2, own * excess
            if size > 1e-9 * (listed @ term.to_numpy() ** 2) and scores @ scores > 1e-9 * size:
                rows[name] = scores.sum() / size, scores.sum() ** 2 / (scores @ scores)
        table = pd.DataFrame(rows, index=["slope", "statistic"], dtype=float).T
        return table.assign(p_value=scipy.stats.chi2.sf(table["statistic"], 1))


def identifier_warnings(left_over: pd.DataFrame, in_all: pd.DataFrame) -> Iterator[Message]:
    """From the tests beyond what the groups of `errors_by` explain, and those without them."""
    uncorrected = _differing(left_over)
    if uncorrected:
        yield Message(
            "identifiers-differ",
            f"The identifiers of true pairs differ in quality with {', '.join(uncorrected)}. Where "
            "they are worse, more events are missed, and the risk seems lower than it is. Name the "
            "column in `errors_by` to correct part of that.",
        )
    if corrected := [term for term in _differing(in_all) if term not in uncorrected]:
        yield Message(
            "identifiers-partly-corrected",
            f"The identifiers of true pairs differ in quality with {', '.join(corrected)}. "
            "`errors_by` cannot see records that are too changed to look like anyone. Where they "
            "are worse, the risk may still be too low, by more than the interval allows. Compare "
            "more columns, and audit.",
        )


def _differing(tests: pd.DataFrame) -> list[str]:
    slopes = tests.loc[tests["p_value"] * len(tests) < WARNED_BELOW, "slope"]
    return [f"{name} ({'worse' if slope > 0 else 'better'})" for name, slope in slopes.items()]

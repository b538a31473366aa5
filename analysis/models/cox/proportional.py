"""The check of proportional hazards: a score test of each term times the rank of time.

It is Grambsch and Therneau's test in its exact form (docs/derivation.md, D18).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from linkfit.analysis.core.arrays import Array
from linkfit.analysis.models.cox.equation import State
from linkfit.errors import Message

# For all of a model's terms together.
WARNED_BELOW = 0.01


@dataclass(frozen=True)
class Drift:
    """Per term: χ² on one degree of freedom, and the estimate's variance, if the model holds."""

    statistic: Array
    variance: Array

    @classmethod
    def of(cls, state: State) -> "Drift":
        """`state` need only be near the root."""
        equation = state.equation
        at = np.unique(equation.sets.times, return_inverse=True)[1][equation.sets.time_of]
        events = np.bincount(at, (equation.events * equation.kept).clip(min=0))
        rank = ((np.cumsum(events) - events / 2) / events.sum() - 0.5)[at]
        bread = np.linalg.pinv(state.information, hermitian=True)
        whole = np.diag(State(equation.emphasised(rank**2), state.params).information)
        ranked = State(equation.emphasised(rank), state.params)
        through_terms = ranked.information @ bread
        score = ranked.score - through_terms @ state.score
        variance = whole - np.diag(through_terms @ ranked.information)
        # With one event time, or one for a category, there is no course to see.
        variance = np.where(variance > 1e-9 * np.diag(state.information), variance, np.nan)
        return cls(score**2 / variance, np.diag(bread))

    def table(self, names: list[str], covariance: Array) -> pd.DataFrame:
        """Weights, clusters and false links widen a test as they do the term's estimate."""
        count = len(self.statistic)
        statistic = self.statistic / np.maximum(np.diag(covariance)[:count] / self.variance, 1)
        columns = {"statistic": statistic, "p_value": scipy.stats.chi2.sf(statistic, 1)}
        return pd.DataFrame(columns, index=names[:count])


def drift_warnings(table: pd.DataFrame) -> tuple[Message, ...]:
    drifting = table.index[table["p_value"] < WARNED_BELOW / len(table)]
    if drifting.empty:
        return ()
    return (
        Message(
            "hazards-not-proportional",
            f"The hazard ratio of {', '.join(drifting)} changes over follow-up, so its estimate is "
            "an average. Compare risks with cumulative_risk, or make it one of a Cox model's "
            "`strata`.",
        ),
    )

"""The two variance components: the iteration that finds them, and their intervals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from linkfit.analysis.core.arrays import Array
from linkfit.analysis.core.solver import sandwich
from linkfit.errors import FitError

NAMES = ["group", "residual"]
MAX_STEPS = 200
# In standard errors.
TOLERANCE = 1e-5
# Most fits settle within these, so only later steps are damped.
PLAIN_STEPS = 4
# In one step, of σ_e². A leap to nearly 0 would leave Σ nearly singular.
MOST_SHRINKING = 10


@dataclass(frozen=True)
class Components:
    """σ_u² and σ_e², in that order."""

    values: Array
    sampling_covariance: Array
    lambda_covariance: Array

    @property
    def std_errors(self) -> Array:
        errors: Array = np.diag(self.sampling_covariance + self.lambda_covariance).clip(0) ** 0.5
        return errors

    def interval(self, tail: float, degrees: Array) -> tuple[Array, Array]:
        """Each estimate is taken to be a scaled and shifted χ², like a mean square."""
        mean_square = self.std_errors * np.sqrt(degrees / 2)
        ratios = degrees / scipy.stats.chi2.ppf([[1 - tail], [tail]], degrees)
        low, high = np.maximum(self.values + mean_square * (ratios - 1), 0)
        return low, high


@dataclass(frozen=True)
class Moments:
    """Two quadratic forms of the residuals, one for each component, beside their expectations."""

    # Observed less expected.
    excess: Array
    # Of the expectations (rows) in the components (columns).
    slopes: Array
    # What the forms' covariance is when the residuals are normal.
    covariance: Array

    @property
    def bread(self) -> Array:
        (uu, ue), (eu, ee) = self.slopes
        if not uu * ee - ue * eu > 1e-8 * abs(uu * ee):
            raise FitError(
                "The variance between groups cannot be told from the variance within them. Too "
                "few groups have two or more records that are likely to be correctly linked."
            )
        inverse: Array = np.array([[ee, -ue], [-eu, uu]]) / (uu * ee - ue * eu)
        return inverse

    @property
    def std_errors(self) -> Array:
        errors: Array = np.sqrt(np.abs(np.diag(sandwich(self.bread, self.covariance))))
        return errors

    def step(self, values: Array, floors: Array) -> Array:
        """One step of Fisher scoring. A component that meets its floor leaves its equation out."""
        floors = np.maximum(floors, [0, values[1] / MOST_SHRINKING])
        moved: Array = values + self.bread @ self.excess
        for stuck, free in ((0, 1), (1, 0)):
            if moved[stuck] < floors[stuck]:
                left = self.excess[free] - self.slopes[free, stuck] * (floors - values)[stuck]
                moved[stuck] = floors[stuck]
                moved[free] = values[free] + left / self.slopes[free, free]
                break
        return np.maximum(moved, floors)

    def components(self, values: Array, covariance: Array, from_lambda: Array) -> Components:
        """Given the forms' whole covariance from sampling, and from not knowing λ."""
        bread = self.bread
        return Components(values, sandwich(bread, covariance), sandwich(bread, from_lambda))


def fixed_point(update: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """Repeat `update`, which gives the next values and their standard errors, until they settle."""
    values, last, length = start, np.zeros(len(start)), 1.0
    for count in range(MAX_STEPS):
        moved, errors = update(values)
        step = (moved - values) / errors
        if not np.isfinite(step).all():
            break
        if np.abs(step).max() < TOLERANCE:
            return moved
        # Scoring can swing between two values where groups are few and unequal.
        if count >= PLAIN_STEPS:
            length = length / 2 if step @ last < -0.5 * (last @ last) else min(1.2 * length, 1)
        values, last = values + length * (moved - values), step
    raise FitError(
        "The variance components did not converge, so there is no estimate. Most likely the "
        "groups are too few, or so many links are false that little is left to fit."
    )

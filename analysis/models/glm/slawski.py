"""The mixture for a GLM (Slawski et al. 2025): densities given a correct link and a false one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d
from scipy.special import digamma, gammaln, polygamma, xlogy

from linkfit.analysis.core.arrays import Array, gram
from linkfit.analysis.core.families import Family
from linkfit.analysis.core.result import Result
from linkfit.analysis.core.solver import solve
from linkfit.analysis.corrections.mixture.likelihood import Mixture
from linkfit.analysis.corrections.mixture.outcome import LogDensity, independent_columns
from linkfit.analysis.models.glm.regression import Regression, WeightedRows

# The kernel estimate is binned for speed, so finely that a bandwidth spans many bins.
KERNEL_BINS = 2048


@dataclass(frozen=True)
class Density:
    """Functions of the outcome, its mean and the dispersion."""

    log: Callable[[Array, Array, float], Array]
    # The first derivative of `log` in the log of the dispersion, and minus the second.
    dispersion_terms: Callable[[Array, Array, float], tuple[Array, Array]] | None = None


def _normal_dispersion(outcome: Array, mean: Array, variance: float) -> tuple[Array, Array]:
    half_square = (outcome - mean) ** 2 / (2 * variance)
    return half_square - 0.5, half_square


def _gamma_log(outcome: Array, mean: Array, dispersion: float) -> Array:
    shape, ratio = 1 / dispersion, outcome / mean
    log: Array = shape * (np.log(shape * ratio) - ratio) - np.log(outcome) - gammaln(shape)
    return log


def _gamma_dispersion(outcome: Array, mean: Array, dispersion: float) -> tuple[Array, Array]:
    shape, ratio = 1 / dispersion, outcome / mean
    slope = -shape * (np.log(shape * ratio) - ratio + 1 - digamma(shape))
    return slope, slope + shape**2 * polygamma(1, shape) - shape


DENSITIES = {
    "gaussian": Density(
        lambda y, mean, variance: -((y - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2,
        _normal_dispersion,
    ),
    "binomial": Density(lambda y, mean, _: np.log(np.where(y == 1, mean, 1 - mean))),
    "poisson": Density(lambda y, mean, _: xlogy(y, mean) - mean - gammaln(y + 1)),
    "gamma": Density(_gamma_log, _gamma_dispersion),
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MixtureResult(Result):
    # The residual variance, or gamma's dispersion; 1 in the other families.
    scale: float
    # The estimated share of correct links among those not marked safe; None if λ was given.
    rate: float | None
    # Per record, the probability that its links are correct once its outcome is seen.
    posterior: Array


def fit_mixture(regression: Regression) -> Result:
    outcome = _Outcome(regression)
    mixture = Mixture.fit(regression.sample, outcome)
    return mixture.result(regression)._as(
        MixtureResult, scale=outcome.scale(mixture.params), **mixture.fields
    )


@dataclass(frozen=True)
class _Outcome:
    """Its parameters are the coefficients, and then any log dispersion."""

    regression: Regression

    @property
    def variables(self) -> tuple[list[str], list[str]]:
        return self.regression.outcome.side.columns, self.regression.explanatory

    def start(self) -> Array:
        regression, params = self.regression, self.regression.ordinary_params()
        if not regression.family.has_dispersion:
            return params
        rows = regression.rows(regression.sample.design_weights)
        return np.append(params, np.log(regression.dispersion(rows.mean(params), rows.weight)))

    def scale(self, params: Array) -> float:
        at = len(self.regression.names)
        return float(np.exp(params[at])) if self.regression.family.has_dispersion else 1.0

    def at(self, params: Array) -> LogDensity:
        family, outcome = self.regression.family, self.regression.outcome.values
        rows, scale = self.regression.rows(np.ones(len(outcome))), self.scale(params)
        mean, density = rows.mean(params[: rows.matrix.shape[1]]), DENSITIES[family.name]
        log = density.log(outcome, mean, scale)
        slopes = rows.matrix * (rows.residuals(mean) / scale)[:, None]
        curvature = (outcome / mean if family.name == "gamma" else rows.curvature(mean)) / scale

        def of_terms(weights: Array) -> tuple[Array, Array]:
            whole = gram(rows.matrix, weights * curvature)
            return whole, whole

        if density.dispersion_terms is None:
            return LogDensity(log, slopes, of_terms)
        in_scale, curvature_in_scale = density.dispersion_terms(outcome, mean, scale)

        def information(weights: Array) -> tuple[Array, Array]:
            apart = block_diag(of_terms(weights)[0], weights @ curvature_in_scale)
            whole = apart.copy()
            whole[-1, :-1] = whole[:-1, -1] = weights @ slopes
            return whole, apart

        return LogDensity(log, np.column_stack([slopes, in_scale]), information)

    def terms_using_only(self, variables: set[str]) -> Array:
        return self.regression.design.matrix[:, self.regression.design.using_only(variables)]

    def false_log_density(
        self, variables: set[str], surroundings: list[Array], weights: Array, *, free: bool
    ) -> Array:
        regression, known = self.regression, [self.terms_using_only(variables)]
        if regression.offset and set(regression.offset.side.columns) <= variables:
            known.append(regression.offset.values[:, None])
        given = np.hstack([*known, *surroundings])
        return _false_log_density(
            regression.family, regression.outcome.values, given, weights, normal=not free
        )


def _false_log_density(
    family: Family, outcome: Array, known: Array, weights: Array, *, normal: bool
) -> Array:
    """The outcome's density given only `known`: what a false link leaves of the covariates.

    Its mean is a GLM in those. Around the mean it is left free, since the covariates that are lost
    need not have a normal effect, unless `normal` says so.
    """
    terms = np.column_stack([np.ones(len(outcome)), independent_columns(known)])
    rows = WeightedRows(family, terms, 0.0, weights, weights * outcome)
    start = np.eye(terms.shape[1])[0] * family.link(np.array(np.mean(outcome)))
    mean = rows.mean(solve(rows.equations, start, np.eye(len(start)), family.divergence))
    if family.name == "gaussian" and normal:
        return DENSITIES["gaussian"].log(outcome, mean, float(np.var(outcome - mean, ddof=1)))
    if family.name == "gaussian":
        return _kernel_log_density(outcome - mean, weights)
    if family.name == "gamma":
        return _kernel_log_density(np.log(outcome / mean), weights) - np.log(outcome)
    if family.name == "poisson":
        return _negative_binomial_log_density(outcome, mean)
    return DENSITIES[family.name].log(outcome, mean, 1.0)


def _kernel_log_density(values: Array, weights: Array) -> Array:
    """A binned kernel estimate, with Silverman's bandwidth."""
    spread = min(values.std(), scipy.stats.iqr(values) / 1.34 or np.inf)
    width = 0.9 * spread * len(values) ** -0.2
    span = values.min() - 4 * width, values.max() + 4 * width
    # No weight is quite 0, so that no record is impossible.
    heights, edges = np.histogram(values, KERNEL_BINS, span, density=True, weights=weights + 1e-3)
    smooth = gaussian_filter1d(heights, width / (edges[1] - edges[0]), mode="constant")
    log: Array = np.log(np.interp(values, (edges[:-1] + edges[1:]) / 2, smooth))
    return log


def _negative_binomial_log_density(counts: Array, mean: Array) -> Array:
    excess = max(np.sum((counts - mean) ** 2 - mean) / np.sum(mean**2), 1e-6)
    size = 1 / excess
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    log: Array = ways + xlogy(counts, mean / (size + mean)) - size * np.log1p(mean / size)
    return log

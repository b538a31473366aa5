"""Pseudo-ML and pseudo-REML (Samart and Chambers 2010, 4.2 and 4.3), by Fisher scoring.

The paper does not differentiate v in the coefficients. Here σ_u² (1 - |U_i|²), the rest of the noise
from false links, is not differentiated either. Otherwise σ_u² is partly read from how noisy the
doubtful links happen to be, and with few large groups that swamps what the groups say.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linkfit.analysis.arrays import Array
from linkfit.analysis.multilevel.components import Moments, fixed_point
from linkfit.analysis.multilevel.covariance import Covariance
from linkfit.analysis.multilevel.membership import Membership
from linkfit.analysis.multilevel.problem import Problem
from linkfit.analysis.multilevel.result import MixedResult
from linkfit.analysis.multilevel.uncertainty import Forms, Uncertainty
from linkfit.analysis.solver import invert

DIFFERENCE = 1e-3


def fit_naive(problem: Problem) -> MixedResult:
    """Ordinary REML, which takes every link to be correct."""
    return _fit(Membership.perfect(problem), restricted=True)


def fit_likelihood(problem: Problem, *, restricted: bool) -> MixedResult:
    return _fit(Membership.of(problem), restricted)


def _fit(membership: Membership, restricted: bool) -> MixedResult:
    problem, blocks = membership.problem, membership.blocks
    expected = blocks.expected(problem.matrix)
    start = problem.starting_params(expected)
    floors = problem.floors(blocks.variance(problem.matrix @ start))

    def at(state: Array) -> _Likelihood:
        variances, params = state[:2], state[2:]
        noise = blocks.variance(problem.matrix @ params)
        return _Likelihood(
            Covariance.of(membership, variances, noise), expected, params, restricted
        )

    def update(state: Array) -> tuple[Array, Array]:
        fit = at(state)
        params, bread = fit.solution
        moved = np.append(fit.moments.step(state[:2], floors), params)
        return moved, np.append(fit.moments.std_errors, np.sqrt(np.diag(bread)))

    fit = at(fixed_point(update, np.append(problem.start, start)))
    params, bread = fit.solution
    uncertainty = Uncertainty(fit.covariance, params, fit.covariance.solve(expected), bread)
    components = uncertainty.components(fit.moments, fit.forms)
    return problem.result(uncertainty.coefficients(), components, floors, blocks.warnings)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """At one value of the components, with v held at the last coefficients."""

    covariance: Covariance
    expected: Array
    last_params: Array
    restricted: bool

    def _weighted_residuals(self, params: Array) -> Array:
        residuals = self.covariance.membership.problem.outcome - self.expected @ params
        return self.covariance.solve(residuals[:, None])

    @cached_property
    def _centre(self) -> tuple[Array, float]:
        return self.covariance.inverse_products(self.expected)

    @cached_property
    def solution(self) -> tuple[Array, Array]:
        """The estimator C (eq. 16), and its covariance."""
        bread = invert(self._centre[0])
        score = self.expected.T @ self._weighted_residuals(self.last_params)[:, 0]
        return self.last_params + bread @ score, bread

    def _log_determinant(self, products: Array, of_covariance: float) -> float:
        return of_covariance + (np.linalg.slogdet(products)[1] if self.restricted else 0.0)

    @cached_property
    def moments(self) -> Moments:
        """Eqs. 21 to 25. Σ is linear in the components, so each trace is a derivative of log|Σ|."""
        covariance, variances = self.covariance, self.covariance.variances
        largest = covariance.membership.problem.sizes.max()
        steps = DIFFERENCE * (variances + np.array([variances[1] / largest, 0]))
        columns = self.expected if self.restricted else self.expected[:, :1]
        centre = self._log_determinant(*self._centre)

        def differences(direction: Array) -> tuple[float, float]:
            moved = (
                replace(covariance, variances=variances + s * direction * steps) for s in (1, -1)
            )
            up, down = (self._log_determinant(*each.inverse_products(columns)) for each in moved)
            return (up - down) / 2, 2 * centre - up - down

        first, (group, residual, both) = np.array(
            [differences(d) for d in (*np.eye(2), np.ones(2))]
        ).T
        cross = (both - group - residual) / 2
        information = np.array([[group, cross], [cross, residual]]) / np.outer(steps, steps)
        residuals = self._weighted_residuals(self.solution[0])
        observed = [np.sum(covariance.membership.collect(residuals) ** 2), np.sum(residuals**2)]
        of_noise = self.forms.weights_of_noise.T @ covariance.membership.stray
        slopes = information + np.outer(of_noise, [1, 0])
        return Moments(observed - first[:2] / steps, slopes, 2 * information)

    @cached_property
    def forms(self) -> Forms:
        """Σ⁻¹ U U' Σ⁻¹ and Σ⁻², nearly, within groups."""
        membership, group = self.covariance.membership, self.covariance.variances[0]
        weights = 1 / self.covariance.diagonal
        loadings, sums = membership.own_share * weights, membership.problem.sums
        sizes = np.maximum(sums(membership.own_share * loadings), np.finfo(float).tiny)
        left = 1 / (1 + group * sizes)
        pairs = np.column_stack([left**2, -group * left * (1 + left) * sums(loadings**2) / sizes])
        return Forms(membership, np.outer(weights**2, [0, 1]), pairs, loadings)

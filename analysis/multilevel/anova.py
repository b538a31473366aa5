"""The coefficients R, A and C, with components by ANOVA (Samart and Chambers 2010, 3 and 4.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linkfit.analysis.arrays import Array
from linkfit.analysis.multilevel.components import Moments, fixed_point
from linkfit.analysis.multilevel.covariance import Covariance, Noise
from linkfit.analysis.multilevel.membership import Membership
from linkfit.analysis.multilevel.problem import Problem
from linkfit.analysis.multilevel.result import MixedResult
from linkfit.analysis.multilevel.uncertainty import Forms, Uncertainty
from linkfit.analysis.solver import invert


def fit_anova(problem: Problem, *, weighting: str) -> MixedResult:
    membership, perfect = Membership.of(problem), Membership.perfect(problem)
    blocks, expected = membership.blocks, membership.blocks.expected(problem.matrix)
    start = problem.starting_params(expected)
    floors = problem.floors(blocks.variance(problem.matrix @ start))

    def at(state: Array) -> tuple[Uncertainty, _Squares]:
        variances, params = state[:2], state[2:]
        noise = blocks.variance(problem.matrix @ params)
        # C (eq. 16) weights by Σ. R and A (eqs. 12 and 14) weight as if no link were false.
        assumed = (membership, noise) if weighting == "blue" else (perfect, 0 * noise)
        working = Covariance.of(assumed[0], variances, assumed[1])
        weights = working.solve(problem.matrix if weighting == "ratio" else expected)
        bread = invert(weights.T @ expected)
        params = params + bread @ (weights.T @ (problem.outcome - expected @ params))
        noise = blocks.variance(problem.matrix @ params)
        covariance = Covariance.of(membership, variances, noise, inverted=False)
        return Uncertainty(covariance, params, weights, bread), _Squares(
            covariance, expected @ params
        )

    def update(state: Array) -> tuple[Array, Array]:
        fit, squares = at(state)
        moved = np.append(squares.moments.step(state[:2], floors), fit.params)
        return moved, np.append(squares.moments.std_errors, np.sqrt(np.abs(np.diag(fit.bread))))

    fit, squares = at(fixed_point(update, np.append(problem.start, start)))
    components = fit.components(squares.moments, squares.forms(fit, expected))
    return problem.result(fit.coefficients(), components, floors, blocks.warnings)


@dataclass(frozen=True, eq=False)
class _Squares:
    """The sums of squares between and within groups, SSA and SSE."""

    covariance: Covariance
    mean: Array

    @property
    def _problem(self) -> Problem:
        return self.covariance.membership.problem

    def _split(self, values: Array) -> Array:
        """B·values and C·values, as two columns."""
        means = self._problem.group_means(values)
        return np.column_stack([means - values.mean(), values - means])

    def _totals(self, noise: Noise) -> tuple[Array, float]:
        """What this noise adds to the variance of each group's total, and of the grand total."""
        membership, ones = self.covariance.membership, np.ones(len(self.mean))
        opposed = noise.opposed[membership.blocks.block_of] * (membership.cell_sums(ones) - 1)
        grand = noise.products(membership, ones[:, None])[0, 0]
        return self._problem.sums(noise.variances - opposed), grand

    @cached_property
    def moments(self) -> Moments:
        """Eqs. 17 and 18, for groups of any sizes."""
        covariance, sizes, records = self.covariance, self._problem.sizes, len(self.mean)
        membership, (group, residual) = covariance.membership, covariance.variances

        def expected(totals: Array, grand: float, trace: float) -> Array:
            between = np.sum(totals / sizes)
            return np.array([between - grand / records, trace - between])

        of_terms, grand = self._totals(covariance.from_terms)
        from_terms = expected(of_terms, grand, covariance.from_terms.variances.sum())
        of_groups = self._totals(covariance.from_groups)[0] + membership.total_variances
        grand = covariance.slopes(np.ones((records, 1)))[0, 0, 0]
        slopes = np.column_stack(
            [expected(of_groups, grand, records), expected(sizes, records, records)]
        )
        observed = np.sum(
            self._split(self._problem.outcome) ** 2 - self._split(self.mean) ** 2, axis=0
        )
        total = from_terms + slopes @ covariance.variances
        totals = of_terms + group * of_groups + residual * sizes
        return Moments(observed - total, slopes, self._normal_covariance(totals))

    def _normal_covariance(self, totals: Array) -> Array:
        """2 tr(Q Σ Q Σ), taking groups as independent, given the variance of each one's total."""
        problem, sizes = self._problem, self._problem.sizes
        own = self.covariance.variances.sum() + self.covariance.from_terms.variances
        shared = (totals - problem.sums(own)) / np.maximum(sizes * (sizes - 1), 1)
        apart = own - shared[problem.group_of]
        first, second = problem.sums(apart) / sizes, problem.sums(apart**2) / sizes
        between = np.sum((totals / sizes) ** 2) * (1 - 1 / problem.count)
        cross, within = np.sum(second - first**2), np.sum((sizes - 2) * second + first**2)
        return 2 * np.array([[between, cross], [cross, within]])

    def forms(self, fit: Uncertainty, expected: Array) -> Forms:
        """y'Qy - f'Qf is r'Qr + 2 f'Qr, in which r has lost the part that fitted f."""
        linear, sizes = 2 * self._split(self.mean), self._problem.sizes
        return Forms(
            membership=self.covariance.membership,
            diagonal=np.array([[0.0, 1.0]]),
            pairs=np.column_stack([1 / sizes, -1 / sizes]),
            loadings=np.ones(len(self.mean)),
            linear=linear - fit.weights @ (fit.bread.T @ (expected.T @ linear)),
        )

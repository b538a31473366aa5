"""Standard errors under exchangeable errors, for every weighting and both kinds of components.

The paper's information matrix takes the linked outcomes to be normal. What a false link adds is
far from normal, so that part is replaced here by the variance over the possible linkages.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linkfit.analysis.arrays import Array, gram
from linkfit.analysis.exchangeable.blocks import Blocks, by_row
from linkfit.analysis.multilevel.components import Components, Moments
from linkfit.analysis.multilevel.covariance import Covariance
from linkfit.analysis.multilevel.membership import Membership
from linkfit.analysis.multilevel.problem import Coefficients


@dataclass(frozen=True, eq=False)
class Forms:
    """The two statistics r'Qr + linear'r that give the components, one in each column.

    Q is kept only within groups, as diag(diagonal) + pairs[group] · loadings loadings'.
    """

    membership: Membership
    diagonal: Array
    pairs: Array
    loadings: Array
    linear: Array | float = 0.0

    @cached_property
    def weights_of_noise(self) -> Array:
        """How much each record's noise adds to each form: Q_ii, less what t takes back."""
        membership, blocks, loadings = self.membership, self.membership.blocks, self.loadings
        products = loadings**2
        if blocks.permuted:
            others = np.maximum(blocks.sizes - 1, 1)[blocks.block_of]
            products = products - loadings * (membership.cell_sums(loadings) - loadings) / others
        return self.diagonal + by_row(products, self.pairs[membership.problem.group_of])


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of the coefficients that solve weights'(y - E X β) = 0, and of the components beside them."""

    covariance: Covariance
    params: Array
    weights: Array
    bread: Array

    @property
    def _blocks(self) -> Blocks:
        return self.covariance.membership.blocks

    @cached_property
    def _deviations(self) -> Array:
        """Each fitted value less its block's mean."""
        fitted = self.covariance.membership.problem.matrix @ self.params
        return fitted - self._blocks.mean(fitted)

    def coefficients(self) -> Coefficients:
        blocks, slopes = self._blocks, self.covariance.slopes(self.weights)
        meat = np.tensordot(self.covariance.variances, slopes, 1)
        meat += self._over_linkages(self._deviations, self.weights)
        derivatives = by_row(blocks.own_share_slope * self._deviations, self.weights)
        from_lambda = blocks.rates.variance_of(derivatives)
        return Coefficients(self.params, self.bread, meat, from_lambda, slopes)

    def components(self, moments: Moments, forms: Forms) -> Components:
        blocks, deviations, squares = self._blocks, self._deviations, forms.weights_of_noise
        linear = forms.linear - self.weights @ (self.bread.T @ self._slope_in_params(squares))
        total = self._with_false_links(moments.covariance, linear, squares)
        total += self._with_these_groups(moments, squares)
        of_noise = (1 - 2 * blocks.own_share) * deviations**2 - blocks.mean(deviations**2)
        in_share = (
            by_row(deviations, linear) + by_row(of_noise, squares) + self._slope_of_pairs(forms)
        )
        from_lambda = blocks.rates.variance_of(by_row(blocks.own_share_slope, in_share))
        return moments.components(self.covariance.variances, total, from_lambda)

    def _with_false_links(self, normal: Array, linear: Array, squares: Array) -> Array:
        """The forms' covariance. A false link brings another's group effect, too."""
        covariance, blocks = self.covariance, self._blocks
        membership, effects = covariance.membership, self._effects()
        deviations = self._deviations + effects - blocks.mean(effects)
        as_normal = 2 * gram(squares, blocks.variance(deviations) ** 2)
        if np.linalg.eigvalsh(normal - as_normal)[0] > 0:
            normal = normal - as_normal
        collected = membership.collect(linear)
        of_linear = covariance.variances[0] * collected.T @ collected
        of_linear += covariance.variances[1] * linear.T @ linear
        linear = linear - by_row(2 * blocks.own_share * deviations, squares)
        total: Array = normal + of_linear + self._over_linkages(deviations, linear, squares)
        return total

    def _effects(self) -> Array:
        """Each record's predicted group effect, roughly; 0 where false links cannot move it."""
        membership, group = self.covariance.membership, self.covariance.variances[0]
        problem, weights = membership.problem, membership.own_share / self.covariance.diagonal
        residuals = problem.outcome - self._blocks.expected(problem.matrix @ self.params)
        sizes = problem.sums(weights * membership.own_share)
        effects: Array = group * problem.sums(weights * residuals) / (1 + group * sizes)
        return membership.parted * effects[problem.group_of]

    def _with_these_groups(self, moments: Moments, squares: Array) -> Array:
        """The noise scales with how much these very groups vary, and so moves with their form."""
        membership, group = self.covariance.membership, self.covariance.variances[0]
        shares = membership.problem.sizes / len(squares)
        whole = moments.slopes[:, 0]
        direct = whole - squares.T @ membership.stray
        added = np.outer(whole, whole) - np.outer(direct, direct)
        covariance: Array = 2 * group**2 * (shares @ shares) * added
        return covariance

    def _slope_in_params(self, squares: Array) -> Array:
        """The forms are corrected by v, which depends on the coefficients."""
        blocks, matrix = self._blocks, self.covariance.membership.problem.matrix
        missed = by_row(1 - blocks.own_share, squares)
        factors = by_row(self._deviations, by_row(blocks.own_share, missed) + blocks.mean(missed))
        return 2 * matrix.T @ (factors - blocks.mean(factors))

    def _slope_of_pairs(self, forms: Forms) -> Array:
        """A greater a makes a record covary more with the others of its group."""
        membership = self.covariance.membership
        groups, kept = membership.problem.group_of, forms.loadings * membership.own_share
        others = membership.problem.sums(kept)[groups] - kept
        gain = 2 * self.covariance.variances[0] * (1 - membership.own_group_share)
        return by_row(membership.parted * gain * forms.loadings * others, forms.pairs[groups])

    def _over_linkages(
        self, deviations: Array, linear: Array, squares: Array | None = None
    ) -> Array:
        """The covariance of Σ_i (linear_i d + squares_i d²), d being the deviation linked to i.

        Under a permutation a weight's block mean has no effect, and two records that swap with
        each other count twice. That matters where a block has few false links.
        """
        blocks, own = self._blocks, self._blocks.own_share
        seen = blocks.permuted * blocks.counts / blocks.sizes
        centring = (1 - np.sqrt(1 - np.minimum(seen, 1)))[blocks.block_of]
        parts = [(linear, deviations)]
        if squares is not None:
            parts.append((squares, deviations**2 - blocks.mean(deviations**2)))
        parts = [(weights - by_row(centring, blocks.mean(weights)), of) for weights, of in parts]
        if_correct = by_row(parts[0][1], parts[0][0])
        for weights, of in parts[1:]:
            if_correct += by_row(of, weights)
        total = gram(if_correct, np.maximum(own, 0) * (1 - own))
        for weights, of in parts:
            for others, of_others in parts:
                total += (weights.T * ((1 - own) * blocks.mean(of * of_others))) @ others
        missed = blocks.block_means(1 - own)
        other_false = np.maximum(missed * (blocks.sizes - 1) ** 2 / blocks.sizes, 1e-9)
        swapped = -np.expm1(-other_false) / other_false
        return total + gram(blocks.sums(if_correct), 2 * swapped * missed * seen / blocks.counts)

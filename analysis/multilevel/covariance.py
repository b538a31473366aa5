"""Σ, the covariance of the linked outcomes (Samart and Chambers 2010, eq. 15), never formed.

    Σ = σ_u² U U' + diag(σ_e² + noise) - within each block, t for every two records

The noise is what false links add: v from the fitted values, and σ_u² (1 - |U_i|²) from the groups.
The paper leaves out t, which is the noise over M - 1. It is there because swapping records cannot
change a block's total, and without it small blocks that lie within groups bias σ_u² downwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linkfit.analysis.arrays import Array, gram
from linkfit.analysis.exchangeable.blocks import by_row
from linkfit.analysis.multilevel.capacitance import Capacitance
from linkfit.analysis.multilevel.membership import Membership


@dataclass(frozen=True, eq=False)
class Noise:
    """A covariance from false links: a variance per record, and t per block."""

    variances: Array
    opposed: Array

    @classmethod
    def of(cls, membership: Membership, variances: Array, weights: Array) -> "Noise":
        blocks = membership.blocks
        others = np.where(blocks.permuted & (blocks.sizes > 1), blocks.sizes - 1, np.inf)
        return cls(variances, blocks.sums(variances * weights) / blocks.sums(weights) / others)

    def products(self, membership: Membership, matrix: Array) -> Array:
        """matrix' · this · matrix."""
        blocks = membership.blocks
        diagonal = self.variances + self.opposed[blocks.block_of]
        return gram(matrix, diagonal) - gram(blocks.sums(matrix), self.opposed)


@dataclass(frozen=True, eq=False)
class Covariance:
    membership: Membership
    variances: Array
    from_terms: Noise
    # For each unit of σ_u².
    from_groups: Noise
    # The σ_u² that scales `from_groups`, which a derivative may hold still.
    strayed: float

    @classmethod
    def of(
        cls, membership: Membership, variances: Array, noise: Array, *, inverted: bool = True
    ) -> "Covariance":
        """Where Σ is to be `inverted`, t is a mean by precision, which keeps it positive definite."""
        weights = np.ones(len(noise))
        if inverted:
            weights /= variances[1] + noise + variances[0] * membership.stray
        from_terms, from_groups = (
            Noise.of(membership, v, weights) for v in (noise, membership.stray)
        )
        return cls(membership, variances, from_terms, from_groups, variances[0])

    def slopes(self, matrix: Array) -> Array:
        """matrix' (∂Σ/∂σ²) matrix, for σ_u² and for σ_e²."""
        collected = self.membership.collect(matrix)
        group = collected.T @ collected + self.from_groups.products(self.membership, matrix)
        return np.array([group, matrix.T @ matrix])

    @cached_property
    def diagonal(self) -> Array:
        """Each record's variance, apart from σ_u² U U'."""
        noise = self.from_terms.variances + self.strayed * self.from_groups.variances
        diagonal: Array = self.variances[1] + noise
        return diagonal

    @cached_property
    def _base(self) -> tuple[Array, Array, float]:
        """Without σ_u² U U', the inverse is diag(w) plus k w w' in each block: w, k and log|·|."""
        blocks = self.membership.blocks
        opposed = self.from_terms.opposed + self.strayed * self.from_groups.opposed
        weights = 1 / (self.diagonal + opposed[blocks.block_of])
        remainder = 1 - opposed * np.bincount(blocks.block_of, weights)
        return weights, opposed / remainder, np.log(remainder).sum() - np.log(weights).sum()

    def _base_solve(self, matrix: Array) -> Array:
        blocks, (weights, boost, _) = self.membership.blocks, self._base
        solved = by_row(weights, matrix)
        shared = by_row(boost, blocks.sums(solved)).take(blocks.block_of, axis=0)
        shared *= weights[:, None]
        solved += shared
        return solved

    @cached_property
    def _capacitance(self) -> Capacitance:
        """I + σ_u² U' base⁻¹ U."""
        membership, (weights, boost, _) = self.membership, self._base
        blocks, own, shares = membership.blocks, membership.own_share, membership.shares
        strayed = np.bincount(blocks.block_of, (1 - own) * weights)
        corner = np.bincount(blocks.block_of, (1 - own) ** 2 * weights) + boost * strayed**2
        if blocks.permuted:
            # a is the same throughout a block, so one table serves both U'WU and the term in k.
            cells, side = (
                membership.table(own * weights),
                blocks.block_means(1 - own) + boost * strayed,
            )
        else:
            cells, side = membership.table(own * (1 - own) * weights), np.ones(blocks.count)
        group = self.variances[0]
        right = (
            cells * (group * boost) + shares * (group * side),
            cells * (group * side) + shares * (group * corner),
        )
        diagonal = 1 + group * membership.problem.sums(own**2 * weights)
        return Capacitance(diagonal, (cells, shares), right, membership.problem.regression.seed)

    def solve(self, matrix: Array) -> Array:
        """Σ⁻¹·matrix."""
        effects, _ = self._capacitance.solve(self.membership.collect(self._base_solve(matrix)))
        remainder = self.membership.spread(-self.variances[0] * effects)
        remainder += matrix
        return self._base_solve(remainder)

    def inverse_products(self, matrix: Array) -> tuple[Array, float]:
        """matrix' Σ⁻¹ matrix, and log|Σ|."""
        solved = self._base_solve(matrix)
        collected = self.membership.collect(solved)
        effects, log_determinant = self._capacitance.solve(collected)
        products = matrix.T @ solved - self.variances[0] * collected.T @ effects
        return products, self._base[2] + log_determinant

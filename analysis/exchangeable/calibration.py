"""Calibration to the register's known block means (Kim and Chambers 2013, section 2.4)."""

from dataclasses import dataclass

import numpy as np

from linkfit.analysis.arrays import Array, gram
from linkfit.analysis.exchangeable.blocks import Blocks, by_row
from linkfit.analysis.exchangeable.variance import Noise
from linkfit.analysis.regression import Regression
from linkfit.errors import InputError


def known_means(regression: Regression) -> tuple[Array, Array]:
    """The register's means of the design's columns and of the outcome, in the sample's blocks."""
    data = regression.sample.data
    if data.errors is None:
        raise InputError(
            "Calibration needs the register's mean of every term in each block. Join the linked "
            "records into one file, and give from_blocks those `block_means`."
        )
    means = {"Intercept": np.ones(len(data.errors.names)), **data.errors.means}
    names = [*regression.design.names, regression.outcome.name]
    if missing := [name for name in names if name not in means]:
        raise InputError(
            f"Calibration needs the register's mean of {', '.join(missing)} in each block. "
            "Name the column that holds each in `block_means`."
        )
    used = np.unique(data.errors.block_of[regression.sample.rows[data.left_name]])
    table = np.column_stack([means[name][used] for name in names])
    return table[:, :-1], table[:, -1]


@dataclass(frozen=True)
class Remainder:
    """One more row for each block: the mean of its M - m records that are not in the sample."""

    blocks: Blocks
    counts: Array
    matrix: Array
    outcome: Array

    @classmethod
    def of(
        cls, blocks: Blocks, sample: tuple[Array, Array], register: tuple[Array, Array]
    ) -> "Remainder":
        """`sample` is H and y* per record, and `register` their means per block."""
        counts = blocks.sizes - blocks.counts
        per_record = 1 / np.where(counts > 0, counts, np.inf)
        matrix, outcome = (
            by_row(per_record, by_row(blocks.sizes, means) - blocks.sums(values))
            for values, means in zip(sample, register, strict=True)
        )
        return cls(blocks, counts, matrix, outcome)

    def weighting(self, variances: Array) -> Array:
        """G_r."""
        return by_row(self.blocks.counts / self.blocks.sums(variances), self.matrix)

    def equations(self, variances: Array) -> tuple[Array, Array]:
        weighting = by_row(self.counts, self.weighting(variances)).T
        return weighting @ self.outcome, weighting @ self.matrix

    def meat(self, weighting: Array, variances: Array, noise: Noise) -> tuple[Array, Array]:
        """The variance of eq. 9, and G - G_r: what one record gains, the remainder loses.

        Theorem 4 leaves out the model's variance of the register's total.
        """
        rest = self.weighting(variances)
        net = weighting - rest[self.blocks.block_of]
        own = gram(weighting, noise.own) + gram(rest, noise.dispersion * self.counts)
        return own + gram(net, noise.linkage), net

"""Calibration to the register's known block means (Kim and Chambers 2013, section 2.4)."""

from dataclasses import dataclass

import numpy as np
import scipy

from linkfit.analysis.core.arrays import Array, by_row, gram
from linkfit.analysis.link_errors.blocks import Blocks
from linkfit.analysis.link_errors.rates import Rates
from linkfit.analysis.models.glm.modelled_variance import Noise
from linkfit.analysis.models.glm.regression import Regression
from linkfit.errors import InputError, Message

# Strict, because the test's variance is rough and a warning should seldom be chance.
DISAGREEMENT_LEVEL = 1e-4


@dataclass(frozen=True)
class Population:
    """The blocks that the sample reaches, with their means of the design and of the outcome."""

    blocks: Blocks
    matrix: Array
    outcome: Array

    @classmethod
    def of(cls, regression: Regression) -> "Population":
        sample, known = regression.sample, regression.sample.data.survey.known
        names = [*regression.design.names, regression.outcome.name]
        given = known.means if known else {}
        missing = [name for name in names if name not in {"Intercept", *given}]
        if missing or known is None:
            raise InputError(
                f"Calibration needs the register's mean of {', '.join(missing)} in each block. "
                "Name the column that holds each in `block_means`, and give `block_size`."
            )
        means = {"Intercept": np.ones(len(known.sizes)), **given}
        of_rows = known.block_of[sample.left_rows]
        used, block_of = np.unique(of_rows, return_inverse=True)
        table = np.column_stack([means[name][used] for name in names])
        blocks = Blocks(
            block_of, Rates.certain(len(sample)), known.sizes[used], sample.survey_weights
        )
        return cls(blocks, table[:, :-1], table[:, -1])


@dataclass(frozen=True)
class Remainder:
    """One more row for each block: the mean of its M - m records that are not in the sample."""

    blocks: Blocks
    counts: Array
    matrix: Array
    outcome: Array

    @classmethod
    def of(cls, population: Population, matrix: Array, outcome: Array) -> "Remainder":
        """`matrix` and `outcome` are H and y*, per record of the sample."""
        blocks = population.blocks
        counts = blocks.sizes - blocks.counts
        per_record = 1 / np.where(counts > 0, counts, np.inf)
        matrix, outcome = (
            by_row(per_record, by_row(blocks.sizes, means) - blocks.sums(values))
            for values, means in ((matrix, population.matrix), (outcome, population.outcome))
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

    def warnings(self, params: Array, noise: Noise) -> tuple[str, ...]:
        blocks, others = self.blocks, self.counts > 0
        spread = np.maximum(blocks.sums(noise.total), blocks.sums(noise.residuals**2))
        gaps = blocks.sums(noise.residuals) / blocks.counts - (self.outcome - self.matrix @ params)
        # The remainder is the total less the sample, so it holds the sample's false links too.
        share = 1 / blocks.counts + 1 / np.maximum(self.counts, 1)
        variances = spread * share**2 + noise.dispersion / np.maximum(self.counts, 1)
        statistic = np.sum((gaps**2 / variances)[others])
        warnings = []
        if others.any() and scipy.stats.chi2.sf(statistic, others.sum()) < DISAGREEMENT_LEVEL:
            warnings.append(
                Message(
                    "known-means-disagree",
                    "The linked records and `block_means` disagree by more than chance allows. "
                    "Either the means describe another population, or being linked depends on the "
                    "outcome. Calibration may then bias the slopes.",
                )
            )
        if blocks.weights_vary:
            warnings.append(
                Message(
                    "calibration-unweighted",
                    "Calibration uses no survey weights, but they vary within blocks. It is "
                    "biased if being sampled depends on the outcome.",
                )
            )
        return tuple(warnings)

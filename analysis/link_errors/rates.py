"""λ, the probability that a link is correct, with its uncertainty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtr, bdtrc, expit, logit

from linkfit.analysis.core.arrays import Array, Mask, Rows, gram
from linkfit.analysis.core.solver import invert, solve

# No score is trusted beyond one error in 10,000, so that an audit can still move it.
CLIP = 1e-4
# logit λ = a + b logit p. Before any audit, the scores are taken to be about right: false links
# within a factor of 2.7 of their expected number. Scores taken as exact give too narrow intervals.
PRIOR_MEAN, PRIOR_SD = np.array([0.0, 1.0]), np.array([0.5, 0.25])
# Once the scores have been contradicted, that prior would only hold λ back from the audit.
DISCREDITED_SD = 4 * PRIOR_SD
# Links that differ in one way, as by a misspelt name, may be false several times more or less often
# than their scores say. Ten audited errors of that kind outweigh this prior.
AGREEMENT_SD = 1.0
# One false link is unremarkable among all, and damning among the surest.
TESTED_FROM, SURPRISING = (0, 0.99, 0.999), 0.005


@dataclass(frozen=True)
class Rates:
    """λ per link. Its error is `loadings` (dense or sparse) times independent standard normals."""

    values: Array
    loadings: Any

    @classmethod
    def shared(cls, rates: Array, std_errors: Array, groups: Rows) -> "Rates":
        """One λ for each group of links, with errors that are independent between groups."""
        entries = (std_errors[groups], (np.arange(len(groups)), groups))
        return cls(rates[groups], sparse.csr_array(entries, shape=(len(groups), len(rates))))

    @classmethod
    def certain(cls, count: int) -> "Rates":
        return cls(np.ones(count), np.zeros((count, 1)))

    def take(self, rows: Rows | Mask) -> "Rates":
        return Rates(self.values[rows], self.loadings[rows])

    @property
    def variances(self) -> Array:
        return np.asarray((self.loadings * self.loadings).sum(axis=1))

    def variance_of(self, derivatives: Array) -> Array:
        """The delta method, given a function's derivative in each link's λ (links x terms)."""
        shifts: Array = np.asarray(self.loadings.T @ derivatives)
        return shifts.T @ shifts


def contradiction(probability: Array, labels: Array) -> tuple[int, int, float] | None:
    """Links audited, found false and expected false, where the audit contradicts the scores."""
    audited = ~np.isnan(labels)
    for among in (audited & (probability >= least) for least in TESTED_FROM):
        size, found = int(among.sum()), int(np.sum(labels[among] == 0))
        expected = float(np.sum(1 - np.minimum(probability[among], 1 - CLIP)))
        # Unequal chances vary less than a binomial does, so this errs towards silence.
        count = size, expected / max(size, 1)
        if min(bdtr(found, *count), bdtrc(found - 1, *count)) < SURPRISING:
            return size, found, expected
    return None


def calibrated_rates(
    probability: Array, labels: Array, agreement: pd.DataFrame | None, *, discredited: bool
) -> Rates:
    """Correct the scores by the audit (docs/derivation.md, D7).

    `labels` is 1, 0, or NaN where a link was not audited. An audited link's λ is its label.
    """
    audited = ~np.isnan(labels)
    odds = logit(np.clip(probability, CLIP, 1 - CLIP))
    kinds = [] if agreement is None else _kinds(agreement, probability)
    prior_mean = np.append(PRIOR_MEAN, np.zeros(len(kinds)))
    prior_sd = DISCREDITED_SD if discredited and audited.any() else PRIOR_SD
    prior_sd = np.append(prior_sd, np.full(len(kinds), AGREEMENT_SD))
    terms = np.column_stack([np.ones_like(odds), odds, *kinds])
    del kinds
    params, covariance = _posterior(terms[audited], labels[audited], prior_mean, prior_sd)
    rates = np.where(audited, labels, expit(terms @ params))
    terms *= (rates * (1 - rates))[:, None]
    return Rates(rates, terms @ np.linalg.cholesky(covariance))


def _kinds(agreement: pd.DataFrame, probability: Array) -> list[Array]:
    """An indicator for each way in which a field fails to agree.

    They are centred where the false links are expected, so that they move those between kinds,
    and `a` alone says how many there are.
    """
    likely_false = np.where(probability > 0.5, 1 - probability, 0) + CLIP
    marks = (
        (column == level).to_numpy(float)
        for _, column in agreement.items()
        for level in ("near", "different", "missing")
    )
    return [mark - np.average(mark, weights=likely_false) for mark in marks if np.ptp(mark)]


def _posterior(
    terms: Array, labels: Array, prior_mean: Array, prior_sd: Array
) -> tuple[Array, Array]:
    """The mode, and its Laplace covariance."""

    def equations(params: Array) -> tuple[Array, Array]:
        rates = expit(terms @ params)
        score = terms.T @ (labels - rates) - (params - prior_mean) / prior_sd**2
        return score, gram(terms, rates * (1 - rates)) + np.diag(prior_sd**-2)

    mode = solve(equations, prior_mean, np.eye(len(prior_sd)), "the audit labels are reversed")
    return mode, invert(equations(mode)[1])


def with_unforeseen(rates: Rates, share: float, likely: Mask, audited: Mask) -> Rates:
    """Widen λ's uncertainty by this share of false links, as a standard deviation (D8).

    The scores did not foresee them, so they fall evenly on the `likely` links. Each audited link
    tells of their share.
    """
    std_error = share / np.sqrt(1 + share * np.sum(likely & audited))
    return Rates(rates.values, np.column_stack([rates.loadings, std_error * (likely & ~audited)]))


def audited_rates(correct: Array, audited: Array, sizes: Array) -> tuple[Array, Array]:
    """λ and its standard error per block, from counts (Chambers et al. 2009, 4.1 and 3.3)."""
    rates = np.minimum((audited - 0.5) / audited, np.maximum(1 / sizes, correct / audited))
    return rates, np.sqrt(rates * (1 - rates) / audited)

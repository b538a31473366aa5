"""The pool correction for GLMs."""

from dataclasses import dataclass

import numpy as np

from linkfit.analysis.arrays import Array, Rows, group_sums
from linkfit.analysis.partner import Partner
from linkfit.analysis.regression import Regression, WeightedRows
from linkfit.analysis.result import Result
from linkfit.analysis.solver import invert, sandwich, solve
from linkfit.analysis.stand_ins import StandIns
from linkfit.errors import FitError

HIGH_LEVERAGE = 0.3


@dataclass(frozen=True)
class _PoolMeans:
    """Where only the outcome is linked, ψ is linear in it, and each pool's mean is enough."""

    regression: Regression
    rates: Array
    pool_mean: Array

    @classmethod
    def of(cls, regression: Regression, partner: Partner) -> "_PoolMeans":
        sample = regression.sample
        pools, usable = sample.pools(partner)
        records = {partner.name: np.flatnonzero(usable)}
        outcomes = np.zeros(len(usable))
        outcomes[usable] = regression.outcome.at(
            sample.data.values(regression.outcome.side.columns, records)
        )
        regression.family.refuse_impossible(outcomes[usable], regression.outcome.name)
        return cls(regression, sample.rates(partner).values, pools.mean(outcomes))

    def rows(self, weight: Array) -> list[WeightedRows]:
        corrected = self.regression.outcome.values - (1 - self.rates) * self.pool_mean
        return [self.regression.rows(weight * self.rates, weight * corrected)]

    def scores(self, params: Array, weight: Array) -> tuple[Array, Array]:
        """Per link: its score, and the derivative of that in its λ."""
        (rows,), in_pool = self.rows(weight), self.regression.rows(weight, weight * self.pool_mean)
        return rows.scores(params), in_pool.scores(params)


@dataclass(frozen=True)
class _PoolDraws:
    """Any other model, by stand-ins drawn from the pools."""

    regression: Regression
    rates: Array
    owner: Rows
    # Weighted to give each link's pool mean.
    drawn: WeightedRows

    @classmethod
    def of(cls, regression: Regression, partner: Partner) -> "_PoolDraws":
        drawn = StandIns.draw(regression.sample, partner, np.random.default_rng(regression.seed))
        rows = WeightedRows(
            regression.family,
            regression.design.at(drawn.frame),
            regression.offset.at(drawn.frame) if regression.offset else 0.0,
            drawn.share,
            drawn.share * regression.outcome.at(drawn.frame),
        )
        return cls(regression, regression.sample.rates(partner).values, drawn.owner, rows)

    def rows(self, weight: Array) -> list[WeightedRows]:
        subtracted = self.drawn.times(-(weight * (1 - self.rates))[self.owner])
        return [self.regression.rows(weight), subtracted]

    def scores(self, params: Array, weight: Array) -> tuple[Array, Array]:
        own = self.regression.rows(weight).scores(params)
        in_pool = group_sums(self.drawn.scores(params), self.owner, len(own)) * weight[:, None]
        return own - (1 - self.rates)[:, None] * in_pool, in_pool


def fit_pool(regression: Regression) -> Result:
    sample = regression.sample
    partner = sample.data.partner
    linked = set(sample.variables_from(partner))
    outcome = set(regression.outcome.side.columns)
    outcome_only = linked == outcome and outcome.isdisjoint(regression.explanatory)
    correction = (_PoolMeans if outcome_only else _PoolDraws).of(regression, partner)
    weight = correction.rates
    parts = correction.rows(weight)

    def equations(params: Array) -> tuple[Array, Array]:
        scores, informations = zip(*(rows.equations(params) for rows in parts), strict=True)
        return np.sum(scores, axis=0), np.sum(informations, axis=0)

    cause = f"{regression.family.divergence}, or false links could explain a rare outcome"
    params = solve(equations, regression.start(), regression.metric, cause)
    information = equations(params)[1]
    bread = invert(information)
    if np.any(np.diag(bread) <= 0):
        raise FitError(
            "Once false links are allowed for, too little is left to estimate every term. "
            "Merge rare categories, or link on more fields."
        )
    scores, derivatives = correction.scores(params, weight)
    leverage = _leverage(parts[0], params, bread)
    # Dividing by 1 - leverage undoes the shrinking of residuals in small groups (HC2).
    meat = (scores.T / (1 - np.minimum(leverage, 0.99))) @ scores
    return regression.result(
        "pool",
        params,
        _leverage_warnings(leverage),
        sampling_covariance=sandwich(bread, meat),
        lambda_covariance=sandwich(bread, sample.rates(partner).variance_of(derivatives)),
    )


def _leverage(rows: WeightedRows, params: Array, bread: Array) -> Array:
    spread: Array = np.einsum("ij,ij->i", rows.matrix @ bread, rows.matrix)
    return spread * rows.curvature(rows.mean(params))


def _leverage_warnings(leverage: Array) -> tuple[str, ...]:
    if leverage.max() < HIGH_LEVERAGE:
        return ()
    return (
        "Some term rests on three records or fewer, so its interval may be too narrow. "
        "Look for a rare category or an extreme value.",
    )

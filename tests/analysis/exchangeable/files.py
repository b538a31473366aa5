"""Already linked files with known errors, and the papers' matrices written out in full."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit

from linkfit.analysis import LinkedData
from linkfit.data.exchangeable import exchangeable_permutation

OUTCOMES = ["gaussian", "binomial", "poisson", "gamma"]


def linked_file(seed=0, sizes=(120, 90, 70), rates=(1, 0.9, 0.75)):
    """Each outcome has its family's name. `true` is the gaussian one before linkage."""
    rng = np.random.default_rng(seed)
    block = np.repeat(np.arange(len(sizes)), sizes)
    x, z = rng.normal(size=len(block)), rng.binomial(1, 0.5, len(block))
    years = rng.uniform(1, 2, len(block))
    mean = np.exp(0.3 + 0.5 * x - 0.4 * z)
    outcomes = pd.DataFrame(
        {
            "gaussian": rng.normal(1 + 2 * x - z),
            "binomial": rng.binomial(1, expit(x - 0.5 * z)),
            "poisson": rng.poisson(years * mean),
            "gamma": rng.gamma(3, mean / 3),
        }
    )
    partner = exchangeable_permutation(block, rates, rng)
    linked = outcomes.iloc[partner].reset_index(drop=True)
    rate, true = np.array(rates, dtype=float)[block], outcomes["gaussian"]
    return linked.assign(block=block, rate=rate, x=x, z=z, years=years, true=true)


def blocked(frame, **arguments):
    return LinkedData.from_blocks(frame, **{"block": "block", "rate": "rate", **arguments})


def dense_expectation(frame, rate="rate", sizes=None, weights=None):
    """E of eq. 5, or with weights Ẽ of eq. 32. The frame is sorted by block."""
    parts = []
    for _, rows in frame.groupby("block"):
        size, share = rows[sizes].iloc[0] if sizes else len(rows), rows[rate].iloc[0]
        weight = rows[weights].to_numpy() if weights else np.ones(len(rows))
        others = np.outer(np.ones(len(rows)), weight * size / weight.sum())
        parts.append(((share * size - 1) * np.eye(len(rows)) + (1 - share) * others) / (size - 1))
    return block_diag(*parts)


def with_intercept(frame, *columns):
    return np.column_stack([np.ones(len(frame)), frame[list(columns)]])


def assert_calibrated(results, truth):
    """No bias beyond Monte Carlo error, and standard errors that match the spread."""
    errors = np.array([result.params.to_numpy() for result in results]) - truth
    spread, count = errors.std(axis=0), len(errors)
    assert np.all(np.abs(errors.mean(axis=0)) < 3.5 * spread / np.sqrt(count))
    reported = np.sqrt(np.mean([result.bse.to_numpy() ** 2 for result in results], axis=0))
    np.testing.assert_allclose(reported, spread, rtol=3.5 / np.sqrt(2 * count))

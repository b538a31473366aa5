"""Simulated survival data with false links whose chances are known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

# The log hazard ratios of both simulations.
COEFFICIENTS = {"age": 0.5, "x1": 0.5, "x2": -0.5}
# Censors a quarter of the records of Vo et al.
PAPER_END = 2.1


def hit_miss_study(
    sizes: Sequence[int], rates: Sequence[float], rng: np.random.Generator, end: float = PAPER_END
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The linked file and the register, twice its size, of Vo et al. (2024, section 3.1).

    A simulated audit of a tenth of each block gives `audit_rate`, and marks links as `validated`.
    """
    counts = np.asarray(sizes)
    blocks = np.arange(len(counts))
    block, starts = np.repeat(blocks, counts), np.cumsum(counts) - counts
    register = {"block": np.repeat(blocks, 2 * counts), **_covariates(2 * len(block), rng)}
    place = np.arange(len(block)) - starts[block]
    own = 2 * starts[block] + place
    rate = np.asarray(rates, dtype=float)[block]
    missed = 2 * starts[block] + rng.integers(2 * counts[block])
    partner = np.where(rng.random(len(block)) < rate, own, missed)
    audit_size = np.maximum(counts // 10, 1)[block]
    # Records are in random order, so the first ones are a random sample.
    validated = (place < audit_size) & (partner == own)
    true = {name: register[name][own] for name in ("x1", "x2")}
    linked = {
        "block": block,
        "rate": rate,
        "audit_size": audit_size,
        "audit_rate": np.bincount(block, validated)[block] / audit_size,
        "validated": validated,
        **{name: register[name][partner] for name in true},
        **{f"true_{name}": values for name, values in true.items()},
        **_follow_up(true, 1.0, end, rng),
    }
    return pd.DataFrame(linked), pd.DataFrame(register)


def people(
    count: int, rng: np.random.Generator, end: float = np.inf, unit: float | None = None
) -> pd.DataFrame:
    """`count` people, then two strangers for each who share the birth year.

    Follow-up stops at `end`, and is rounded up to a multiple of `unit`. The baseline hazard
    differs by region.
    """
    year = np.tile(rng.integers(1950, 1990, count), 3)
    covariates = {"age": (1970 - year) / 10, **_covariates(len(year), rng)}
    region = rng.integers(3, size=len(year))
    follow_up = _follow_up(covariates, np.array([0.5, 1.0, 2.0])[region], end, rng)
    if unit:
        follow_up["time"] = np.ceil(follow_up["time"] / unit) * unit
    identity = {"id": np.arange(len(year)), "birth_year": year, "region": region}
    return pd.DataFrame({**identity, **covariates, **follow_up})


def doubtful_links(
    count: int, false_share: float, rng: np.random.Generator, stranger: int = 1
) -> pd.DataFrame:
    """Links for `people`. Each is correct with its probability, or else reaches that stranger."""
    doubtful = rng.random(count) < false_share / 0.275
    probability = np.where(doubtful, rng.uniform(0.55, 0.9, count), 1.0)
    ids = np.arange(count)
    partner = np.where(rng.random(count) < probability, ids, ids + stranger * count)
    return pd.DataFrame({"left_id": ids, "right_id": partner, "probability": probability})


def _covariates(count: int, rng: np.random.Generator) -> dict[str, Array]:
    return {"x1": rng.normal(size=count), "x2": (rng.random(count) < 0.7).astype(float)}


def _follow_up(
    covariates: dict[str, Array], baseline: Array | float, end: float, rng: np.random.Generator
) -> dict[str, Array]:
    predictor = np.sum([COEFFICIENTS[name] * x for name, x in covariates.items()], axis=0)
    time = rng.exponential(np.exp(-predictor) / baseline)
    return {"time": np.minimum(time, end), "event": (time <= end).astype(float)}

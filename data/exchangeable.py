"""Simulated linkage errors that are exchangeable within blocks, and simulated audits of them."""

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]
Array = NDArray[np.float64]


def exchangeable_permutation(block_of: Rows, rates: Array, rng: np.random.Generator) -> Rows:
    """Each record's linked partner: itself with probability `rates[its block]`.

    `values[partner]` is then the linked column. Blocks are numbered from 0.
    """
    rates, sizes = np.asarray(rates, dtype=float), np.bincount(block_of, minlength=len(rates))
    false = rng.random(len(block_of)) < _chance_of_selection(1 - rates, sizes)[block_of]
    return deranged(block_of, false, rng)


def deranged(block_of: Rows, false: NDArray[np.bool_], rng: np.random.Generator) -> Rows:
    """Pass the partners of each block's `false` records round a random cycle.

    A block's only false record has nobody to swap with, and stays correct.
    """
    moved = rng.permutation(np.flatnonzero(false))
    moved = moved[np.argsort(block_of[moved], kind="stable")]
    counts = np.bincount(block_of[moved])
    counts = counts[counts > 0]
    following, ends = np.arange(1, len(moved) + 1), np.cumsum(counts)
    following[ends - 1] = ends - counts
    partner = np.arange(len(block_of))
    partner[moved] = moved[following]
    return partner


def correlated_permutations(
    block_of: Rows, first: Array, second: Array, both: Array, rng: np.random.Generator
) -> tuple[Rows, Rows]:
    """Two links from each record, correct with these chances per block: λ_A, λ_B and φ."""
    draw = rng.random(len(block_of))
    first, second, both = (np.asarray(rates)[block_of] for rates in (first, second, both))
    second_correct = (draw < both) | ((draw >= first) & (draw < first + second - both))
    return deranged(block_of, draw >= first, rng), deranged(block_of, ~second_correct, rng)


def audited_rate(
    correct: NDArray[np.bool_], size: int, rng: np.random.Generator, block_size: int | None = None
) -> float:
    """λ from checking `size` of these links at random (Chambers et al. 2009, section 4.1)."""
    share = correct[rng.choice(len(correct), size, replace=False)].mean()
    return float(min((size - 0.5) / size, max(1 / (block_size or len(correct)), share)))


def _chance_of_selection(false_rates: Array, sizes: Rows) -> Array:
    """The p that leaves the wanted share false, since a lone selected record stays correct."""
    low, high = false_rates, np.where(false_rates > 0, 1.0, 0.0)
    for _ in range(30):
        middle = (low + high) / 2
        too_few = middle * (1 - (1 - middle) ** (sizes - 1.0)) < false_rates
        low, high = np.where(too_few, middle, low), np.where(too_few, high, middle)
    return high

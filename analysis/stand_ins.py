"""Rows that subtract from an estimating function what false links are expected to add.

For any ψ(left record, right record), the pool correction solves

    Σ_i w_i [ψ(a_i, b_i) - (1 - λ_i) mean of ψ(a_i, d) over d in link i's pool] = 0.

The mean is taken over a few seeded draws, which become extra rows of negative weight.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.analysis.arrays import Array, Rows
from linkfit.analysis.partner import Partner
from linkfit.analysis.sample import Sample

MAX_DRAWS = 20
# A link gets this many draws per unit of (1 - λ), so that no draw has much weight.
DRAWS_PER_FALSE_LINK = 100


@dataclass(frozen=True)
class StandIns:
    """Left records paired with draws from their pools."""

    frame: pd.DataFrame
    # Per row: the sample's record that it belongs to, and its part of that record's pool mean.
    owner: Rows
    share: Array

    @classmethod
    def draw(cls, sample: Sample, partner: Partner, rng: np.random.Generator) -> "StandIns":
        expected = np.minimum((1 - sample.rates(partner).values) * DRAWS_PER_FALSE_LINK, MAX_DRAWS)
        # A near-certain link gets one draw only now and then, weighted up to match.
        counts = np.where(expected < 1, rng.random(len(sample)) < expected, np.ceil(expected))
        owner, donors = sample.pools(partner)[0].draw(counts.astype(np.intp), rng)
        rows = {file: rows[owner] for file, rows in sample.rows.items()} | {partner.name: donors}
        share = 1 / np.where(expected < 1, expected, counts)[owner]
        return cls(sample.data.values(sample.frame.columns, rows), owner, share)

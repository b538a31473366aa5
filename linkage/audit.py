"""Draw links for people to check."""

import numpy as np
import pandas as pd

# Keeps near-certain links in the draw, since that is where overconfidence would hide.
FLOOR = 0.02


def draw_audit_sample(links: pd.DataFrame, size: int, seed: int) -> pd.DataFrame:
    """Up to `size` links, in the order drawn, favouring those whose labels say most about λ."""
    ordered = links.sort_values("left_id")
    probability = ordered["probability"].to_numpy(float)
    weight = np.sqrt(probability * (1 - probability)) + FLOOR
    # Sorting by exponential waiting times draws without replacement, in proportion to weight.
    waits = np.random.default_rng(seed).exponential(1 / weight)
    return ordered.iloc[np.argsort(waits, kind="stable")[:size]]

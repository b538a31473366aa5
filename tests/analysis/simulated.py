"""Linked files with known false links, made without running a linkage."""

import numpy as np
import pandas as pd
from scipy.special import expit

from linkfit.analysis import LinkedData


def people(rng, n):
    year = rng.integers(1950, 1990, n)
    age, x = (1970 - year) / 10, rng.normal(size=n)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "birth_year": year,
            "age": age,
            "x": x,
            "region": rng.choice(["east", "north", "south"], n),
            "y": 1 + 2 * age + 2 * x + rng.normal(size=n),
            "ill": rng.binomial(1, expit(-0.5 + 0.5 * age + x)),
            "visits": rng.poisson(np.exp(0.2 * age + 0.5 * x)),
            "cost": rng.gamma(4, np.exp(0.2 * age + 0.5 * x) / 4),
        }
    )


def linked_files(
    seed, n=1000, doubtful=0.3, left=("age", "x", "region"), right=("y", "ill"), chances=(0.55, 0.9)
):
    """A false partner shares the birth year. Each link is correct with its stated probability."""
    rng = np.random.default_rng(seed)
    everyone = people(rng, 3 * n)
    probability = np.where(rng.random(n) < doubtful, rng.uniform(*chances, n), 1.0)
    partner = np.arange(n)
    strangers = everyone[n:].sample(frac=1, random_state=rng).groupby("birth_year")["id"].agg(list)
    for row in np.flatnonzero(rng.random(n) > probability):
        partner[row] = strangers[everyone["birth_year"][row]].pop()
    links = pd.DataFrame({"left_id": np.arange(n), "right_id": partner, "probability": probability})
    return everyone[["id", "birth_year", *left]][:n], everyone[["id", "birth_year", *right]], links


def data_of(files, **options):
    return LinkedData.from_links(*files, id="id", **{"pool_on": ["birth_year"], **options})


def assert_unbiased(estimates, truth):
    """Within 3.5 standard errors of the mean, for each column of the replicates."""
    estimates = pd.DataFrame(estimates)
    assert ((estimates.mean() - truth).abs() < 3.5 * estimates.sem()).all(), estimates.mean()


def audit_of(links, size, seed=0):
    """Simulated labels."""
    sample = links.sample(size, random_state=seed)
    return sample[["left_id", "right_id"]].assign(correct=sample.left_id == sample.right_id)

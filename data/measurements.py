"""Simulated covariates and outcomes for every model, with known effects."""

import numpy as np
import pandas as pd
from scipy.special import expit

GROUPS = 50
# By outcome: its coefficients. `age` follows birth year and `z` follows first name, which are
# linking fields.
EFFECTS: dict[str, dict[str, float]] = {
    "y": {"age": 2.0, "x": 2.0},
    "y_named": {"age": 2.0, "x": 2.0, "z": 2.0},
    "y_three": {"age": 2.0, "x": 2.0, "x2": 2.0},
    "y_grouped": {"age": 2.0, "x": 2.0},
    "y_treated": {"age": 1.0, "x": 1.0, "treated": 3.0},
    "ill": {"age": 0.7, "x": 1.0},
    "visits": {"age": 0.4, "x": 0.5},
    "cost": {"age": 0.4, "x": 0.5},
    "time": {"age": 0.5, "x": 0.7},
    "affected": {"exposed": 1.5},
}
RELATIVES_CORRELATION = 0.7


def simulate_measurements(left: pd.DataFrame, right: pd.DataFrame, seed: int) -> pd.DataFrame:
    """One row for each `person` of either file, from their birth_year and first_name.

    If the files have a `family`, relatives have similar values of x, and so similar outcomes.
    """
    rng = np.random.default_rng([seed, 2])
    known = pd.concat([left, right]).groupby("person").first()
    size = len(known)
    year = pd.to_numeric(known["birth_year"], errors="coerce")
    year = year.where(year.between(1900, 2025))
    names = pd.factorize(known["first_name"], use_na_sentinel=False)[0]
    x = rng.normal(size=size)
    if "family" in known:
        shared = rng.normal(size=known["family"].max() + 1)[known["family"]]
        x = RELATIVES_CORRELATION**0.5 * shared + (1 - RELATIVES_CORRELATION) ** 0.5 * x
    age = ((year.mean() - year) / year.std()).fillna(0)
    people = pd.DataFrame(
        {
            "age": age,
            "x": x,
            "x2": 0.5 * x + rng.normal(size=size),
            "z": rng.normal(size=size)[names],
            "school": rng.integers(0, GROUPS, size),
            "exposed": rng.binomial(1, expit(age)),
            "treated": rng.binomial(1, expit(0.5 * age + 0.5 * x)),
        }
    )

    def predictor(outcome: str) -> pd.Series:
        return sum(effect * people[term] for term, effect in EFFECTS[outcome].items())

    for outcome in ("y", "y_named", "y_three", "y_grouped", "y_treated"):
        people[outcome] = 1 + predictor(outcome) + rng.normal(size=size)
    people["y_grouped"] += rng.normal(size=GROUPS)[people["school"]]
    failure, censoring = rng.exponential(np.exp(-predictor("time"))), rng.uniform(0, 4, size)
    return people.assign(
        ill=rng.binomial(1, expit(predictor("ill") - 0.5)),
        visits=rng.poisson(np.exp(predictor("visits") + 0.5)),
        cost=rng.gamma(3, np.exp(predictor("cost")) / 3),
        time=np.minimum(failure, censoring),
        event=(failure <= censoring).astype(int),
        affected=rng.binomial(1, expit(predictor("affected") - 1)),
    )

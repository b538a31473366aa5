"""Simulated people in groups, linked with known errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from linkfit.data.exchangeable import Array, Rows, audited_rate, exchangeable_permutation

PAPER_RATES = (1.0, 0.95, 0.85, 0.75)
# The intercept, the slope, σ_u² and σ_e² of `blocked_file` by default.
PAPER_TRUTH = (2.0, 4.0, 1.0, 9.0)
# The intercept, age, x, size, σ_u² and σ_e² of `grouped_files`.
GROUPED_TRUTH = (1.0, 2.0, 2.0, 0.5, 1.0, 1.0)


def blocked_file(
    rng: np.random.Generator,
    group_of: Rows,
    block_of: Rows,
    rates: Sequence[float] | Array,
    *,
    truth: Sequence[float] = PAPER_TRUTH,
    audit_size: int = 0,
) -> pd.DataFrame:
    """An already linked file in which y, but not `true_y`, has exchangeable errors.

    With an `audit_size`, `rate` is a simulated audit's estimate wherever λ is below 1.
    """
    intercept, slope, between, within = truth
    x = rng.random(len(group_of))
    effects = rng.normal(0, np.sqrt(between), group_of.max() + 1)
    y = intercept + slope * x + effects[group_of] + rng.normal(0, np.sqrt(within), len(x))
    stated = np.array(rates, dtype=float)
    partner = exchangeable_permutation(block_of, stated, rng)
    audited = np.where(stated < 1, audit_size, 0)
    for block in np.flatnonzero(audited):
        rows = np.flatnonzero(block_of == block)
        stated[block] = audited_rate(partner[rows] == rows, audit_size, rng)
    columns = {"x": x, "y": y[partner], "true_y": y, "group": group_of, "block": block_of}
    return pd.DataFrame({**columns, "rate": stated[block_of], "audit_size": audited[block_of]})


def paper_file(rng: np.random.Generator, audit_size: int = 0) -> pd.DataFrame:
    """Samart and Chambers (2010, section 5): 50 groups, with 4 records in each of 4 blocks."""
    records = np.arange(800)
    return blocked_file(rng, records % 50, records // 200, PAPER_RATES, audit_size=audit_size)


def grouped_files(
    rng: np.random.Generator,
    records: int = 1000,
    groups: int = 50,
    *,
    doubtful: float = 0.4,
    right: Sequence[str] = ("y",),
    calibration: tuple[float, float] = (0.0, 1.0),
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A left file, a right file with the `right` columns, and their links.

    Groups are unequal, and differ in age and x. A false partner is a stranger of the same birth
    year, and a link is correct with probability expit(a + b logit p), given `calibration` (a, b).
    """
    everyone = _people(rng, 3 * records, groups)
    is_doubtful = rng.random(records) < doubtful
    probability = np.where(is_doubtful, rng.uniform(0.55, 0.95, records), 0.9999)
    correct = expit(calibration[0] + calibration[1] * logit(probability))
    false = np.flatnonzero(rng.random(records) > correct)
    years, partner = everyone["birth_year"].to_numpy(), np.arange(records)
    for year in np.unique(years[false]):
        distance = np.abs(years[records:] - year)
        strangers = records + np.flatnonzero(distance == distance.min())
        rows = false[years[false] == year]
        partner[rows] = rng.choice(strangers, len(rows), replace=len(rows) > len(strangers))
    links = {"left_id": np.arange(records), "right_id": partner, "probability": probability}
    left = everyone.drop(columns=list(right))[:records]
    return left, everyone[["id", "birth_year", *right]], pd.DataFrame(links)


def _people(rng: np.random.Generator, count: int, groups: int) -> pd.DataFrame:
    popularity = rng.uniform(0.3, 1.7, groups)
    group = rng.choice(groups, count, p=popularity / popularity.sum())
    size, effect, older, higher = rng.normal(size=(4, groups))[:, group]
    year = np.clip(np.rint(1970 + 3 * older + rng.normal(0, 7, count)), 1955, 1985).astype(int)
    age, x = (1970 - year) / 10, 0.5 * higher + rng.normal(size=count)
    *terms, between, within = GROUPED_TRUTH
    y = terms[0] + terms[1] * age + terms[2] * x + terms[3] * size
    y += np.sqrt(between) * effect + rng.normal(0, np.sqrt(within), count)
    columns = {"birth_year": year, "age": age, "x": x, "size": size, "group": group, "y": y}
    return pd.DataFrame({"id": np.arange(count), **columns})

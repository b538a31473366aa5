"""The pool-corrected linear fit on a million links, beside statsmodels' plain one.

python -m benchmarks.pool_speed [LINKS]
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.measure import isolated, timed
from benchmarks.tables import markdown

TERMS = [f"x{number}" for number in range(10)]
FORMULA = f"y ~ {' + '.join(TERMS)}"
RUNS = 3


def files(size):
    """A registry half as large again as the cohort, and about 5% false links."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(size * 3 // 2, len(TERMS))), columns=TERMS)
    people = people.assign(
        y=people.sum(axis=1) + rng.normal(size=len(people)),
        id=np.arange(len(people)),
        birth_year=rng.integers(1930, 2005, len(people)),
        sex=rng.choice(["f", "m"], len(people)),
    )
    probability = np.where(rng.random(size) < 0.2, rng.uniform(0.5, 1, size), 0.9999)
    partner, false = np.arange(size), rng.random(size) > probability
    partner[false] = size + np.arange(false.sum())
    links = pd.DataFrame({"left_id": range(size), "right_id": partner, "probability": probability})
    return people[["id", *TERMS]][:size], people[["id", "birth_year", "sex", "y"]], links


def by_statsmodels(size):
    import statsmodels.formula.api as smf

    left, right, links = files(size)
    joined = left.assign(y=right.y.to_numpy()[links.right_id])
    with timed():
        return smf.ols(FORMULA, joined).fit().params["x0"]


def by_linkfit(size):
    from linkfit.analysis import LinkedData, glm

    data = LinkedData.from_links(*files(size), id="id", pool_on=["birth_year", "sex"])
    with timed():
        return glm(FORMULA, data).params["x0"]


def by_linkfit_from_files(size):
    from linkfit.analysis import LinkedData, glm

    made = files(size)
    with timed():
        data = LinkedData.from_links(*made, id="id", pool_on=["birth_year", "sex"])
        return glm(FORMULA, data).params["x0"]


def main(size=1_000_000):
    fits = {
        "statsmodels `ols`, on the joined file": by_statsmodels,
        "linkfit `glm`, pool-corrected": by_linkfit,
        "The same, with `from_links`": by_linkfit_from_files,
    }
    rows = []
    for name, fit in fits.items():
        best = min((isolated(fit, size) for _ in range(RUNS)), key=lambda run: run.seconds)
        rows.append((name, f"{best.seconds:.2f}", f"{best.peak_gb:.2f}", f"{best.value:.3f}"))
    print(markdown(pd.DataFrame(rows, columns=["Fit", "Seconds", "Peak GB", "Slope (true: 1)"])))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

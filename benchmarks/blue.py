"""BLUE on a million records, 10 covariates and 100 blocks, beside statsmodels' plain GLM.

python -m benchmarks.blue
"""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

from benchmarks.measure import isolated, timed
from benchmarks.papers.chambers import large_population
from benchmarks.tables import markdown
from linkfit.analysis import LinkedData, glm
from linkfit.data.exchangeable import exchangeable_permutation

PEER_FAMILIES = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial}


def linked_file(family):
    rng = np.random.default_rng(0)
    frame, formula, mean, rates = large_population(rng)
    y = rng.normal(mean, 6) if family == "gaussian" else rng.binomial(1, expit(mean / 4))
    block = frame["block"].to_numpy()
    frame["y"], frame["rate"] = y[exchangeable_permutation(block, rates, rng)], rates[block]
    return frame, formula


def by_blue(family):
    frame, formula = linked_file(family)
    with timed():
        data = LinkedData.from_blocks(frame, block="block", rate="rate")
        return glm(formula, data, family=family, method="blue").table().loc["x1", "estimate"]


def by_statsmodels(family):
    """From ready arrays, which spares it the formula."""
    frame, _ = linked_file(family)
    y, x = frame["y"].to_numpy(), sm.add_constant(frame.filter(like="x").to_numpy())
    with timed():
        result = sm.GLM(y, x, family=PEER_FAMILIES[family]()).fit()
        result.conf_int()
        return result.params[1]


def main():
    rows = []
    for family, truth in {"gaussian": 1, "binomial": 0.25}.items():
        for name, fit in {"linkfit, BLUE": by_blue, "statsmodels GLM": by_statsmodels}.items():
            run = isolated(fit, family)
            figures = [f"{value:.2f}" for value in (run.seconds, run.cpu_seconds, run.peak_gb)]
            rows.append([family, name, *figures, f"{run.value:.3f} ({truth})"])
    columns = ["Family", "Fit", "Seconds", "CPU seconds", "Peak GB", "Slope (true)"]
    print(markdown(pd.DataFrame(rows, columns=columns)))


if __name__ == "__main__":
    main()

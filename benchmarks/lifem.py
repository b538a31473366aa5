"""The mixture on the LIFE-M birth and death records, beside the R package postlink.

    python -m benchmarks.lifem LIFEM.csv

The file is postlink's `lifem` data (LIFE-M; Bailey et al. 2022), saved as CSV.
"""

import sys
import warnings

import pandas as pd

from benchmarks.tables import markdown
from linkfit import LinkfitWarning
from linkfit.analysis import LinkedData, glm

FORMULA = "age_at_death ~ unit_yob + I(unit_yob**2) + I(unit_yob**3)"
POSTLINK = {
    "Intercept": "57.924",
    "Linear": "-47.797",
    "Square": "125.510",
    "Cube": "-62.178",
    "Variance": "350.8",
}


def main(path):
    warnings.simplefilter("ignore", LinkfitWarning)
    fit = glm(FORMULA, LinkedData.from_blocks(pd.read_csv(path), safe="hndlnk"), method="mixture")
    ours = [f"{value:.3f}" for value in (*fit.params, fit.scale)]
    rows = [("postlink", *POSTLINK.values()), ("linkfit", *ours)]
    print(markdown(pd.DataFrame(rows, columns=["", *POSTLINK])))


if __name__ == "__main__":
    main(sys.argv[1])

"""The papers' estimators on links that linkfit made, with simulated audits."""

import pandas as pd

from benchmarks.coverage import papers
from benchmarks.coverage.replicate import COLUMNS


def test_each_estimator_is_near_its_known_effect():
    (design,) = (each for each in papers.DESIGNS if each.name == "Synthetic, 15%")
    fits = pd.DataFrame(papers.run(design, 0, None), columns=COLUMNS)
    assert set(fits.model) == set(papers.MODELS)
    # An interval's width is about four standard errors.
    assert ((fits.estimate - fits.truth).abs() < fits.ci_high - fits.ci_low).all()

import numpy as np
import pandas as pd
import pytest

from linkfit.analysis import treatment_effect
from tests.analysis.simulated import assert_unbiased, data_of, linked_files


@pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")
def test_the_pool_corrected_treatment_effect_is_unbiased_and_its_error_is_right():
    fits = []
    for seed in range(40):
        left, right, links = linked_files(seed)
        treated = np.random.default_rng([seed, 1]).normal(size=len(right))
        treated[: len(left)] += left.x
        right = right.assign(y=right.y + 5 * (treated > 0))
        data = data_of((left.assign(w=treated[: len(left)] > 0), right, links))
        fit = treatment_effect(data, outcome="y", treatment="w", covariates="age + x")
        error = fit.variance_split()["sampling"].item() ** 0.5
        fits.append((fit.params.item(), error, fit.alternatives["naive"].params.item()))
    fits = pd.DataFrame(fits, columns=["pool", "error", "naive"])
    assert fits.naive.mean() < 4.7
    assert_unbiased(fits.pool, 5)
    assert fits.error.mean() == pytest.approx(fits.pool.std(), rel=0.3)

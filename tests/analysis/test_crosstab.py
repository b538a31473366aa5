import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import Table2x2

from linkfit import InputError, LinkfitWarning
from linkfit.analysis import two_way_table
from tests.analysis.simulated import assert_unbiased, data_of, linked_files


def files_with_exposure(seed, **options):
    left, right, links = linked_files(seed, **options)
    return left.assign(exposed=left.x > 0), right, links


def test_the_naive_table_equals_scipy_and_statsmodels():
    left, right, links = files = files_with_exposure(0)
    counts = pd.crosstab(left.exposed, right.ill[links.right_id].to_numpy())
    ours = two_way_table(data_of(files), rows="exposed", columns="ill", method="naive")
    pearson, peer = stats.chi2_contingency(counts, correction=False), Table2x2(counts)
    np.testing.assert_allclose(ours.shares, counts / 1000)
    assert ours.association.statistic == pytest.approx(pearson.statistic)
    assert ours.association.p_value == pytest.approx(pearson.pvalue)
    np.testing.assert_allclose(ours.conf_int().loc["log odds ratio"], peer.log_oddsratio_confint())


def test_the_corrected_odds_ratio_is_that_of_the_true_links():
    errors = {"naive": [], "pool": []}
    for seed in range(30):
        left, right, _ = files = files_with_exposure(seed, doubtful=0.8)
        truth = Table2x2(pd.crosstab(left.exposed, right.ill[:1000])).log_oddsratio
        for method, found in errors.items():
            table = two_way_table(data_of(files), rows="exposed", columns="ill", method=method)
            found.append(table.params["log odds ratio"] - truth)
    assert np.mean(errors["naive"]) < -0.2
    assert_unbiased(errors["pool"], 0)


def test_with_no_association_the_tests_p_values_are_uniform():
    tables = [
        two_way_table(data_of(linked_files(seed, n=600)), rows="region", columns="ill")
        for seed in range(80)
    ]
    assert tables[0].association.df == 2
    assert stats.kstest([table.association.p_value for table in tables], "uniform").pvalue > 0.001


def test_sparse_and_huge_tables_are_flagged():
    left, right, links = linked_files(1)
    data = data_of((left.assign(rare=left.id < 4), right, links))
    with pytest.warns(LinkfitWarning, match="fewer than 5 records"):
        two_way_table(data, rows="rare", columns="ill")
    with pytest.raises(InputError, match="past the limit"):
        two_way_table(data, rows="x", columns="ill")

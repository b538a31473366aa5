import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import fsolve
from scipy.special import expit

from linkfit import FitError, InputError, LinkfitWarning
from linkfit.analysis import glm
from tests.analysis.simulated import assert_unbiased, audit_of, data_of, linked_files

FORMULA = "age * x + C(region) + np.log(age + 5)"


def joined(left, right, links):
    right = right.drop(columns="birth_year").set_index("id")
    return left.join(right.loc[links.right_id].reset_index(drop=True))


@pytest.mark.parametrize(
    ("outcome", "family", "peer"), [("y", "gaussian", smf.ols), ("ill", "binomial", smf.logit)]
)
def test_the_naive_fit_equals_statsmodels(outcome, family, peer):
    files, formula = linked_files(0), f"{outcome} ~ {FORMULA}"
    ours = glm(formula, data_of(files), family=family, method="naive")
    theirs = peer(formula, joined(*files)).fit(disp=0)
    terms = theirs.params.index
    np.testing.assert_allclose(ours.params[terms], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.conf_int().loc[terms], theirs.conf_int(), rtol=1e-6)
    np.testing.assert_allclose(ours.pvalues[terms], theirs.pvalues, rtol=1e-4)


def test_with_no_false_links_the_pool_correction_is_least_squares_with_hc2_errors():
    files = linked_files(1, doubtful=0)
    ours = glm("y ~ age + x", data_of(files, rates={"0.999 to 1": 1.0}))
    theirs = smf.ols("y ~ age + x", joined(*files)).fit(cov_type="HC2")
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-9)
    np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-7)


def dense_logistic_root(left, right, links, rates, weights):
    """The estimating equation written out pair by pair."""
    strangers = right[~right.id.isin(links.right_id)]
    in_pool = left.birth_year.to_numpy()[:, None] == strangers.birth_year.to_numpy()
    pool_mean = in_pool @ strangers.ill.to_numpy() / in_pool.sum(axis=1)
    terms = np.column_stack([np.ones(len(left)), left.age, left.x])
    linked = right.ill.to_numpy()[links.right_id]

    def equation(params):
        fitted = expit(terms @ params)
        return terms.T @ (weights * (linked - fitted - (1 - rates) * (pool_mean - fitted)))

    return fsolve(equation, np.zeros(3), xtol=1e-12)


def test_the_pool_correction_solves_its_equation_written_out_pair_by_pair():
    files = linked_files(2)
    data = data_of(files)
    rates = data.links["lambda"].to_numpy()
    expected = dense_logistic_root(*files, rates, weights=rates)
    ours = glm("ill ~ age + x", data, family="binomial")
    np.testing.assert_allclose(ours.params, expected, rtol=1e-7)


def test_the_lambda_variance_matches_refits_at_nearby_calibrations():
    files = linked_files(3)
    odds = np.log(1 / (1 / files[2].probability.clip(upper=1 - 1e-4).to_numpy() - 1))
    step = 1e-4

    def slope(a, b):
        return dense_logistic_root(*files, expit(a + b * odds), weights=expit(odds))[2]

    by_a = (slope(step, 1) - slope(-step, 1)) / (2 * step)
    by_b = (slope(0, 1 + step) - slope(0, 1 - step)) / (2 * step)
    ours = glm("ill ~ age + x", data_of(files), family="binomial").variance_split()
    assert ours["lambda"]["x"] == pytest.approx((0.5 * by_a) ** 2 + (0.25 * by_b) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("left", "right"), [(("age", "x"), ("y",)), (("age", "y"), ("x",)), (("y",), ("age", "x"))]
)
def test_the_pool_correction_removes_the_bias_whichever_file_holds_a_variable(left, right):
    naive, adjusted = [], []
    for seed in range(30):
        data = data_of(linked_files(seed, left=left, right=right))
        naive.append(glm("y ~ age + x", data, method="naive").params["x"])
        adjusted.append(glm("y ~ age + x", data).params[["age", "x"]])
    assert np.mean(naive) < 1.9
    assert_unbiased(adjusted, 2)


@pytest.mark.parametrize("method", ["pool", "mixture"])
@pytest.mark.parametrize(
    ("family", "outcome", "slope"),
    [
        ("gaussian", "y", 2),
        ("binomial", "ill", 1),
        ("poisson", "visits", 0.5),
        ("gamma", "cost", 0.5),
    ],
)
@pytest.mark.parametrize("outcome_is_linked", [True, False])
def test_each_family_is_unbiased(method, family, outcome, slope, outcome_is_linked):
    own, linked = ("x", outcome) if outcome_is_linked else (outcome, "x")
    slopes = [
        glm(f"{outcome} ~ age + x", data, family=family, method=method).params["x"]
        for seed in range(12)
        for data in [data_of(linked_files(seed, doubtful=0.6, left=("age", own), right=(linked,)))]
    ]
    assert_unbiased(slopes, slope)


def test_an_audit_shrinks_the_part_of_the_variance_that_is_due_to_lambda():
    files = linked_files(4)
    without = glm("y ~ age + x", data_of(files)).variance_split()["lambda"]["x"]
    audited = glm("y ~ age + x", data_of(files, audit=audit_of(files[2], 400)))
    assert 0 < audited.variance_split()["lambda"]["x"] < without / 4


def test_a_name_that_both_files_have_means_the_left_file_unless_prefixed():
    left, right, links = linked_files(5, doubtful=0)
    data = data_of((left, right.assign(x=-left.x), links))
    assert glm("y ~ age + x", data).params["x"] > 1.8
    assert glm("y ~ age + registry_x", data, method="naive").params["registry_x"] < -1.8


def test_records_with_missing_values_are_dropped_and_counted():
    left, right, links = linked_files(6, doubtful=0)
    left = left.assign(x=left.x.mask(left.id < 30).astype("Float64"))
    with pytest.warns(LinkfitWarning, match="30 of 1,000"):
        result = glm("y ~ x", data_of((left, right, links)))
    assert (result.nobs, result.dropped) == (970, 30)


def test_yes_and_no_are_read_as_one_and_zero():
    left, right, links = linked_files(7)
    worded = right.assign(ill=right.ill.map({1: "Yes", 0: " no"}))
    fits = [glm("ill ~ x", data_of((left, r, links)), family="logistic") for r in (right, worded)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ agee", {}, InputError, 'No column "agee" in cohort or registry. Did you mean "age"'),
        ("y ~ age + birth_year", {}, FitError, "birth_year is collinear with Intercept, age"),
        ("y ~ log(x)", {}, InputError, "infinite or undefined"),
        ("y ~ x", {"family": "binomial"}, InputError, "needs y to be 0 or 1"),
        ("I(y > 0) ~ y", {"family": "binomial", "method": "naive"}, FitError, "separation"),
        ("region ~ y", {}, InputError, "must hold numbers or yes/no"),
        ("y ~ C(region, levels=['east'])", {}, InputError, "categories outside"),
        ("y ~ I((region == 'East') | (x > 0))", {}, InputError, 'Did you mean "east"'),
        ("y ~ C(region, 1)", {}, InputError, "Cannot evaluate"),
        ("y ~ x", {"method": "pol"}, InputError, 'Did you mean "pool"'),
    ],
)
def test_a_model_that_cannot_be_fitted_names_the_cause(formula, options, error, message):
    with pytest.raises(error, match=message):
        glm(formula, data_of(linked_files(8)), **options)


def test_a_plain_frame_is_refused_with_the_way_to_wrap_it():
    with pytest.raises(InputError, match=r"not DataFrame.*from_blocks"):
        glm("x ~ age", linked_files(0)[0])


def test_a_contrast_equals_the_statsmodels_t_test():
    files = linked_files(9)
    ours = glm("y ~ age + x", data_of(files), method="naive")
    total = ours.contrast({"total": {"age": 1, "x": 2}})
    theirs = smf.ols("y ~ age + x", joined(*files)).fit().t_test("age + 2 * x")
    np.testing.assert_allclose(total.conf_int(), theirs.conf_int())


def test_a_result_prints_as_text_and_as_escaped_html():
    result = glm("y ~ I(x < 1)", data_of(linked_files(10)))
    assert "I(x < 1)" in str(result.summary())
    assert "I(x &lt; 1)" in result._repr_html_()

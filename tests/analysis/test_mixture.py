import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from linkfit import LinkfitWarning
from linkfit.analysis import LinkedData, glm
from linkfit.data.exchangeable import correlated_permutations
from tests.analysis.simulated import assert_unbiased, data_of, linked_files, people


def test_with_an_unknown_rate_it_is_the_maximum_that_a_general_optimiser_finds():
    rng = np.random.default_rng(0)
    frame = people(rng, 1500).assign(safe=lambda frame: frame.id < 400)
    frame.loc[1200:, "y"] = rng.permutation(frame.y[1200:])
    marginal = stats.norm.pdf(frame.y, frame.y.mean(), frame.y.std())

    def log_likelihoods(params):
        rate = np.where(frame.safe, 1, expit(params[4]))
        mean = params[0] + params[1] * frame.age + params[2] * frame.x
        own = stats.norm.pdf(frame.y, mean, np.exp(params[3] / 2))
        return np.log(rate * own + (1 - rate) * marginal)

    best = optimize.minimize(lambda p: -log_likelihoods(p).sum(), [1, 2, 2, 0, 1]).x
    bread = np.linalg.inv(approx_hess(best, lambda p: log_likelihoods(p).sum()))
    scores = approx_fprime(best, log_likelihoods, centered=True)
    with pytest.warns(LinkfitWarning, match="estimated from the outcomes"):
        ours = glm("y ~ age + x", LinkedData.from_blocks(frame, safe="safe"))
    np.testing.assert_allclose(
        [*ours.params, ours.scale, ours.rate],
        [*best[:3], np.exp(best[3]), expit(best[4])],
        rtol=1e-5,
    )
    np.testing.assert_allclose(
        ours.cov_params(), (bread @ scores.T @ scores @ bread)[:3, :3], rtol=1e-3
    )
    assert ours.rate == pytest.approx(800 / 1100, abs=0.05)


@pytest.mark.parametrize(
    ("family", "outcome", "peer"),
    [
        ("gaussian", "y", sm.families.Gaussian()),
        ("binomial", "ill", sm.families.Binomial()),
        ("poisson", "visits", sm.families.Poisson()),
        ("gamma", "cost", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_with_no_false_links_it_equals_statsmodels(family, outcome, peer):
    frame, formula = people(np.random.default_rng(1), 500), f"{outcome} ~ age + x"
    ours = glm(formula, LinkedData.from_blocks(frame, rate=1), family=family, method="mixture")
    theirs = smf.glm(formula, frame, family=peer).fit(method="newton", cov_type="HC0")
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-4)


def test_the_lambda_variance_matches_a_refit_at_a_nearby_rate():
    rng = np.random.default_rng(2)
    frame = people(rng, 800)
    frame.loc[640:, "y"] = rng.permutation(frame.y[640:])
    fits = [
        glm(
            "y ~ age + x", LinkedData.from_blocks(frame, rate=rate, audit_size=50), method="mixture"
        )
        for rate in (0.8, 0.8001)
    ]
    slope = (fits[1].params - fits[0].params) / 0.0001
    np.testing.assert_allclose(fits[0].variance_split()["lambda"], slope**2 * 0.16 / 50, rtol=0.01)


def test_a_lambda_that_the_outcomes_contradict_raises_a_warning():
    data = data_of(linked_files(3, doubtful=1), bands=[], rates={"0 to 1": 0.99})
    with pytest.warns(LinkfitWarning, match="The outcomes suggest"):
        glm("y ~ age + x", data, method="mixture")


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_over_the_states_of_two_links_it_is_unbiased(correlation):
    slopes = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        x1 = rng.normal(size=1000)
        x2 = correlation * x1 + np.sqrt(1 - correlation**2) * rng.normal(size=1000)
        y = 1 + 3 * x1 + 2 * x2 + rng.normal(size=1000)
        shares = np.array([[0.85], [0.8], [0.7]])
        first, second = correlated_permutations(np.zeros(1000, int), *shares, rng)
        data = LinkedData.from_blocks(
            pd.DataFrame({"x1": x1, "y": y[first], "x2": x2[second]}),
            rate=0.85,
            second_rate=0.8,
            joint_rate=0.7,
            linked=["y"],
            second_linked=["x2"],
        )
        slopes.append(glm("y ~ x1 + x2", data, method="mixture").params[["x1", "x2"]])
    assert_unbiased(slopes, [3, 2])

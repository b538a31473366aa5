"""Models of a large right file see an extract of it. These tests make "large" small."""

import numpy as np
import pandas as pd
import pytest

from linkfit.analysis import LinkedData, cox, glm, missed_links, split_linkage_error
from linkfit.analysis.link_errors import extract
from linkfit.analysis.linked import extracting

pytestmark = pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")

RECORDS, LINKS, PER_POSTCODE, FALSE = 200_000, 3000, 50, 0.25
# With λ known, the intervals are narrow enough to show a bias.
KNOWN = {"id": "id", "rates": {"0.5 to 0.9": 1 - FALSE}}


def neighbours(seed=0):
    """False partners share the postcode, which y follows. So does z, and y is higher in the cohort.

    A pool that forgot the postcode would overcorrect z. One that held the cohort's own records too
    often would undercorrect the intercept.
    """
    rng = np.random.default_rng(seed)
    postcode = np.arange(RECORDS) // PER_POSTCODE
    z, x = rng.normal(size=RECORDS)[postcode], rng.normal(size=RECORDS)
    own = rng.choice(RECORDS // 2, LINKS, replace=False) * 2
    y = x + z + 4 * np.isin(np.arange(RECORDS), own) + rng.normal(0, 0.5, RECORDS)
    right = pd.DataFrame({"id": np.arange(RECORDS), "postcode": postcode.astype(str), "y": y})
    left = pd.DataFrame({"id": range(LINKS), "x": x[own], "z": z[own]})
    partner = own + (rng.random(LINKS) < FALSE)
    links = pd.DataFrame({"left_id": left.id, "right_id": partner, "probability": 1 - FALSE})
    links.attrs["compare"] = {"postcode": "code"}
    return left, right, links, links.assign(right_id=own)


@pytest.fixture
def large_is_small(monkeypatch):
    def patch():
        monkeypatch.setattr(extracting, "LARGE", 10_000)
        monkeypatch.setattr(extract, "RECORDS_SAMPLED", 4000)

    return patch


@pytest.mark.parametrize("pool_on", [None, ["postcode"]])
@pytest.mark.parametrize("reused", [False, True])
def test_a_fit_to_the_extract_is_that_to_the_whole_file(large_is_small, pool_on, reused):
    left, right, links, _ = neighbours()
    if reused:
        links.loc[0, "right_id"] = links.right_id[1]
    whole = glm("y ~ x + z", LinkedData.from_links(left, right, links, **KNOWN, pool_on=pool_on))
    large_is_small()
    data = LinkedData.from_links(left, right, links, **KNOWN, pool_on=pool_on)
    found = glm("y ~ x + z", data)
    assert len(data.partner.records) < RECORDS / 5
    assert (abs(found.params - whole.params) < whole.bse / 2).all()
    assert (abs(found.params - [4, 1, 1]) < 3 * found.bse).all()
    assert np.allclose(found.bse, whole.bse, rtol=0.1)


def test_a_sample_alone_would_be_wrong(large_is_small, monkeypatch):
    left, right, links, _ = neighbours()
    large_is_small()
    monkeypatch.setattr(extract, "DOUBTFUL_LINKS", 0)
    found = glm("y ~ x + z", LinkedData.from_links(left, right, links, **KNOWN))
    assert found.params["z"] > 1 + 3 * found.bse["z"]


def test_the_order_of_the_rows_has_no_say(large_is_small):
    left, right, links, _ = neighbours()
    large_is_small()
    first, second = (
        glm("y ~ x + z", LinkedData.from_links(left, each, links, id="id"))
        for each in (right, right[::-1])
    )
    assert first.params.equals(second.params)


def test_diagnostics_still_see_the_whole_file(large_is_small):
    left, right, links, gold = neighbours()

    def diagnosed():
        data = LinkedData.from_links(left, right, links, id="id")
        split = split_linkage_error(lambda d: glm("y ~ x", d, method="naive"), data, gold, id="id")
        return missed_links(data, ["x", "y"]), split.table

    expected = diagnosed()
    large_is_small()
    for ours, theirs in zip(diagnosed(), expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


def test_a_registry_of_deaths_gives_the_hazard_ratio_of_the_whole_file(large_is_small):
    """The registry's other people die later than the cohort, which tells false links from true."""
    rng, cohort = np.random.default_rng(0), 6000
    x = rng.normal(size=cohort)
    died = rng.exponential(20 * np.exp(-0.7 * x))
    times = np.append(died[died < 10], 10 * rng.beta(4, 1, 60_000))
    right = pd.DataFrame({"id": np.arange(len(times)), "time": times})
    false = np.flatnonzero((died >= 10) & (rng.random(cohort) < 0.15))
    left_id = np.append(np.flatnonzero(died < 10), false)
    probability = 1 - len(false) / len(left_id)
    links = pd.DataFrame({"left_id": left_id, "right_id": right.id[: len(left_id)]})
    left = pd.DataFrame({"id": range(cohort), "x": x, "end": 10.0})

    def fitted():
        scored = links.assign(probability=probability)
        data = LinkedData.from_links(left, right, scored, id="id", unlinked="no_event", missed=0)
        return cox("x", data, time="time", end="end"), len(data.partner.records)

    whole, _ = fitted()
    large_is_small()
    found, records = fitted()
    assert records < len(right) / 5
    assert abs(found.params["x"] - whole.params["x"]) < whole.bse["x"] / 4

"""Probabilities stay honest where fields depend on each other, and on degenerate files."""

import numpy as np
import pandas as pd
import pytest

from linkfit import InputError
from linkfit.data.people import simulate_people
from linkfit.linkage import evaluate, link

pytestmark = pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")
NAMES = {"first_name": "name", "last_name": "name"}
FIVE = {**NAMES, "birth_date": "date", "sex": "exact", "postcode": "code"}
RULES = [["birth_date"], ["last_name"], ["postcode", "sex"]]


def judged(files, **settings):
    linkage = link(*files, id="id", **settings)
    assert np.isfinite(linkage.links[["score", "probability"]]).all(axis=None)
    assert np.isfinite(linkage.weights[["m", "u", "weight"]]).all(axis=None)
    return linkage, evaluate(linkage, *files, id="id", truth="person")


def test_relatives_at_one_address_are_not_taken_for_one_person():
    kinds = {**NAMES, "birth_year": "exact", "sex": "exact", "postcode": "code"}
    false = expected = 0
    # One pair of files has too few false links to judge a ratio by.
    for seed in range(3):
        files = simulate_people(3000, 6000, household_size=4, name_variety=0.05, seed=seed)
        _, found = judged(files, compare=kinds, block_on=[["postcode"], list(NAMES)])
        assert found.precision > 0.97
        false, expected = false + found.false_links, expected + found.expected_false
    assert false / 1.5 < expected < 1.5 * false


def test_false_links_are_foretold_where_errors_and_gaps_cluster():
    files = simulate_people(4000, 6000, error_rate=0.25, name_variety=0.02)
    _, found = judged(files, compare=FIVE, block_on=[["birth_year"], ["last_name"]])
    assert found.false_links / 1.5 < found.expected_false < 1.5 * found.false_links


@pytest.mark.parametrize("kinds", [FIVE, NAMES])
@pytest.mark.parametrize("household_size", [1, 3])
def test_files_that_share_no_one_give_next_to_no_links(kinds, household_size):
    files = simulate_people(1500, 1500, overlap=0, name_variety=0.05, household_size=household_size)
    linkage, found = judged(files, compare=kinds)
    assert found.false_links <= 2 and linkage.warnings


@pytest.mark.parametrize("sizes", [(1, 50), (50, 1), (20, 20), (600, 600), (900, 200)])
def test_complete_overlap_is_found_at_any_size(sizes):
    _, found = judged(simulate_people(*sizes, overlap=1), compare=FIVE)
    assert found.f1 > 0.97


@pytest.mark.parametrize(
    "left_values, right_values, warning",
    [
        ("x", "x", "one value only"),
        (None, None, "every value is missing"),
        ("x", "y", "differs in"),
    ],
)
def test_a_useless_field_is_reported_and_changes_little(left_values, right_values, warning):
    left, right = simulate_people(500, 800, name_variety=0.02)
    _, without = judged((left, right), compare=FIVE, block_on=RULES)
    files = left.assign(extra=left_values), right.assign(extra=right_values)
    linkage, found = judged(files, compare=FIVE | {"extra": "name"}, block_on=RULES)
    assert any(warning in each for each in linkage.warnings)
    assert found.f1 == pytest.approx(without.f1, abs=0.01)


@pytest.mark.parametrize("columns", [["sex"], ["sex", "birth_year"]])
def test_fields_too_weak_to_tell_people_apart_give_no_confident_link(columns):
    files = simulate_people(200, 300)
    linkage, _ = judged(files, compare=dict.fromkeys(columns, "exact"))
    assert linkage.links["probability"].to_numpy().max(initial=0) < 0.9
    assert any("tell people apart" in each for each in linkage.warnings)


def test_duplicates_are_counted_whether_or_not_they_have_a_partner():
    left, right = simulate_people(800, 1000)
    assert not judged((left, right), compare=FIVE, block_on=RULES)[0].warnings
    copies = right.dropna().head(40).assign(id=lambda f: f.id + "b")
    copies.iloc[:20, copies.columns.get_loc("first_name")] += "x"
    linkage, _ = judged((left, pd.concat([right, copies])), compare=FIVE, block_on=RULES)
    assert (linkage.metrics["duplicates_left"], linkage.metrics["duplicates_right"]) == (0, 40)
    assert "About 40 of the right file's records" in linkage.warnings[0]


def test_evaluation_equals_a_case_worked_by_hand():
    left = pd.DataFrame({"id": list("abcde"), "who": [1, 2, 3, 4, None]})
    right = pd.DataFrame({"id": list("vwxyz"), "key": ["1", "2", "3", "9", None]})
    links = pd.DataFrame(
        {"left_id": list("abcde"), "right_id": list("vwxyz"), "probability": [1, 0.8, 0.4, 0.75, 1]}
    )
    found = evaluate(links, left, right, id="id", truth=("who", "key"))
    assert (found.precision, found.recall, found.f1) == pytest.approx((2 / 3,) * 3)
    assert (found.false_links, found.true_pairs, found.unjudged) == (1, 3, 1)
    assert found.expected_false == pytest.approx(0.45)
    assert found.calibration.to_numpy().tolist() == [
        ["0.3 to 0.5", 1, 0.4, 1.0],
        ["0.7 to 0.9", 2, 0.775, 0.5],
        ["0.99 to 1", 1, 1.0, 1.0],
    ]
    with pytest.raises(InputError, match="not in the left file"):
        evaluate(links, right, left, id="id", truth=("key", "who"))

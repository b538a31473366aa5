"""Neighbours, relatives and dependent fields: the probabilities hold, and decoys check them."""

import numpy as np
import pandas as pd
import pytest

from linkfit.data.households import simulate_town
from linkfit.data.panel import CHANGES, simulate_panel
from linkfit.data.people import simulate_people
from linkfit.linkage import evaluate, link

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")]
PERSON = {"first_name": "name", "last_name": "name", "birth_date": "date", "sex": "exact"}
AT_HOME = PERSON | {"postcode": "code", "address": "address"}
BY_YEAR = {"first_name": "name", "last_name": "name", "birth_year": "number", "postcode": "code"}


def judged(files, compare, **settings):
    linkage = link(*files, id="id", compare=compare, **settings)
    return linkage, evaluate(linkage, *files, id="id", truth="person")


def codes(linkage):
    return {warning.code for warning in linkage.warnings}


def foretold(count, expected):
    """Within a factor of 1.5, or two Poisson errors."""
    return expected / 1.5 < count < 1.5 * expected or abs(count - expected) < 2 * expected**0.5


@pytest.mark.parametrize(
    "compare, options",
    [
        (AT_HOME | {"address": "code"}, {}),
        (AT_HOME, {"twins": 0.5}),
        (AT_HOME, {"juniors": 0.5}),
        (BY_YEAR, {"juniors": 0.3}),
        (BY_YEAR, {"whole_households": True}),
    ],
)
def test_false_links_in_a_town_are_foretold(compare, options):
    false = expected = 0
    # One town has too few false links to judge a ratio by.
    for seed in range(2):
        linkage, found = judged(simulate_town(12_000, seed=seed, **options), compare)
        assert found.f1 > 0.95 and "decoys-disagree" not in codes(linkage)
        false, expected = false + found.false_links, expected + found.expected_false
    assert foretold(false, expected)


def test_a_move_is_one_event_though_it_changes_the_address_and_the_postcode():
    files = simulate_town(8000, juniors=0.1, moved=0.4)
    without = judged(files, BY_YEAR | {"postcode": "postcode"})[1]
    found = judged(files, BY_YEAR | {"postcode": "postcode", "address": "address"})[1]
    assert found.f1 > without.f1 - 0.003
    assert foretold(found.false_links, found.expected_false)


def test_coded_fields_that_depend_on_each_other_are_neither_errors_nor_duplicates():
    files = simulate_panel(2000)
    linkage, found = judged(files, dict.fromkeys(CHANGES, "exact"))
    assert foretold(found.false_links, found.expected_false)
    true = files[0].merge(files[1], on="person")
    m = linkage.weights.set_index(["field", "level"]).m
    for column in CHANGES:
        agree = (true[f"{column}_x"] == true[f"{column}_y"]).mean()
        assert m[column, "equal"] == pytest.approx(agree, abs=0.05)
    assert "duplicates" not in codes(linkage)


def test_decoys_count_about_as_many_false_links_as_there_are():
    files = simulate_people(4000, 8000, overlap=0.1, name_variety=0.02)
    linkage, found = judged(
        files, {"first_name": "name", "last_name": "name", "birth_year": "exact"}
    )
    decoys, error = linkage.metrics["decoy_false"], linkage.metrics["decoy_false_std_error"]
    assert found.false_links > 20
    assert abs(decoys - found.false_links) < 2 * np.hypot(error, found.false_links**0.5)


def test_decoys_expose_a_model_that_knows_nothing_of_twins_and_name_the_fields():
    kinds = PERSON | {"postcode": "code"}
    strangers = link(*simulate_people(3000, 4000, error_rate=0.1), id="id", compare=kinds).model
    linkage, found = judged(simulate_town(12_000, twins=1), None, model=strangers)
    assert found.false_links > 3 * found.expected_false
    (warning,) = (each for each in linkage.warnings if each.code == "decoys-disagree")
    assert '"last_name", "birth_date"' in warning and '"first_name"' not in warning


@pytest.mark.parametrize("seed", range(3))
def test_a_handful_of_true_pairs_does_not_upset_the_fit(seed):
    options = {"overlap": 0.005, "name_variety": 0.05, "household_size": 3, "seed": seed}
    linkage, found = judged(simulate_people(1500, 1500, **options), PERSON | {"postcode": "code"})
    assert found.recall > 0.7 and found.false_links <= 2
    assert "few-true-pairs" in codes(linkage)


@pytest.mark.parametrize(
    "options, rules",
    [
        ({"error_rate": 0.1}, [["first_name", "last_name", "birth_date"]]),
        ({"error_rate": 0.15}, [["birth_date"], ["last_name"], ["postcode"]]),
        ({"error_rate": 0.15, "name_variety": 0.02}, None),
    ],
)
def test_missed_pairs_are_estimated_within_a_factor_of_two(options, rules):
    files = simulate_people(3000, 5000, **options)
    linkage, found = judged(files, PERSON | {"postcode": "code"}, block_on=rules)
    missed = found.true_pairs * (1 - found.recall)
    assert missed / 2 < linkage.metrics["missed_pairs"] < 2 * missed


def changed_names():
    """Weak fields, and a fifth of the true pairs with another first name."""
    left, right = simulate_people(1500, 2500, name_variety=0.02)
    renamed = right.person % 5 == 0
    right.loc[renamed, "first_name"] = right.first_name[renamed].to_numpy()[::-1]
    true = left.merge(right, on="person")
    return left, right, true


@pytest.mark.parametrize("source", ["labels", "train_on"])
def test_known_pairs_bring_the_weights_closer_to_the_truth(source):
    left, right, true = changed_names()
    known = {
        "labels": pd.DataFrame({"left_id": true.id_x, "right_id": true.id_y, "correct": 1})[::2],
        "train_on": "number",
    }
    files = [f.assign(number=f.person.where(f.index % 4 > 0)) for f in (left, right)]
    kinds = {"first_name": "name", "last_name": "name"}
    named = true.dropna(subset=["first_name_x", "first_name_y"])
    agree = (named.first_name_x == named.first_name_y).mean()

    def miss(**settings):
        weights = link(*files, id="id", compare=kinds, **settings).weights
        return abs(weights.m.iloc[0] - agree)

    assert miss(**{source: known[source]}) < miss() / 2

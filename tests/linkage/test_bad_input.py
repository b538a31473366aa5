"""Faults are refused with their place and the next step; doubts become warnings."""

import subprocess
import sys

import pytest

from linkfit import InputError, LinkfitWarning
from linkfit.data.people import simulate_people
from linkfit.linkage import LinkSettings, link

LEFT, RIGHT = simulate_people(100, 120, error_rate=0)
GOOD = {
    "left": LEFT,
    "right": RIGHT,
    "id": "id",
    "compare": {"first_name": "name", "last_name": "name", "birth_date": "date", "sex": "exact"},
    "block_on": [["postcode"]],
}


@pytest.mark.parametrize(
    "change, message",
    [
        ({"compare": {"lastname": "name"}}, 'left file has no column "lastname". Did you mean'),
        ({"compare": {"sex": "exactly"}}, 'compare.sex: no kind .* Did you mean "exact"'),
        ({"compare": {"sex": {"kind": "exact", "thresholds": [1]}}}, "takes no thresholds"),
        ({"compare": {"sex": {"kind": "name", "thresholds": [90]}}}, "between 0 and 1"),
        ({"compare": {"sex": {"kind": "exact", "rigth": "s"}}}, 'Did you mean "right"'),
        ({"compare": {}}, "at least one column"),
        ({"block_on": ["postcode"]}, "block_on: give a list of rules"),
        ({"block_on": [["prefx(last_name)"]]}, 'block_on: no derived key .* mean "prefix"'),
        ({"block_on": [["year(last_name)"]]}, "compared as a date"),
        ({"block_on": [["neighbours(last_name, 4)"]]}, "odd window"),
        ({"compare": {"sex": {"kind": "name", "swapped_with": "x"}}}, "not another column"),
        ({"memory_limit": "lots"}, "memory_limit"),
        ({"candidates": [(1, 2)]}, "give a recordlinkage index"),
        ({"model": "no such file"}, "Cannot read the model"),
        ({"scorring": "classic"}, 'Did you mean "scoring"'),
        ({"id": ["id"]}, "one column name, or a pair"),
        ({"left": "cohort.csv"}, "give a pandas DataFrame"),
        ({"left": LEFT.head(0)}, "no records"),
        ({"left": LEFT.assign(id=LEFT.id.shift())}, "ID is missing in 1 of 100"),
        ({"right": RIGHT.assign(id=RIGHT.sex)}, "right file.* ID is repeated in 118"),
        ({"left": LEFT.assign(birth_date="03/07/1950")}, "not dates with the year first"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(InputError, match=message):
        link(**GOOD | change)


@pytest.mark.parametrize(
    "right, message",
    [
        (RIGHT.assign(birth_date=None), "every value is missing"),
        (RIGHT.assign(first_name=None), "every value is missing"),
        (RIGHT.assign(sex=RIGHT.sex.map({"F": 1, "M": 2})), '"sex" differs in'),
        (RIGHT.assign(birth_date=["soon", *RIGHT.birth_date[1:]]), "1 of 120 values are not dates"),
    ],
)
def test_a_spoilt_column_is_reported_and_the_rest_still_link(right, message):
    with pytest.warns(LinkfitWarning, match=message):
        links = link(**GOOD | {"right": right}).links
    assert (links.probability > 0.5).sum() == 70


def test_a_column_that_is_empty_in_both_files_is_no_obstacle():
    empty = {"left": LEFT.assign(birth_date=None), "right": RIGHT.assign(birth_date=None)}
    with pytest.warns(LinkfitWarning, match="every value is missing"):
        assert (link(**GOOD | empty).links.probability > 0.5).sum() == 70


@pytest.mark.parametrize("scoring", ["default", "classic", "jaro_winkler"])
def test_no_candidate_pairs_give_no_links_and_say_why(scoring):
    with pytest.warns(LinkfitWarning) as caught:
        linkage = link(**GOOD | {"right": RIGHT.assign(postcode="none"), "scoring": scoring})
    assert linkage.links.empty and linkage.candidate_pairs == 0
    assert '"postcode" finds no pairs' in str(caught[0].message)


def test_settings_name_each_files_columns_and_survive_json():
    compare = {"born": {"kind": "date", "right": "dob"}, "sex": "exact"}
    settings = LinkSettings(compare=compare, block_on=[["born", "town"]], scoring="classic")
    assert settings.left_columns() == ["born", "sex", "town"]
    assert settings.right_columns() == ["dob", "sex", "town"]
    assert settings.right_kinds() == {"dob": "date", "sex": "exact", "town": "exact"}
    assert settings.date_columns() == (["born"], ["dob"])
    assert settings.assignment == "many_to_one"
    assert LinkSettings.model_validate_json(settings.model_dump_json()) == settings


def test_settings_load_without_the_numerical_libraries():
    script = "import sys; from linkfit.linkage import LinkSettings; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"

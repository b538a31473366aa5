"""A large right file is linked by shards. These tests make "large" small."""

import numpy as np
import pandas as pd
import pytest

from linkfit import InputError
from linkfit.data.people import simulate_people
from linkfit.errors import code_of
from linkfit.linkage import evaluate, link
from linkfit.linkage.records.columns import cleaned_values
from linkfit.linkage.shards import linking, survey, tally
from linkfit.linkage.spec.fields import fields_of
from linkfit.linkage.spec.settings import LinkSettings

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")]

COMPARE = {
    "first_name": "name",
    "last_name": "name",
    "birth_date": "date",
    "sex": "exact",
    "postcode": "code",
}
RULES = [["birth_date"], ["phonetic(last_name)", "sex"], ["postcode"]]


@pytest.fixture(scope="module")
def files():
    """Each fault is in some shards only, so that no shard could judge it alone."""
    left, right = simulate_people(500, 3000, name_variety=0.02, household_size=2)
    right = pd.concat([right, right[:150].assign(id=right.id + "x")], ignore_index=True)
    right.loc[:300, "birth_date"] = right.birth_date.str[:4] + "-01-01"
    right.loc[2500::3, "last_name"] = right.last_name.str[:4] + " " + right.last_name.str[4:]
    right.loc[1500:1600, "first_name"] = right.first_name + ";Bill"
    right.loc[:2000, "postcode"] = right.postcode.str.lstrip("0")
    left.loc[::20, "first_name"] = "William"
    return left.assign(postcode=left.postcode.str.lstrip("0")), right


@pytest.fixture
def by_shards(monkeypatch):
    def linked(left, right, shard, sampled=None, **settings):
        with monkeypatch.context() as patched:
            patched.setattr(linking, "SHARD_RECORDS", shard)
            patched.setattr(survey, "RECORDS_SAMPLED", sampled or len(right))
            return link(left, right, id="id", **{"compare": COMPARE} | settings)

    return linked


def assert_same(found, expected):
    for name in ("links", "agreement", "candidates", "weights", "rules"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), rtol=1e-9)
    assert found.metrics == pytest.approx(expected.metrics)
    assert (found.candidate_pairs, found.warnings) == (expected.candidate_pairs, expected.warnings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"block_on": RULES, "assignment": "many_to_one", "seed": 4},
        {
            "block_on": RULES,
            "compare": COMPARE | {"first_name": {"kind": "name", "separator": ";"}},
        },
        {"block_on": RULES, "train_on": "person"},
        {"block_on": RULES, "person": ("birth_date", None)},
        {"block_on": RULES, "scoring": "classic"},
        {"block_on": RULES, "scoring": "jaro_winkler"},
        {"block_on": [["neighbours(last_name, 5)", "sex"], ["neighbours(birth_date)"]]},
        {
            "block_on": [["neighbours(postcode, 3)"], ["neighbours(postcode, 7)", "birth_date"]],
            "compare": COMPARE | {"postcode": "number"},
        },
    ],
    ids=[
        *("automatic", "many_to_one", "several values", "train_on", "people on the left"),
        *("classic", "jaro_winkler", "neighbours", "neighbouring numbers"),
    ],
)
def test_with_the_whole_file_as_its_sample_shards_give_the_links_of_one_piece(
    files, by_shards, settings
):
    expected = link(*files, id="id", **{"compare": COMPARE} | settings)
    assert "padded-dates" in map(code_of, expected.warnings)
    assert_same(by_shards(*files, 700, **settings), expected)


@pytest.mark.parametrize("block_on", [None, RULES[:1]])
@pytest.mark.parametrize("kind", [int, float, str])
def test_given_pairs_are_found_in_their_shards(files, by_shards, block_on, kind):
    left, right = files[0], files[1].assign(id=np.arange(len(files[1])).astype(kind))
    pairs = left.merge(right.assign(row=range(len(right))), on="postcode")
    given = {"candidates": pd.DataFrame({"left_id": pairs.id_x, "right_id": pairs.row})}
    expected = link(left, right, id="id", compare=COMPARE, block_on=block_on, **given)
    assert_same(by_shards(left, right, 700, block_on=block_on, **given), expected)
    given["candidates"].loc[5, "right_id"] = 99_999
    with pytest.raises(InputError, match=r'1 of .* not in the right file, the first being "99999"'):
        by_shards(left, right, 700, **given)


def test_a_persons_rows_are_gathered_from_all_the_shards(by_shards):
    left, people = simulate_people(500, 1200, name_variety=0.02)
    rng = np.random.default_rng(0)
    right = people.sample(3000, replace=True, random_state=rng).reset_index(drop=True)
    right = right.assign(patient=right.id, id=[f"e{row}" for row in right.index])
    right.loc[::7, "last_name"] = rng.permutation(right.last_name[::7])
    right.loc[::90, "patient"], right.loc[1::100, "patient"] = "unknown", None
    pairs = left.merge(right, on="person")[::3]
    labels = pd.DataFrame({"left_id": pairs.id_x, "right_id": pairs.id_y, "correct": 1})
    settings = {"block_on": RULES, "person": (None, "patient"), "labels": labels}
    expected = link(left, right, id="id", compare=COMPARE, **settings)
    assert "person-has-many-values" in map(code_of, expected.warnings)
    assert_same(by_shards(left, right, 700, **settings), expected)


def test_labels_and_a_saved_model_act_as_they_do_on_one_piece(files, by_shards):
    first = link(*files, id="id", compare=COMPARE, block_on=RULES)
    labels = first.links[::5].assign(correct=lambda links: links.probability > 0.9)
    for given in ({"labels": labels}, {"model": first.model}):
        expected = link(*files, id="id", compare=COMPARE, block_on=RULES, **given)
        assert_same(by_shards(*files, 1100, block_on=RULES, **given), expected)


def test_links_depend_on_neither_the_cuts_nor_the_order_of_the_rows(files, by_shards):
    left, right = files
    expected = by_shards(left, right, 1600, sampled=800)
    assert_same(by_shards(left, right.sort_values("last_name"), 450, sampled=800), expected)


def test_a_small_sample_links_as_well_and_scales_its_counts_to_the_whole_file(by_shards):
    left, right = simulate_people(1500, 24_000, name_variety=0.1, seed=2)
    right = pd.concat([right, right[:3000].assign(id=right.id + "x")], ignore_index=True)
    whole = link(left, right, id="id", compare=COMPARE, block_on=RULES)
    found = by_shards(left, right, 9000, sampled=4000, block_on=RULES)
    f1 = [evaluate(each, left, right, id="id", truth="person").f1 for each in (found, whole)]
    assert f1[0] == pytest.approx(f1[1], abs=0.005)
    assert found.rules.equals(whole.rules)
    # About 900 of the sample's records have a duplicate, so three standard errors are a tenth.
    assert found.metrics["duplicates_right"] == pytest.approx(3000, rel=0.1)


def test_a_code_that_the_sample_happens_not_to_share_is_still_blocked_on(by_shards):
    numbers = np.random.default_rng(0).choice(10**9, 20_000, replace=False).astype(str)
    right = pd.DataFrame({"id": range(20_000), "number": numbers, "sex": ["f", "m"] * 10_000})
    compare = {"number": "exact", "sex": "exact"}
    found = by_shards(right[:30], right, 7000, sampled=20, compare=compare, pair_budget=1000)
    assert list(found.links.right_id) == list(range(30))


def test_a_record_of_any_shard_can_be_explained(files, by_shards):
    left, right = files
    whole = link(left, right, id="id", compare=COMPARE, block_on=RULES)
    found = by_shards(left, right, 700, block_on=RULES)
    for pair in ([whole.links.left_id[0]], [left.id[0], right.id.iloc[-1]]):
        assert repr(found.explain(*pair)) == repr(whole.explain(*pair))
    with pytest.raises(InputError, match='right file has no record "nobody"'):
        found.explain(left.id[0], "nobody")


def test_faults_are_judged_over_the_whole_file(files, by_shards):
    left, right = files
    dates = right.birth_date.where(right.index >= 700, "soon")
    warnings = by_shards(left, right.assign(birth_date=dates), 700, block_on=RULES).warnings
    assert any(f"700 of {dates.count():,} values are not dates" in each for each in warnings)
    with pytest.raises(InputError, match="repeated in 1 of 3,150 records, first in record 3,150"):
        by_shards(left, right.assign(id=[*right.id[:-1], right.id[0]]), 700)
    with pytest.raises(InputError, match='The rule "sex" gives'):
        by_shards(left, right, 700, sampled=300, block_on=[["sex"]], max_pairs=500_000)


def test_counts_are_those_of_pandas_and_values_seen_once_are_not_listed(tmp_path):
    settings = LinkSettings(compare={"name": "name"})
    (field,) = fields_of(settings)
    shards = [["Ann", "Ann Lee", "Bo", None], ["annlee", "Cy", "ann", "Ann Marie"]]
    left, *right = (
        cleaned_values(pd.DataFrame({"name": names}), field, "l")
        for names in (["Di", "Bo"], *shards)
    )
    counted = tally.Tally.of(field, left, right, settings, tmp_path)
    values, _ = left.coded([left, *right])
    encoded = counted.encoded(field, values, {})
    expected = pd.Series(["ann", "annlee", "bo", "annlee", "cy", "ann", "annmarie"]).value_counts()
    assert list(encoded.whole.values.of_value) == [expected.get(v, 0) for v in values.to_pylist()]
    assert list(encoded.whole.stems.of_value) == [5, 5, 5, 1, 1, 0]
    assert "cy" not in counted.values.table["text"].to_pylist()

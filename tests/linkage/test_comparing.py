"""Cleaning and levels, against hand-worked cases, jellyfish and recordlinkage."""

from datetime import date
from itertools import product

import jellyfish
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import recordlinkage

from linkfit.linkage import LinkSettings
from linkfit.linkage.compare import screening
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.pipeline.preparing import prepare


def compare(left, right, **settings):
    """The label of each field's level, for every candidate pair of IDs."""
    prepared, ids = prepare(left, right, ("id", "id"), LinkSettings(**settings), seed=0)
    pairs = Pairs.gather(batch for _, batch in prepared.compare(np.ones(len(left), dtype=bool)))
    levels = {
        field.left: np.array(field.labels)[field.levels(pairs.pattern)]
        for field in prepared.records.fields
    }
    index = pd.MultiIndex.from_arrays([ids["l"][pairs.left], ids["r"][pairs.right]])
    return pd.DataFrame(levels, index=index).sort_index()


def every_pair(values, kind):
    frame = pd.DataFrame({"id": range(len(values)), "value": values})
    return list(compare(frame, frame, compare={"value": kind})["value"])


HAND_WORKED = {
    "name": [
        ("Müller", "MULLER", "equal"),
        ("Mu\u0308ller", "Müller", "equal"),
        ("Müller", "MUELLER", "Jaro-Winkler ≥ 0.88"),
        ("O'Neil", " ONeil", "equal"),
        ("Łukasz", "Lukasz", "equal"),
        ("Иванов", "ИВАНОВ", "equal"),
        ("王伟", "王伟", "equal"),
        ("王伟", "李娜", "different"),
        ("राम", "रमा", "different"),
        ("J.", "Jennifer", "initial"),
        ("K", "Jennifer", "different"),
        ("Philip", "Fyllyp", "sounds alike"),
        ("Unknown", "UNKNOWN", "missing"),
        ("-", "-", "missing"),
        (None, "Ann", "missing"),
    ],
    "date": [
        ("1950-03-07", pd.Timestamp("1950-03-07 14:30"), "equal"),
        (19500307, date(1950, 3, 7), "equal"),
        ("1950/3/7", "1950-03-07T00:00:00", "equal"),
        ("1950-03-07", "1950-07-03", "day and month swapped"),
        ("1950-03-07", "1950-13-07", "one digit off"),
        ("1950-03-07", "1951-03-07", "one digit off"),
        ("1949-12-31", "1950-01-02", "within 3 days"),
        ("1950-03-07", "1950-03-21", "day or month differs"),
        ("1950-03-07", "1961-03-07", "year differs"),
        ("1950-03-07", "1950-04-08", "year only"),
        ("1950-03-07", 1950, "same year, rest unknown"),
        ("1950-03-07", "1951-04-08", "different, within 15 years"),
        ("1950-03-07", "1966-04-08", "different"),
        (pd.NaT, "1950-03-07", "missing"),
        ("0000-00-00", "0000-00-00", "missing"),
    ],
    "code": [
        ("SW1A 1AA", "sw1a1aa", "equal"),
        ("00712", "00713", "edit distance ≤ 1"),
        ("00712", "00721", "edit distance ≤ 1"),
        ("00712", "00799", "different"),
        ("1100712", "1100799", "edit distance ≤ 2"),
        ("00712", "99999", "different"),
    ],
    "postcode": [("SW1A 1AA", "SW1P 3BU", "same first 3 characters"), ("N1", "E2", "different")],
    "geo": [
        ("52.37, 4.89", "52.375 4.89", "within 1 km"),
        ("0, 179.99", "0, -179.99", "within 10 km"),
    ],
    "number": [
        (1950.0, "1950", "equal"),
        ("72.50", 72.5, "equal"),
        (1.2, 2.2, "difference ≤ 1"),
        (1950, 1954, "difference ≤ 5"),
        (1950, 1961, "different"),
        (np.nan, np.nan, "missing"),
    ],
    "exact": [
        (1950.0, 1950, "equal"),
        ("1950.0", "1950", "equal"),
        ("f ", "F", "equal"),
        ("A+", "A-", "different"),
        ("", "", "missing"),
        (-99.0, -99, "missing"),
    ],
}


@pytest.mark.parametrize("kind", HAND_WORKED)
def test_hand_worked_pairs_fall_in_their_levels(kind):
    *sides, expected = zip(*HAND_WORKED[kind], strict=True)
    left, right = (
        pd.DataFrame({"id": range(len(values)), "value": pd.Series(values, dtype=object)})
        for values in sides
    )
    settings = {"compare": {"value": kind}, "block_on": [["id"]], "missing": ["unknown", -99]}
    assert list(compare(left, right, **settings)["value"]) == list(expected)


def random_words(alphabet, longest, count=150):
    rng = np.random.default_rng(0)
    return ["".join(rng.choice(list(alphabet), rng.integers(2, longest))) for _ in range(count)]


# Few letters make many near pairs. In the third, the letters share bits of the mask.
@pytest.mark.parametrize("alphabet", ["abc", "abcdefg", "a1qбс王"])
@pytest.mark.parametrize("cuts", [[0.8, 0.88, 0.95], [0.6, 0.75], [0.9]])
def test_cheap_bounds_lose_no_pair_that_jellyfish_finds_similar(alphabet, cuts):
    words = random_words(alphabet, 10)
    similarity = [jellyfish.jaro_winkler_similarity(*pair) for pair in product(words, words)]
    labels = ["different", *(f"Jaro-Winkler ≥ {cut}" for cut in cuts), "equal"]
    found = every_pair(words, {"kind": "name", "thresholds": cuts})
    assert [level.replace("sounds alike", "different") for level in found] == [
        labels[at] for at in np.digitize(np.round(similarity, 10), [*cuts, 1])
    ]


@pytest.mark.parametrize("alphabet", ["12", "1234"])
def test_cheap_bounds_lose_no_pair_within_the_edit_distance(alphabet):
    def level(a, b):
        edits = jellyfish.damerau_levenshtein_distance(a, b)
        near = edits == 1 or (edits == 2 and max(len(a), len(b)) >= 6)
        return f"edit distance ≤ {edits}" if near else "different" if edits else "equal"

    codes = random_words(alphabet, 9)
    # Slips of one long code, on both sides of the characters that the screen looks at.
    slips = [(at, cut, new) for at in range(4, 11) for cut in (0, 1) for new in ("", "9")]
    long = ["12345678123"[:at] + new + "12345678123"[at + cut :] for at, cut, new in slips]
    codes += [*long, *(code[1::-1] + code[2:] for code in long), *("王" + code for code in long)]
    assert every_pair(codes, "code") == [level(*pair) for pair in product(codes, codes)]


def test_the_screen_of_dates_changes_no_level(monkeypatch):
    days = ("00", "01", "02", "11", "12", "31")
    dates = [f"{y}-{m}-{d}" for y in (1949, 1950, 1959, 1966) for m in days[1:5] for d in days]
    dates += ["1950", "1951", "1953", "1966"]
    screened = every_pair(dates, "date")
    monkeypatch.setitem(screening.SCREENS, "date", lambda left, *_: np.ones(len(left), bool))
    assert every_pair(dates, "date") == screened
    assert len(set(screened)) == 14


@pytest.mark.parametrize("kind", ["qgram", "cosine", "smith_waterman"])
def test_borrowed_measures_equal_those_of_recordlinkage(kind):
    streets = ["12 high street", "12 high st", "high street 12", "9 mill lane", "9 mil lane", "x"]
    frame = pd.DataFrame({"value": streets})
    pairs = recordlinkage.Index().full().index(frame, frame)
    measure = recordlinkage.Compare().string("value", "value", method=kind)
    expected = measure.compute(pairs, frame, frame)[0] >= 0.7
    found = every_pair(streets, {"kind": kind, "thresholds": [0.7]})
    assert [level != "different" for level in found] == list(expected)
    assert len(streets) < expected.sum() < len(pairs)


def test_distances_on_the_globe_equal_those_of_recordlinkage():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lat": rng.normal(60, 0.1, 40), "lon": rng.normal(0, 0.1, 40)})
    pairs = recordlinkage.Index().full().index(frame, frame)
    measure = recordlinkage.Compare().geo("lat", "lon", "lat", "lon", "step", offset=8)
    expected = measure.compute(pairs, frame, frame)[0] == 1
    how = {"kind": "geo", "longitude": "lon", "thresholds": [8]}
    found = compare(*[frame.reset_index(names="id")] * 2, compare={"lat": how})["lat"]
    apart = pairs.get_level_values(0) != pairs.get_level_values(1)
    assert list(found[apart] != "different") == list(expected[apart])


def test_a_slip_of_the_pen_is_told_from_another_common_name():
    names = ["Christa"] * 2 + ["Christel"] * 2 + ["Chrisga"]
    assert every_pair(names, "name")[1:5:3] == ["equal", "Jaro-Winkler ≥ 0.94"]
    assert every_pair(names, "name")[2] == "alike, but both common"


@pytest.mark.parametrize("how", ["name", "full_name", {"kind": "name", "separator": " "}])
def test_text_in_an_arrow_dictionary_is_compared_as_text_is(how):
    names = ["Ann Lee", None, "ANN LEE", "Anne Lee", "Bo Li"]
    coded = pa.array([*names, "Unused Name"]).dictionary_encode()[:-1]
    frames = [
        pd.DataFrame({"id": range(5), "name": each})
        for each in (names, pd.arrays.ArrowExtensionArray(coded))
    ]
    expected, found = (compare(each, each, compare={"name": how}) for each in frames)
    assert found.equals(expected)


def test_swapped_names_count_once():
    left = pd.DataFrame({"id": [1, 2, 3], "given": "James", "middle": "Al", "family": "Morrison"})
    right = left.assign(given=["Morrison", "Morison", "Morrison"], family=["James", "James", "Li"])
    kinds = dict.fromkeys(["given", "middle", "family"], "name")
    found = compare(left, right, compare=kinds, block_on=[["id"]])
    assert list(found["given"]) == ["names swapped", "names swapped", "different"]
    assert list(found["family"]) == ["missing", "missing", "different"]


def test_codes_agree_when_one_file_has_lost_its_leading_zeros():
    left = pd.DataFrame({"id": [1, 2], "zip": ["01234", "51234"]})
    found = compare(left, left.astype(int), compare={"zip": "postcode"}, block_on=[["id"]])
    assert list(found["zip"]) == ["equal", "equal"]

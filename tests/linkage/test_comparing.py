"""Cleaning, blocking and levels, against hand-worked cases, jellyfish and recordlinkage."""

from datetime import date

import jellyfish
import numpy as np
import pandas as pd
import pytest
import recordlinkage

from linkfit.data.people import simulate_people
from linkfit.linkage import LinkSettings, stages
from linkfit.linkage.fields import fields_of


def compare(left, right, folder, **settings):
    """The label of each field's level, for every candidate pair of IDs."""
    settings = LinkSettings(**settings)
    prepared, compared = folder / "prepared", folder / "compared"
    prepared.mkdir()
    compared.mkdir()
    stages.prepare(left, right, ("id", "id"), settings, prepared, seed=0)
    stages.compare_partition(prepared, settings, 0, 1, compared)
    pairs = pd.read_parquet(compared / stages.PAIRS)
    ids = [
        pd.read_parquet(prepared / f"{side}_ids.parquet")["id"][pairs[f"{side[0]}_row"]]
        for side in ("left", "right")
    ]
    levels = {
        field.left: np.array(field.labels)[field.levels(pairs["pattern"].to_numpy())]
        for field in fields_of(settings)
    }
    return pd.DataFrame(levels, index=pd.MultiIndex.from_arrays(ids)).sort_index()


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
        ("Unknown", "UNKNOWN", "missing"),
        ("-", "-", "missing"),
        (None, "Ann", "missing"),
    ],
    "date": [
        ("1950-03-07", pd.Timestamp("1950-03-07 14:30"), "equal"),
        (19500307, date(1950, 3, 7), "equal"),
        ("1950/3/7", "1950-03-07T00:00:00", "equal"),
        ("1950-03-07", "1950-07-03", "day and month swapped"),
        ("1950-03-07", "1950-13-07", "day or month differs"),
        ("1950-03-07", "1951-03-07", "year differs"),
        ("1950-03-07", "1950-04-08", "different"),
        (pd.NaT, "1950-03-07", "missing"),
        ("0000-00-00", "0000-00-00", "missing"),
    ],
    "code": [
        ("SW1A 1AA", "sw1a1aa", "equal"),
        ("00712", "00713", "edit distance ≤ 1"),
        ("00712", "712", "edit distance ≤ 2"),
        ("00712", "99999", "different"),
    ],
    "number": [
        (1950.0, "1950", "equal"),
        ("72.50", 72.5, "equal"),
        (1.2, 2.2, "difference ≤ 1"),
        (1950, 1952, "different"),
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
def test_hand_worked_pairs_fall_in_their_levels(kind, tmp_path):
    *sides, expected = zip(*HAND_WORKED[kind], strict=True)
    left, right = (
        pd.DataFrame({"id": range(len(values)), "value": pd.Series(values, dtype=object)})
        for values in sides
    )
    settings = {"compare": {"value": kind}, "block_on": [["id"]], "missing": ["unknown", -99]}
    assert list(compare(left, right, tmp_path, **settings)["value"]) == list(expected)


def test_name_and_code_levels_agree_with_jellyfish(tmp_path):
    left, right = (
        frame.dropna() for frame in simulate_people(150, 150, error_rate=0.3, name_variety=0.02)
    )
    kinds = {"last_name": {"kind": "name", "thresholds": [0.7, 0.9]}, "postcode": "code"}
    found = compare(left, right, tmp_path, compare=kinds, block_on=[["sex"]])
    pairs = left.merge(right, on="sex").sort_values(["id_x", "id_y"])
    names = zip(pairs.last_name_x.str.lower(), pairs.last_name_y.str.lower(), strict=True)
    similarity = np.round([jellyfish.jaro_winkler_similarity(*pair) for pair in names], 10)
    labels = ["different", "Jaro-Winkler ≥ 0.7", "Jaro-Winkler ≥ 0.9", "equal"]
    assert list(found["last_name"]) == [labels[i] for i in np.digitize(similarity, [0.7, 0.9, 1])]
    edits = map(jellyfish.levenshtein_distance, pairs.postcode_x, pairs.postcode_y)
    labels = ["equal", "edit distance ≤ 1", "edit distance ≤ 2", "different"]
    assert list(found["postcode"]) == [labels[min(count, 3)] for count in edits]


def test_candidates_and_their_counts_equal_those_of_recordlinkage(tmp_path):
    left, right = simulate_people(300, 400, error_rate=0.2, name_variety=0.01)
    rules = [["birth_year", "sex"], ["last_name"], ["postcode", "first_name"]]
    indexed = [frame.set_index("id") for frame in (left, right)]
    expected = [set(recordlinkage.Index().block(rule).index(*indexed)) for rule in rules]
    right = right.rename(columns={"last_name": "surname"})
    settings = {"compare": {"last_name": {"kind": "name", "right": "surname"}}, "block_on": rules}
    assert list(compare(left, right, tmp_path, **settings).index) == sorted(set().union(*expected))
    counted = stages.count_pairs(left, right, LinkSettings(**settings))
    assert list(counted["pairs"]) == [len(pairs) for pairs in expected]

"""Probabilities and assignment, against enumeration of every matching."""

from itertools import product

import numpy as np
import pytest

from linkfit.linkage.model.matching import Rivalry, assign, outclassed
from linkfit.linkage.model.strangers import value_frequencies
from linkfit.linkage.records.counts import Counts


def enumerated(left, right, odds, one_to_one):
    total, containing = 0.0, np.zeros(len(odds))
    for chosen in map(np.array, product([False, True], repeat=len(odds))):
        sides = (left, right) if one_to_one else (left,)
        if all(len(set(side[chosen])) == chosen.sum() for side in sides):
            total += odds[chosen].prod()
            containing += chosen * odds[chosen].prod()
    return containing / total


@pytest.mark.parametrize("one_to_one", [True, False])
@pytest.mark.parametrize("scale", [1, 1e20])
def test_probabilities_are_exact_where_pairs_form_no_cycle(one_to_one, scale):
    left, right = np.array([0, 0, 1, 1, 2, 3, 3, 4]), np.array([0, 1, 1, 2, 1, 2, 3, 4])
    odds = np.array([0.5, 30 * scale, 8 * scale, 2, 11, 0.1, 4, 1])
    found = Rivalry(left, right, one_to_one=one_to_one).probabilities(odds, sweeps=50)
    assert found == pytest.approx(enumerated(left, right, odds, one_to_one), rel=1e-5)


def test_two_namesakes_in_each_file_get_even_chances():
    left, right, odds = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.full(4, 1e6)
    found = Rivalry(left, right, one_to_one=True).probabilities(odds, sweeps=50)
    assert found == pytest.approx(enumerated(left, right, odds, True), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_probabilities_are_exact_on_small_cycles(seed):
    left, right = np.array([0, 0, 1, 1, 1, 2, 2, 3, 4, 4]), np.array([0, 1, 0, 1, 2, 1, 2, 2, 3, 4])
    odds = 1e5 * np.random.default_rng(seed).lognormal(size=len(left))
    found = Rivalry(left, right, one_to_one=True).final(odds)
    assert found == pytest.approx(enumerated(left, right, odds, True), abs=1e-4)


def test_twins_who_differ_a_little_are_not_told_apart_for_certain():
    left, right, odds = (
        np.array([0, 0, 1, 1]),
        np.array([0, 1, 0, 1]),
        1e30 * np.array([2, 1, 1, 2]),
    )
    assert Rivalry(left, right, one_to_one=True).final(odds) == pytest.approx([0.8, 0.2, 0.2, 0.8])


def test_a_pair_is_outclassed_only_by_a_partner_that_no_rival_can_take():
    left, right = np.array([0, 0, 1, 1, 2]), np.array([0, 1, 2, 3, 2])
    odds = np.array([1e9, 10, 1e9, 10, 1e9])
    assert list(outclassed(left, right, odds, 1e-4, one_to_one=True)) == [0, 1, 0, 0, 0]


def test_assignment_equals_taking_free_pairs_one_at_a_time():
    rng = np.random.default_rng(0)
    left, right, order = (
        rng.integers(40, size=300),
        rng.integers(30, size=300),
        rng.permutation(300),
    )
    expected = []
    for pair in order:
        if left[pair] not in left[expected] and right[pair] not in right[expected]:
            expected.append(pair)
    assert sorted(assign(left, right, order, one_to_one=True)) == sorted(expected)


def test_a_value_seen_once_is_not_taken_to_be_as_common_as_its_count():
    right = np.random.default_rng(0).integers(50_000, size=10_000)
    seen_once = np.flatnonzero(np.bincount(right) == 1)
    counts = Counts.of(np.bincount(right, minlength=50_000))
    assert value_frequencies(counts)[seen_once] == pytest.approx(1 / 50_000, rel=0.1)

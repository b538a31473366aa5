"""Probabilities and assignment, against enumeration of every matching."""

from itertools import product

import numpy as np
import pytest

from linkfit.linkage.matching import Rivalry, assign
from linkfit.linkage.model import value_frequencies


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
    assert value_frequencies(seen_once, right) == pytest.approx(1 / 50_000, rel=0.1)

"""Cheap tests that every pair of near values passes, and few others.

Only the pairs that pass go on to the exact comparison, which costs ten times as much.
Each level names its test, so a field's screen is whatever its levels need.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from linkfit.linkage.spec.fields import EQUAL, Field, Floats, Integers

# One field's features, as a structured array.
Values = NDArray[np.void]
NOT_SCREENED = ("count", "vague", "generation", "stem")
OWN_VALUES, WITH_OTHER_NAME = 1, 2


class Screen:
    def __init__(self, fields: Sequence[Field], values: Sequence[pa.Table]) -> None:
        self._fields, self._features = fields, list(map(_feature_rows, values))
        self._vague = [np.append(table["vague"].to_numpy(), False) for table in values]
        self._tests = [
            _tests(field, table) for field, table in zip(fields, self._features, strict=True)
        ]

    def __call__(
        self, left: Sequence[Integers], right: Sequence[Integers]
    ) -> tuple[list[Integers], list[Integers]]:
        """From the pairs' codes, each field's level if none were near, and where one might be:
        OWN_VALUES if those alone decide it, and WITH_OTHER_NAME if the names may be swapped."""

        @cache
        def values(at: int) -> tuple[Values, Values]:
            return self._features[at].take(left[at]), self._features[at].take(right[at])

        levels, close = [], []
        for field, ours, theirs in zip(self._fields, left, right, strict=True):
            present = (ours | theirs) >= 0
            unequal = present & (ours != theirs)
            if (vague := self._vague[field.index]).any():
                unequal |= present & vague[ours]
            levels.append(present.view(np.int8) + unequal.view(np.int8) * (field.different - EQUAL))
            if field.apart:
                levels[-1] -= unequal & SCREENS[field.apart.screen](*values(field.index), [])
            passes = np.full(len(ours), "" in self._tests[field.index])
            for name in self._tests[field.index] - {"", "swap"} if unequal.any() else ():
                passes |= SCREENS[name](*values(field.index), field.cuts)
            close.append((unequal & passes).view(np.int8))
            if field.swaps_with is not None:
                across = zip(values(field.index), values(field.swaps_with)[::-1], strict=True)
                for own, other in across:
                    close[-1][unequal & (own["letters"] == other["letters"])] = WITH_OTHER_NAME
        return levels, close


def _tests(field: Field, features: Values) -> set[str]:
    """Less those that no value of these files could pass."""
    tests = {level.screen for level in field.near_levels}
    if "word" in tests and not features["word_bits"].any():
        tests.remove("word")
    if "year" in tests and features["month"][:-1].all():
        tests.remove("year")
    return tests


def _feature_rows(values: pa.Table) -> Values:
    """A row for each value and a last one for NO_VALUE, so that one look-up fetches them all."""
    columns = {
        name: column.to_numpy()
        for name, column in zip(values.column_names, values.columns, strict=True)
        if name not in NOT_SCREENED and pa.types.is_primitive(column.type)
    }
    formats = [column.dtype for column in columns.values()]
    # NumPy copies rows fastest where their size is a power of two.
    size = 1 << max(sum(each.itemsize for each in formats) - 1, 0).bit_length()
    rows = np.zeros(len(values) + 1, {"names": list(columns), "formats": formats, "itemsize": size})
    for name, column in columns.items():
        rows[name][:-1] = column
    return rows


def _shared(left: Values, right: Values) -> Floats:
    """No fewer than the characters that the two values have in common."""
    shared: Floats = np.bitwise_count(left["letters"] & right["letters"]) + left["spare"]
    return shared


def _similar(left: Values, right: Values, cuts: list[float]) -> Any:
    """Jaro is at most (m/|a| + m/|b| + 1) / 3. A common prefix closes up to 0.4 of the rest."""
    cut = min(cuts, default=1.0)
    with_prefix = min(cut, max(0.7, (cut - 0.4) / 0.6))
    per_letter = left["per_letter"] + right["per_letter"]
    most = _shared(left, right) * per_letter
    loose = (most >= 3 * with_prefix - 1.001) | (per_letter > 1)
    return (most >= 3 * cut - 1.001) | (loose & (left["initial"] == right["initial"]))


def _edits(left: Values, right: Values, cuts: list[float]) -> Any:
    """One edit leaves the first two or the last two characters of five alone."""
    longer, edits = np.maximum(left["length"], right["length"]), int(max(cuts, default=0))
    unmatched = longer - _shared(left, right)
    ends = (left["head"] == right["head"]) | (left["tail"] == right["tail"]) | (longer < 5)
    one = ends & (unmatched <= 1)
    return one | ((unmatched <= edits) & (longer >= 6)) if edits > 1 else one


def _date(left: Values, right: Values, _: list[float]) -> Any:
    same_day = (left["month"] == right["month"]) & (left["day"] == right["day"])
    return (left["year"] == right["year"]) | same_day | (np.abs(left["days"] - right["days"]) <= 3)


def _alignment(left: Values, right: Values, cuts: list[float]) -> Any:
    """Smith-Waterman is at most the matching characters over the mean length."""
    return 2.001 * _shared(left, right) >= min(cuts) * (left["length"] + right["length"])


def _year(left: Values, right: Values, _: list[float]) -> Any:
    return (left["month"] == 0) | (right["month"] == 0)


def _address(left: Values, right: Values, _: list[float]) -> Any:
    return (left["street"] == right["street"]) | (left["house"] == right["house"])


SCREENS: dict[str, Callable[[Values, Values, list[float]], Any]] = {
    "similar": _similar,
    "sound": lambda a, b, _: a["sound"] == b["sound"],
    "word": lambda a, b, _: a["word_bits"] & b["word_bits"] != 0,
    "edits": _edits,
    "area": lambda a, b, _: a["area"] == b["area"],
    "date": _date,
    "year": _year,
    "generation": lambda a, b, _: np.abs(a["year"] - b["year"]) <= 15,
    "address": _address,
    "number": lambda a, b, cuts: np.abs(a["number"] - b["number"]) <= max(cuts) + 1e-6,
    "alignment": _alignment,
}

"""Cheap tests that every pair of near values passes, and few others.

Only the pairs that pass go on to the exact comparison, which costs ten times as much.
Each level names its test, so a field's screen is whatever its levels need.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from linkfit.linkage.records.features import OPENING
from linkfit.linkage.spec.fields import EQUAL, Field, Floats, Integers

# One field's features, as a structured array.
Values = NDArray[np.void]
NOT_SCREENED = ("count", "vague", "generation", "stem")
OWN_VALUES, WITH_OTHER_NAME = 1, 2


class Screen:
    def __init__(self, fields: Sequence[Field], values: Sequence[pa.Table]) -> None:
        self._fields, self._features = fields, list(map(_feature_rows, fields, values))
        self._vague = [np.append(table["vague"].to_numpy(), False) for table in values]
        self._has_vague = [each.any() for each in self._vague]
        self._tests = list(map(_tests, fields, self._features))
        swapping = {f.swaps_with for f in fields if f.swaps_with is not None}
        self._letters = {at: self._features[at]["letters"].copy() for at in swapping}

    def __call__(
        self, left: Sequence[Integers], right: Sequence[Integers]
    ) -> tuple[Integers, Integers]:
        """From the pairs' codes, each field's level if none were near, and where one might be:
        OWN_VALUES if those alone decide it, and WITH_OTHER_NAME if the names may be swapped."""
        levels, close = np.zeros((2, len(left), len(left[0])), np.int8)
        for at, (field, ours, theirs) in enumerate(zip(self._fields, left, right, strict=True)):
            present = (ours | theirs) >= 0
            unequal = present & (ours != theirs)
            if self._has_vague[at]:
                unequal |= present & self._vague[at][ours]
            levels[at] = present.view(np.int8) + unequal.view(np.int8) * (field.different - EQUAL)
            if field.different > EQUAL + 1 and (count := np.count_nonzero(unequal)):
                # To pick the rows out costs about as much as to test half of them.
                rows = np.flatnonzero(unequal) if 2 * count < len(ours) else slice(None)
                closer, maybe = self._of_field(field, left, right, rows)
                levels[at][rows] -= closer * unequal[rows]
                close[at][rows] = maybe * unequal[rows]
        return levels, close

    def _of_field(
        self, field: Field, left: Sequence[Integers], right: Sequence[Integers], rows: Any
    ) -> tuple[Integers, Integers]:
        """For unequal values: how many levels above different they surely are, and `close`."""
        at, tests = field.index, self._tests[field.index]
        values = [self._features[at].take(codes[at][rows]) for codes in (left, right)]
        closer, passes = np.zeros(len(values[0]), np.int8), np.full(len(values[0]), "" in tests)
        for position, level in enumerate([*field.near_levels, field.apart], EQUAL + 1):
            if level and not level.condition:
                meets = SCREENS[level.screen](values[0], values[1], [])
                np.maximum(closer, meets * np.int8(field.different - position), out=closer)
        for name in tests - {"", "swap"}:
            passes |= SCREENS[name](values[0], values[1], field.cuts)
        close = passes.view(np.int8)
        if (other := field.swaps_with) is not None:
            for own, codes in zip(values, (right, left), strict=True):
                swapped = own["letters"] == self._letters[other].take(codes[other][rows])
                close[swapped] = WITH_OTHER_NAME
        return closer, close


def _tests(field: Field, features: Values) -> set[str]:
    """Less those that no value of these files could pass."""
    tests = {level.screen for level in field.near_levels if level.condition}
    if "word" in tests and not features["word_bits"].any():
        tests.remove("word")
    if "year" in tests and features["month"][:-1].all():
        tests.remove("year")
    return tests


def _feature_rows(field: Field, values: pa.Table) -> Values:
    """A row for each value and a last one for NO_VALUE, so that one look-up fetches them all."""
    # Without it, a name's row is half the size.
    unused = (*NOT_SCREENED, *["length"] * (field.kind == "name"))
    columns = {
        name: column.to_numpy()
        for name, column in zip(values.column_names, values.columns, strict=True)
        if name not in unused and pa.types.is_primitive(column.type)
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
    passes = ends & (unmatched <= 1)
    if edits > 1:
        # Long runs of digits have most of their characters in common by chance, but not in order.
        rows = np.flatnonzero((unmatched <= edits) & (longer >= 6) & ~passes)
        in_order = _in_order(left["opening"][rows], right["opening"][rows])
        passes[rows] = np.minimum(longer[rows], OPENING) - in_order <= edits
    return passes


def _in_order(left: Integers, right: Integers) -> Integers:
    """The longest common subsequence of two openings. An edit shortens it by one at most."""
    ours, theirs = (each.view(np.uint8).reshape(-1, OPENING).T.copy() for each in (left, right))
    longest = np.zeros((OPENING + 1, len(left)), np.uint8)
    for character in theirs:
        extended = np.maximum(longest[1:], longest[:-1] + ((ours == character) & (character > 0)))
        for at, each in enumerate(extended):
            np.maximum(longest[at], each, out=longest[at + 1])
    found: Integers = longest[-1]
    return found


def _date(left: Values, right: Values, _: list[float]) -> Any:
    year, month, day = (left[part] == right[part] for part in ("year", "month", "day"))
    one_part = (month & day) | (year & (month | day | (left["month"] == right["day"])))
    return one_part | (np.abs(left["days"] - right["days"]) <= 3)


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
    "same year": lambda a, b, _: a["year"] == b["year"],
    "generation": lambda a, b, _: np.abs(a["year"] - b["year"]) <= 15,
    "address": _address,
    "number": lambda a, b, cuts: np.abs(a["number"] - b["number"]) <= max(cuts) + 1e-6,
    "alignment": _alignment,
}

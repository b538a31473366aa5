"""What the comparisons need to know of a value, derived once for each distinct value."""

from collections.abc import Callable
from typing import Any

import jellyfish
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

Features = dict[str, Any]
# The characters at the start of a value that fit one integer, at a byte each.
OPENING = 8


def phonetic(values: pa.Array) -> pa.Array:
    """Metaphone keys. A value in another script, or with digits, is its own key."""
    keys = pa.array(list(map(jellyfish.metaphone, values.to_pylist())), pa.string())
    return pc.if_else(pc.and_(pc.ascii_is_alpha(values), pc.not_equal(keys, "")), keys, values)


def _letters(values: pa.Array) -> Features:
    """A bit for the first and the second of each character. `spare` counts those left over."""
    length = pc.utf8_length(values).to_numpy().astype(np.int32)
    points, starts = _code_points(values), np.cumsum(length) - length
    once, twice = np.zeros((2, len(values)), np.uint64)
    rows = np.arange(len(values))
    for position in range(int(length.max(initial=0))):
        rows = rows[length[rows] > position]
        bit = np.uint64(1) << (points[starts[rows] + position] % 32).astype(np.uint64)
        twice[rows] |= once[rows] & bit
        once[rows] |= bit
    letters = once | twice << np.uint64(32)
    return {
        "letters": letters,
        "spare": (length - np.bitwise_count(letters)).astype(np.float32),
        "length": length.astype(np.float32),
        "per_letter": (1 / length).astype(np.float32),
        "initial": points[starts],
    }


def _code_points(values: pa.Array) -> Any:
    """Of all the values, end to end."""
    text = pc.binary_join(pa.ListArray.from_arrays([0, len(values)], values), "")[0].as_py()
    return np.frombuffer(text.encode("utf-32-le"), np.uint32)


def _ends(values: pa.Array) -> Features:
    """In `opening`, 0 is past the end. Two characters may share a byte."""
    padded = pc.utf8_rpad(pc.utf8_slice_codeunits(values, 0, OPENING), OPENING, "\0")
    points = _code_points(padded)
    opening = np.where(points > 0, points % 255 + 1, 0).astype(np.uint8).view(np.uint64)
    return {"head": _part(values, 0, 2), "tail": _part(values, -2), "opening": opening}


def _date(values: pa.Array) -> Features:
    year, month, day = (
        pc.utf8_slice_codeunits(values, *span).cast(pa.int16()).to_numpy()
        for span in ((0, 4), (5, 7), (8, 10))
    )
    months = ((year.astype(np.int64) - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = (months.astype("datetime64[D]").astype(np.int64) + day).astype(np.int32)
    invalid = (month < 1) | (month > 12) | (day < 1) | (day > 31)
    return {"year": year, "month": month, "day": day, "days": pa.array(days, mask=invalid)}


def _place(values: pa.Array) -> Features:
    """A point on the unit sphere, so that a pair's distance needs one arcsine."""
    degrees = pc.list_flatten(pc.split_pattern(values, " ")).cast(pa.float64()).to_numpy()
    latitude, longitude = np.radians(degrees.reshape(-1, 2)).T
    return {
        "x": np.cos(latitude) * np.cos(longitude),
        "y": np.cos(latitude) * np.sin(longitude),
        "z": np.sin(latitude),
    }


def _address(values: pa.Array) -> Features:
    """The house numbers and the street, each as text and as a code. No number is -1."""
    parts = pc.split_pattern(values, ",", max_splits=1)
    house, street = (pc.list_element(parts, at) for at in (0, 1))
    # An address that is a number alone shares a street with none.
    street = pc.if_else(pc.equal(street, ""), values, street)
    houses = pc.if_else(pc.equal(house, ""), -1, house.dictionary_encode().indices)
    return {
        "house": houses.cast(pa.int32()),
        "house_text": house,
        "street": street.dictionary_encode().indices,
        "street_text": street,
    }


def _part(values: pa.Array, start: int, stop: int | None = None) -> pa.Array:
    return pc.utf8_slice_codeunits(values, start, stop).dictionary_encode().indices


FEATURES: dict[str, Callable[[pa.Array], Features]] = {
    "letters": _letters,
    "ends": _ends,
    "area": lambda values: {"area": _part(values, 0, 3)},
    "address": _address,
    "date": _date,
    "number": lambda values: {"number": values.cast(pa.float64())},
    "place": _place,
}


def borrowed_measure(name: str) -> Callable[[pa.Array, pa.Array], pa.Array]:
    """One of recordlinkage's string similarities, as a function that DuckDB can call."""
    from recordlinkage.algorithms import string  # Slow to import.

    def measure(left: pa.Array, right: pa.Array) -> pa.Array:
        rows, distinct = pd.MultiIndex.from_arrays(
            [left.to_pandas(), right.to_pandas()]
        ).factorize()
        texts = (pd.Series(distinct.get_level_values(level)) for level in (0, 1))
        return pa.array(np.nan_to_num(np.asarray(getattr(string, name)(*texts), float))[rows])

    return measure

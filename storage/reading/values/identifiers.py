"""The text of record IDs, and of the columns that a linkage compares."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.storage.reading.source import Mask
from linkfit.storage.reading.values.conventions import convention
from linkfit.storage.reading.values.date_forms import look_like_dates
from linkfit.storage.reading.values.dates import iso_dates
from linkfit.storage.reading.values.distinct import (
    NEVER_A_VALUE,
    Values,
    blanked,
    flags,
    matches,
    may_hold,
)
from linkfit.storage.reading.values.numbers import ROUNDED, mostly_numbers, settled, shortest

WHOLE_NUMBER = r"-?[0-9]+(?:[.,]0+)?|[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2}"
# Na, Nan and Null are names, and some files hold names in one case only.
NAME_OR_PLACEHOLDER = {"NA|NULL": pc.utf8_is_upper, "nan|null": pc.utf8_is_lower}
# UTF-8 that an earlier program took for Windows-1252, or could not decode.
GARBLED = "[ÃÂÅ][\u0080-\u00bf]|\ufffd"
MOST_CODES = 60
LOST_DIGITS = "rounded to a power of ten, so digits are lost. Export the column again as text."


def id_texts(values: Values) -> pa.Array:
    """As written, but for whole numbers that passed through a decimal column."""
    texts = values.texts
    if not may_hold(texts, b".,+") or not _whole_numbers(values):
        return texts
    values.warn(matches(texts, ROUNDED), "digits-lost", LOST_DIGITS)
    return shortest(pc.replace_substring(texts, ",", "."))


@convention
def _whole_numbers(values: Values) -> bool:
    return bool(matches(values.texts, WHOLE_NUMBER).all())


def id_hashes(ids: pa.Array) -> NDArray[np.uint64]:
    hashes: NDArray[np.uint64] = pd.util.hash_array(np.asarray(ids, object), categorize=False)
    return hashes


def comparable_texts(values: Values) -> pa.Array:
    """Numbers and dates get one spelling, so that every format gives the same text."""
    if mostly_numbers(values):
        values.warn(matches(values.texts, ROUNDED), "digits-lost", LOST_DIGITS)
        return blanked(pc.coalesce(shortest(settled(values)), values.texts), values.placeholders())
    if _written_as_dates(values):
        return pa.array(iso_dates(values), pa.string())
    values.warn(
        flags(pc.match_substring_regex(values.texts, GARBLED)),
        "garbled-accents",
        "accents were garbled before this file was saved. Export it again from its source.",
    )
    return blanked(values.texts, values.placeholders(NEVER_A_VALUE) | _written_for_missing(values))


@convention
def _written_as_dates(values: Values) -> bool:
    return look_like_dates(values.texts)


@convention
def _words_for_missing(values: Values) -> str:
    """NA is missing among a few codes, and where it stands out from the names around it."""
    patterns = []
    for pattern, in_same_case in NAME_OR_PLACEHOLDER.items():
        if not (found := values.placeholders(pattern)).any():
            continue
        codes = len(values.texts) <= MOST_CODES and values.counts.mean() >= 5
        alike = values.count(flags(in_same_case(values.texts)) & ~found)
        stands_out = 2 * alike < values.count(~found) and values.count(found) > 2
        short = matches(values.texts, ".{1,3}")[~found].all()
        if (short and codes) or (stands_out and not values.has_empty_cells):
            patterns.append(pattern)
    return " ".join(patterns)


def _written_for_missing(values: Values) -> Mask:
    missing = np.zeros(len(values.texts), dtype=bool)
    for pattern in NAME_OR_PLACEHOLDER:
        if not (found := values.placeholders(pattern)).any():
            continue
        if pattern in _words_for_missing(values).split():
            missing |= found
            advice = "treated as missing. To keep it, list it under `not_missing`."
        else:
            advice = "kept, since it can be a name. If it is not, list it under `missing`."
        values.warn(found, "missing-word", f"a word that often marks a missing value was {advice}")
    return missing

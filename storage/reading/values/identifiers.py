"""The text of record IDs, and of the columns that a linkage compares."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.storage.reading.source import Mask
from linkfit.storage.reading.values.dates import iso_dates, look_like_dates
from linkfit.storage.reading.values.distinct import NEVER_A_VALUE, Values, blanked, flags, matches
from linkfit.storage.reading.values.numbers import ROUNDED, Readings, settled, shortest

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
    if matches(texts, "[0-9]+").all() or not matches(texts, WHOLE_NUMBER).all():
        return texts
    values.warn(matches(texts, ROUNDED), "digits-lost", LOST_DIGITS)
    return shortest(pc.replace_substring(texts, ",", "."))


def id_hashes(ids: pa.Array) -> NDArray[np.uint64]:
    hashes: NDArray[np.uint64] = pd.util.hash_array(np.asarray(ids, object), categorize=False)
    return hashes


def comparable_texts(values: Values) -> pa.Array:
    """Numbers and dates get one spelling, so that every format gives the same text."""
    readings, absent = Readings.of(values.texts), values.placeholders()
    if 2 * values.count(readings.valid) > values.count(~absent) or absent.all():
        values.warn(matches(values.texts, ROUNDED), "digits-lost", LOST_DIGITS)
        return blanked(pc.coalesce(shortest(settled(values, readings)), values.texts), absent)
    if look_like_dates(values.texts):
        return pa.array(iso_dates(values), pa.string())
    values.warn(
        flags(pc.match_substring_regex(values.texts, GARBLED)),
        "garbled-accents",
        "accents were garbled before this file was saved. Export it again from its source.",
    )
    return blanked(values.texts, values.placeholders(NEVER_A_VALUE) | _written_for_missing(values))


def _written_for_missing(values: Values) -> Mask:
    """NA is missing among a few codes, and where it stands out from the names around it."""
    missing = np.zeros(len(values.texts), dtype=bool)
    codes = len(values.texts) <= MOST_CODES and values.counts.mean() >= 5
    for pattern, in_same_case in NAME_OR_PLACEHOLDER.items():
        found = values.placeholders(pattern)
        if not found.any():
            continue
        alike = values.count(flags(in_same_case(values.texts)) & ~found)
        stands_out = 2 * alike < values.count(~found) and values.count(found) > 2
        short = matches(values.texts, ".{1,3}")[~found].all()
        if (short and codes) or (stands_out and not values.has_empty_cells):
            missing |= found
            advice = "treated as missing. To keep it, list it under `not_missing`."
        else:
            advice = "kept, since it can be a name. If it is not, list it under `missing`."
        values.warn(found, "missing-word", f"a word that often marks a missing value was {advice}")
    return missing

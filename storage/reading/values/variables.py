"""A column as a model's variable: numbers, yes and no as 1 and 0, or categories."""

from typing import Literal
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.errors import Cell, Count, Message
from linkfit.storage.reading.source import Mask
from linkfit.storage.reading.values.conventions import convention
from linkfit.storage.reading.values.date_forms import are_compact_dates, look_like_dates
from linkfit.storage.reading.values.dates import iso_dates
from linkfit.storage.reading.values.distinct import Values, flags, matches
from linkfit.storage.reading.values.missing_codes import warn_of_missing_codes
from linkfit.storage.reading.values.numbers import (
    Readings,
    as_floats,
    readings_of,
    settled,
    shortest,
)

YES = ("yes", "y", "true", "1", "ja", "oui", "si", "sí", "sì", "sim", "wahr", "vrai")
NO = ("no", "n", "false", "0", "nein", "nee", "nej", "non", "não", "falsch", "faux")
# Such as "<5", "$1,200" and "61 kg". Past this many different ones, they are not bands.
NEARLY_A_NUMBER, MOST_BANDS = r"[^\pL0-9]{0,3}[0-9].*", 25
WITH_UNIT = r"[^\pL0]{0,3}0[^0]*"
# Beyond this a float drops digits, and two codes could become one.
EXACT_DIGITS = 15
CODE = rf"0[0-9].*|[0-9]{{{EXACT_DIGITS + 1},}}"
QUOTED_CHARACTERS = 40
IS_A_DATE = "this is a date, and a number is needed. `derive` one, such as an age or a year."


def model_variable(values: Values, *, categorical: bool) -> pd.Series:
    if values.held_as == "year":
        years = [float(iso[:4]) if iso else np.nan for iso in iso_dates(values)]
        return pd.Series(values.spread(years, np.nan)).astype("Int64" if categorical else float)
    if levels := values.notation.levels.get(values.name):
        return pd.Series(pd.Categorical(values.spread(values.texts), levels, ordered=True))
    readings, absent = readings_of(values), values.placeholders()
    if not categorical and not absent.all() and _are_dates(values):
        raise values.fault(~absent, IS_A_DATE)
    text = ~readings.valid & ~absent
    if not text.any() and (not categorical or _all_numbers(values)):
        return _numbers(values, readings, categorical=categorical)
    if not categorical and (ones := indicator(values)) is not None:
        return pd.Series(values.spread(np.where(absent, np.nan, ones), np.nan))
    if not categorical:
        _refuse_text_among_numbers(values, readings.valid, text)
    values.warn(
        absent,
        "missing-word",
        "a word such as NA was treated as missing. If it is a category, list it under "
        "`not_missing`.",
    )
    return pd.Series(values.spread(_categories(values, absent)))


@convention
def _all_numbers(values: Values) -> bool:
    return bool((readings_of(values).valid | values.placeholders()).all())


@convention
def _are_dates(values: Values) -> bool:
    # A few values such as 2010-11 are as likely to be periods, which serve as categories.
    many = len(values.texts) > MOST_BANDS
    return values.held_as == "date" or look_like_dates(values.texts, timed=True, partial=many)


def _numbers(values: Values, readings: Readings, *, categorical: bool) -> pd.Series:
    plain = settled(values)
    if categorical:
        codes = shortest(plain)
        whole = matches(codes, rf"0|-?[1-9][0-9]{{0,{EXACT_DIGITS - 1}}}")[readings.valid]
        if whole.all():
            return pd.Series(values.spread(as_floats(plain), np.nan)).astype("Int64")
        if matches(codes, CODE).any():
            return pd.Series(values.spread(codes))
    numbers = as_floats(plain)
    if np.isinf(numbers).any():
        raise values.fault(np.isinf(numbers), "this number is too large to compute with.")
    if not categorical:
        warn_of_missing_codes(values, numbers)
        if are_compact_dates(values.texts):
            doubt = "used as numbers, though they look like dates. For a time, `derive` one."
            values.warn(readings.valid, "dates-as-numbers", doubt)
    return pd.Series(values.spread(numbers, np.nan))


def _folded(text: str) -> str:
    return " ".join(normalize("NFKC", text).casefold().split()).removesuffix(".")


def _words(values: Values) -> NDArray[np.str_]:
    return np.array([_folded(text).removesuffix(".0") for text in values.texts.to_pylist()], str)


@convention
def _ones_are(values: Values) -> Literal["words", "labels"] | None:
    if len(values.texts) > 100:
        return None
    present = set(_words(values)[~values.placeholders()])
    # F alone is more likely a sex.
    if present <= {*YES, *NO} or present == {"t", "f"}:
        return "words"
    return "labels" if values.name in values.notation.label_of_one else None


def indicator(values: Values) -> Mask | None:
    """Which values mean 1, if all of them mean 1 or 0."""
    if (written := _ones_are(values)) == "labels":
        return flags(pc.equal(values.texts, values.notation.label_of_one[values.name]))
    return np.isin(_words(values), [*YES, "t"]) if written else None


def _refuse_text_among_numbers(values: Values, numbers: Mask, text: Mask) -> None:
    as_category = f"If the column holds categories, write C({_in_formula(values.name)})."
    nearly = matches(values.texts, NEARLY_A_NUMBER)
    if not numbers.any() and (nearly.sum() <= MOST_BANDS or 2 * nearly.sum() < text.sum()):
        units = pc.replace_substring_regex(values.texts.filter(text), "[0-9][0-9.,]*", "0")
        if text.sum() > 2 and len(pc.unique(units)) == 1 and matches(units, WITH_UNIT).all():
            doubt = "numbers with a unit, used as categories. Remove the unit to use the numbers."
            values.warn(text, "numbers-with-unit", f"{doubt} {as_category}")
        return
    if values.count(numbers | nearly) < 0.05 * values.count(text):
        cause = "this is a number, in a column of text. Correct it, or list it under `missing`."
        raise values.fault(numbers if numbers.any() else nearly, f"{cause} {as_category}")
    others = values.count(text) - 1
    raise values.fault(
        text,
        Cell(values.first(text)[:QUOTED_CHARACTERS]),
        " is not a number",
        Message("", ", nor are ", Count(others), " more values") if others else "",
        f". Correct it, or list it under `missing`. {as_category}",
    )


def _in_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _preference(spelling: tuple[int, str, str]) -> tuple[int, int, bool, str]:
    count, text, _ = spelling
    return -count, len(text.encode()), text.isupper(), text


def _categories(values: Values, absent: Mask) -> list[str | None]:
    """Values that differ only in case or spacing take the commonest of their spellings."""
    texts = values.texts.to_pylist()
    keys = list(map(_folded, texts))
    spelling: dict[str, str] = {}
    for _, text, key in sorted(zip(values.counts, texts, keys, strict=True), key=_preference):
        spelling.setdefault(key, text)
    chosen = [spelling[key] for key in keys]
    values.warn(
        (np.array(chosen, dtype=object) != np.array(texts, dtype=object)) & ~absent,
        "categories-joined",
        "joined to a category that differs only in capitals, spacing or a final point.",
    )
    return [None if gone else text for text, gone in zip(chosen, absent, strict=True)]

"""The linking fields that define pools, and the order in which to give them up."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Array, Mask, Rows, crossed
from linkfit.analysis.core.ids import require_columns
from linkfit.analysis.link_errors.extract import POOL, Drawn, Hashes
from linkfit.errors import InputError

# Crossing the other fields with one of more values than this would leave pools too small.
FEW_VALUES = 25
# A number with more values than this is banded before any field is given up.
BANDED_ABOVE = 20
# Bands of a year, as pools are widened: about 4, 10 and 25 years each in a file of all ages.
NARROW_BANDS, WIDE_BANDS, WIDEST_BANDS = BANDED_ABOVE, 8, 3
# Other numbers are cut into quarters before a year is banded at all.
OTHER_BANDS = 4
# Their values are words, which are neither ordered nor few, whatever a small file holds.
WORDS = ("name", "full_name", "address")
# A column of whole numbers holds years if its median is among these, and it has no more values.
YEARS, MOST_YEARS = range(1700, 2100), 150
_YEAR_OF = re.compile(r"year\((.+)\)")
_YEAR_IN_DATE = r"^(\d{4})(?:\d{4})?(?:\D|$)|\D(\d{4})$"
_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
# Enough to tell a share to within about 2%.
SAMPLED_RECORDS = 2_000


@dataclass(frozen=True)
class PoolFields:
    names: tuple[str, ...]
    # Each right record's group: by all the fields, then by ever fewer, down to one group.
    ladder: list[Rows]
    # Fields with too many values to cross with the rest, such as a name. 0 is missing.
    finer: dict[str, Rows]
    drawn: Drawn

    @classmethod
    def given(cls, right: pd.DataFrame, names: Sequence[str], place: str) -> "PoolFields":
        names = (names,) if isinstance(names, str) else tuple(names)
        require_columns(right, [pool_column(name) for name in names], f"{place} (pool_on)")
        return cls(names, _ladder(right, names), {}, Drawn.of(right))

    @classmethod
    def chosen(cls, right: pd.DataFrame, compared: Mapping[str, str]) -> "PoolFields":
        """The compared fields with few values, the numbers, the years, and each date's year."""
        names, finer = [], {}
        for column, kind in compared.items():
            if column not in right.columns:
                continue
            if kind == "date" or _holds_dates(right[column]):
                names.append(f"year({column})")
                continue
            codes, median = _ranks(right[column], ordered=kind not in WORDS)
            years = median in YEARS and _has_few_values(codes, MOST_YEARS)
            few = kind not in WORDS and _has_few_values(codes, FEW_VALUES)
            if kind in ("number", "year") or years or few:
                names.append(column)
            else:
                finer[column] = codes
        return cls(tuple(names), _ladder(right, names), finer, Drawn.of(right))

    def members(self, step: int) -> Mask:
        """The records that can stand for their group, at this step of the ladder."""
        return self.drawn.sample if step else self.drawn.within(POOL)


def pool_column(field: str) -> str:
    """The column that a pool field reads."""
    derived = _YEAR_OF.fullmatch(field)
    return derived[1] if derived else field


def stratum_keys(columns: Mapping[str, pd.Series]) -> Hashes:
    """From each pool field's column: a hash of each record's values, or 0 if it has none."""
    return joined_keys(value_keys(field, column) for field, column in columns.items())


def value_keys(field: str, column: pd.Series) -> Hashes:
    codes, text = _distinct(column, year=field != pool_column(field))
    hashes = pd.util.hash_array(text.to_numpy(object), categorize=False)
    return np.append(hashes, np.uint64(0))[codes]


def joined_keys(by_field: Iterable[Hashes]) -> Hashes:
    return reduce(lambda keys, more: keys * np.uint64(31) + more, by_field)


def numbers_among(right: pd.DataFrame, compared: Mapping[str, str]) -> list[Array]:
    """Each compared number, and each date's year. A missing one is NaN."""
    found = []
    for column, kind in compared.items():
        if column in right.columns and kind not in (*WORDS, "code"):
            year = kind == "date" or _holds_dates(right[column])
            codes, text = _distinct(right[column], year=year)
            numbers = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
            found.append(np.append(numbers, np.nan)[codes])
    return [each for each in found if np.isnan(each).mean() < 0.5]


def apparent_linking_fields(
    left: pd.DataFrame, right: pd.DataFrame, rows: tuple[Rows, Rows], ids: Sequence[str]
) -> dict[str, str]:
    """For links made elsewhere: the columns of both files on which links mostly agree."""
    some = np.linspace(0, len(rows[0]) - 1, min(len(rows[0]), SAMPLED_RECORDS)).astype(np.intp)
    kinds = {}
    for column in left.columns.intersection(right.columns).difference(ids, sort=False):
        pairs = pd.DataFrame(
            {
                side: file[column].array.take(at[some])
                for side, file, at in zip("lr", (left, right), rows, strict=True)
            }
        ).dropna()
        text = pairs.astype(str).apply(lambda side: _folded(side).str.removesuffix(".0"))
        chance = (text["l"].value_counts(True) * text["r"].value_counts(True)).sum()
        if len(text) and (text["l"] == text["r"]).mean() > (1 + chance) / 2:
            kinds[column] = "exact"
    return kinds


def _holds_dates(column: pd.Series) -> bool:
    """Also where they were compared as plain text."""
    some = column.head(SAMPLED_RECORDS).dropna().astype(str).str.strip()
    return bool(some.str.fullmatch(_DATE).mean() > 0.9)


def _has_few_values(codes: Rows, most: int) -> bool:
    """Typing errors add many rare values to a field that really has few."""
    counts = np.sort(np.bincount(codes)[1:])
    return bool(counts[-most:].sum() >= 0.95 * counts.sum())


def _ladder(right: pd.DataFrame, names: Sequence[str]) -> list[Rows]:
    ordered: list[Rows] = []
    unordered: list[Rows] = []
    for name in names:
        codes, median = _ranks(right[pool_column(name)], year=name != pool_column(name))
        if np.isnan(median) or codes.max() <= BANDED_ABOVE:
            unordered.append(codes)
        else:
            # A year outlasts the other numbers, since age bears on nearly every outcome.
            ordered.insert(0 if median in YEARS else len(ordered), codes)
    unordered.sort(key=lambda codes: int(codes.max()))

    def banded(bands: int, fields: list[Rows]) -> list[Rows]:
        return [(codes * bands + codes.max() - 1) // codes.max() for codes in fields]

    # What comes first in `ordered` is kept longest. The category with most values goes first.
    first, others = ordered[:1], ordered[1:]
    steps = [[*ordered, *unordered]]
    if others:
        steps.append([*first, *banded(OTHER_BANDS, others), *unordered])
    if first:
        steps += [[*banded(bands, first), *unordered] for bands in (NARROW_BANDS, WIDE_BANDS)]
    for kept in reversed(range(len(unordered))):
        steps.append([*banded(WIDE_BANDS, first), *unordered[:kept]])
    if first:
        steps += [banded(WIDEST_BANDS, first), []]
    return [crossed(step, len(right)) for step in steps]


def _ranks(column: pd.Series, *, year: bool = False, ordered: bool = True) -> tuple[Rows, float]:
    """Values numbered from 1, with 0 for missing, and their median; NaN unless numbers."""
    codes, text = _distinct(column, year=year)
    if year and len(text) and text.isna().all():
        raise InputError(f'pool_on: found no four-digit year in "{column.name}".')
    if ordered and (numbers := pd.to_numeric(text, errors="coerce")).notna().mean() > 0.5:
        return np.append(pd.factorize(numbers, sort=True)[0] + 1, 0)[codes], numbers.median() // 1
    return np.append(pd.factorize(text)[0] + 1, 0)[codes], np.nan


def _distinct(column: pd.Series, *, year: bool) -> tuple[Rows, pd.Series]:
    """Each record's place among the distinct values, or -1, and those as text or their years."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        # A record is in one pool, so of a list of values only the first counts.
        each = column.reset_index(drop=True).explode()
        codes, distinct = pd.factorize(each[~each.index.duplicated()])
    text = _folded(pd.Series(distinct))
    if year:
        years = text.str.extract(_YEAR_IN_DATE)
        text = years[0].where(years[0].notna(), years[1])
    return codes, text


def _folded(values: pd.Series) -> pd.Series:
    folded = [each.strip().casefold() for each in values.astype(str).tolist()]
    return pd.Series(folded, values.index, dtype=object)

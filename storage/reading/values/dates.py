"""Dates in any common spelling. The order of day and month is settled for a column as a whole."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.errors import Count
from linkfit.storage.reading.settings import DateOrder, DateOrigin
from linkfit.storage.reading.source import Mask
from linkfit.storage.reading.values.conventions import convention, remembered
from linkfit.storage.reading.values.date_forms import (
    COMPACT_MONTH,
    DAY,
    DAY_COUNT,
    MONTH,
    TIME,
    UNKNOWN_DATE,
    YEAR,
)
from linkfit.storage.reading.values.date_spellings import ORDERS, Meanings, Parts, meanings
from linkfit.storage.reading.values.distinct import Values, blanked, flags, matches

ORIGINS: dict[DateOrigin, date] = {
    "excel": date(1899, 12, 30),
    "excel_1904": date(1904, 1, 1),
    "sas": date(1960, 1, 1),
    "stata": date(1960, 1, 1),
}
# To SAS and Stata this count of days is the year 2040, so a larger one comes from a spreadsheet.
ONLY_EXCEL_REACHES = 29_220
# Any month or quarter from 1900 to 2040 is a count within this of 1960.
PERIODS_FROM_1960 = 960
# Dates in another order are typing errors up to this share of those that show their order.
STRAY_SHARE = 0.1


class Spelled(NamedTuple):
    """A column's texts without their times, and which of them are no date or a bare number."""

    texts: pa.Array
    absent: Mask
    years: Mask
    counts: Mask


class Contest(NamedTuple):
    """The dates that fit only the chosen order, only its rival, and both but as different days."""

    supports: Mask
    contradicts: Mask
    unsettled: Mask


def iso_dates(values: Values) -> list[str | None]:
    """YYYY-MM-DD, YYYY-MM or YYYY. An impossible date is kept: its other parts are evidence."""
    texts, absent = _without_times(values)
    if values.held_as == "time" and not absent.all():
        cause = "its format marks this as a time or a business day, and not as a calendar date."
        raise values.fault(~absent, f"{cause} Save it with a date format.")
    if _half_converted(values):
        values.warn(
            _in_any_order(values),
            "dates-half-converted",
            "day and month are probably swapped. Only the dates with a day up to 12 are spelled "
            "this way, as when a spreadsheet has misread them. Export the file again.",
        )
    if _are_iso(values):
        return list(blanked(texts, absent).to_pylist())
    _refuse_disputed_order(values)
    _report_origin(values)
    _report_invalid(values, parts := _parts(values), absent)
    latest = _latest_year(values, parts)
    return [each.iso(latest) if each else None for each in parts]


@remembered
def _are_iso(values: Values) -> bool:
    """Whether all are days that exist, and already written as they should be."""
    texts, absent = _without_times(values)
    texts = texts.filter(~absent)
    try:
        texts.cast(pa.date32())
    except pa.ArrowInvalid:
        return False
    return bool(matches(texts, "[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}").all())


@remembered
def _without_times(values: Values) -> tuple[pa.Array, Mask]:
    """And which of them stand for no date."""
    texts = pc.replace_substring_regex(values.texts, TIME, "")
    return texts, values.placeholders() | matches(texts, UNKNOWN_DATE)


@convention
def _six_digits_are_months(values: Values) -> bool:
    """194401 is a month, if the column's six digits fit that better than they fit any day."""
    texts, absent = _without_times(values)
    days = matches(texts, f"..{MONTH}{DAY}|{DAY}{MONTH}..|{MONTH}{DAY}..")
    six = matches(texts, "[0-9]{6}") & ~absent
    return values.count(matches(texts, COMPACT_MONTH)) > values.count(six & days)


@convention
def _four_digits_are_years(values: Values) -> bool:
    """Among other counts of days, 1950 is a day in 1905 or 1965."""
    texts, _ = _without_times(values)
    return 2 * values.count(matches(texts, YEAR)) > values.count(matches(texts, DAY_COUNT))


@remembered
def _spelled(values: Values) -> Spelled:
    texts, absent = _without_times(values)
    if (months := matches(texts, COMPACT_MONTH)).any() and _six_digits_are_months(values):
        texts = pc.if_else(months, pc.replace_substring_regex(texts, "^(.{4})", r"\1-"), texts)
    years = matches(texts, "[0-9]{4}" if values.held_as else YEAR)
    if years.any() and not values.held_as:
        years &= _four_digits_are_years(values)
    return Spelled(texts, absent, years, matches(texts, DAY_COUNT) & ~years)


@remembered
def _meanings(values: Values) -> list[Meanings]:
    texts, absent, years, counts = _spelled(values)
    words = flags(pc.ascii_is_alpha(texts))
    # Without their times, far fewer values are distinct.
    days = blanked(texts, absent | counts | years | words).fill_null("").dictionary_encode()
    found = [meanings(text) for text in days.dictionary.to_pylist()]
    return [found[at] for at in days.indices.to_pylist()]


@remembered
def _parts(values: Values) -> list[Parts | None]:
    (texts, absent, years, counts), order = _spelled(values), _order(values)
    parts = [_in_order(meaning, order) for meaning in _meanings(values)]
    for at, text in zip(np.flatnonzero(years), texts.filter(years).to_pylist(), strict=True):
        parts[at] = None if absent[at] else Parts(int(text[:4]))
    if counts.any() and (origin := _origin(values)) and origin != "unknown":
        for at, days in zip(np.flatnonzero(counts), _days(values).tolist(), strict=True):
            day = ORIGINS[origin] + timedelta(days // 1)
            parts[at] = Parts(day.year, day.month, day.day)
    return parts


def _mask(flags: Iterable[object]) -> Mask:
    return np.fromiter(map(bool, flags), dtype=bool)


def _in_order(meaning: Meanings, order: DateOrder) -> Parts | None:
    """A stray 19500325 among dates with the year last can mean only one thing."""
    parts, year_first = meaning.get(order), meaning.get("ymd")
    if not (parts and parts.exists) and year_first and year_first.year > 99 and year_first.exists:
        return year_first
    return parts


@remembered
def _exists(values: Values) -> dict[DateOrder, Mask]:
    each = _meanings(values)
    return {order: _mask(order in m and m[order].exists for m in each) for order in ORDERS}


def _likeliest_orders(values: Values) -> list[DateOrder]:
    return sorted(ORDERS, key=lambda order: -values.count(_exists(values)[order]))


@convention
def _order(values: Values) -> DateOrder:
    return values.settings.date_order or _likeliest_orders(values)[0]


def _contest(values: Values, rival: DateOrder) -> Contest:
    each, exists, chosen = _meanings(values), _exists(values), _order(values)
    contradicts = exists[rival] & ~exists[chosen]
    if "ymd" in (chosen, rival):
        contradicts &= _mask(rival in m and m[rival].year < 100 for m in each)
    differ = _mask(m.get(chosen) != m.get(rival) for m in each)
    unsettled = exists[chosen] & exists[rival] & differ
    return Contest(exists[chosen] & ~exists[rival], contradicts, unsettled)


@convention
def _rival(values: Values) -> DateOrder | None:
    """Another order that the column does not rule out."""
    for rival in (order for order in _likeliest_orders(values) if order != _order(values)):
        supports, contradicts, unsettled = _contest(values, rival)
        support, against = values.count(supports), values.count(contradicts)
        if values.settings.date_order:
            if against > support:
                return rival
        elif against > STRAY_SHARE * support or (not support and unsettled.any()):
            return rival
    return None


@convention
def _orders_are_mixed(values: Values) -> bool:
    rival = _rival(values)
    return bool(rival and _contest(values, rival).contradicts.any())


def _refuse_disputed_order(values: Values) -> None:
    if not (rival := _rival(values)):
        return
    chosen, (supports, contradicts, unsettled) = _order(values), _contest(values, rival)
    either = f'Set date_order = "{chosen}" or date_order = "{rival}" for this file.'
    if contradicts.any() and values.settings.date_order:
        cause = f'this date does not fit date_order = "{chosen}". It fits "{rival}".'
        raise values.fault(contradicts, cause)
    if contradicts.any():
        other = values.notation.place(values.lines(supports)[:1]) if supports.any() else "another"
        cause = f'this date is in the order "{rival}", but {other} is in the order "{chosen}".'
        raise values.fault(contradicts, f"{cause} Write them in one way. Or: {either}")
    if unsettled.any() and _orders_are_mixed(values):
        cause = f'this date reads both ways, and others are in the order "{rival}", not "{chosen}".'
        raise values.fault(unsettled, f"{cause} Write them in one way. Or: {either}")
    if unsettled.any():
        cause = "the order of day and month is ambiguous, and no date here settles it."
        raise values.fault(unsettled, f"{cause} {either}")


def _in_any_order(values: Values) -> Mask:
    return _mask(len(m) == len(ORDERS) and len(set(m.values())) == 1 for m in _meanings(values))


@convention
def _half_converted(values: Values) -> bool:
    """A spreadsheet in another locale converts, wrongly, just the dates that read both ways."""
    if _are_iso(values):
        return False
    fixed, order = _in_any_order(values), _order(values)
    days = np.array([m[order].day if order in m else 0 for m in _meanings(values)])
    left_as_text = ~fixed & (days > 0)
    enough = min(values.count(fixed), values.count(left_as_text)) >= 5
    return bool(enough and (days[fixed] <= 12).all() and (days[left_as_text] > 12).all())


def _days(values: Values) -> NDArray[np.float64]:
    texts, _, _, counts = _spelled(values)
    return np.asarray(pc.replace_substring(texts.filter(counts), ",", ".").cast(pa.float64()))


@convention
def _origin(values: Values) -> DateOrigin | Literal["unknown"] | None:
    """The day from which bare numbers count, or None if they are not dates."""
    _, absent, _, counts = _spelled(values)
    if values.settings.date_origin or 2 * values.count(counts) <= values.count(~absent):
        return values.settings.date_origin
    days = _days(values)
    only_excel = days.min() > 0 and (days > ONLY_EXCEL_REACHES).mean() > STRAY_SHARE
    return "excel" if only_excel else "unknown"


@convention
def _may_count_months(values: Values) -> bool:
    several = values.count(_spelled(values).counts) > 1
    return several and bool(np.abs(_days(values)).max() < PERIODS_FROM_1960)


def _report_origin(values: Values) -> None:
    settings = '"excel", "excel_1904", "sas" or "stata"'
    if not (counts := _spelled(values).counts).any():
        return
    if values.settings.date_origin:
        if _may_count_months(values):
            doubt = "read as counts of days, though they are small enough to count months."
            values.warn(counts, "dates-may-count-months", f"{doubt} If so, give them that format.")
    elif _origin(values) == "excel":
        doubt = f"read as Excel's counts of days. Set date_origin to {settings}."
        values.warn(counts, "date-origin-guessed", doubt)
    elif _origin(values):
        raise values.fault(
            counts,
            "the dates are bare numbers. If they count days, set date_origin for this file to the "
            f"program that wrote them: {settings}.",
        )


@convention
def mostly_no_dates(values: Values) -> bool:
    absent = _spelled(values).absent
    return 2 * values.count(~(_mask(_parts(values)) | absent)) > values.count(~absent)


def _report_invalid(values: Values, parts: list[Parts | None], absent: Mask) -> None:
    unreadable = ~(_mask(parts) | absent)
    if unreadable.any() and mostly_no_dates(values):
        raise values.fault(
            unreadable,
            "this is not a date, nor are ",
            Count(values.count(unreadable)),
            " of the column's ",
            Count(values.count(~absent)),
            " values. Write dates as YYYY-MM-DD, list placeholders under `missing`, or compare "
            "the column as another kind.",
        )
    values.warn(unreadable, "not-a-date", "invalid as a date, and treated as missing.")
    values.warn(
        _mask(each and not each.exists for each in parts),
        "no-such-day",
        "invalid as a date, since there is no such day. Year, month and day are compared as "
        "written. In arithmetic the date is missing.",
    )


def _latest_year(values: Values, parts: list[Parts | None]) -> int:
    if values.settings.latest_year:
        return values.settings.latest_year
    latest = values.notation.year_read
    values.warn(
        _mask(each and each.year < 100 for each in parts),
        "two-digit-year",
        f"the year has two digits, and was placed in {latest - 99} to {latest}, which moves on "
        "each New Year. Set latest_year for this file to choose the century.",
    )
    return latest

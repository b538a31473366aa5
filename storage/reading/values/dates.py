"""Dates in any common spelling. The order of day and month is settled for a column as a whole."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Count
from linkfit.storage.reading.settings import DateOrder, DateOrigin
from linkfit.storage.reading.source import Mask
from linkfit.storage.reading.values.date_spellings import ORDERS, Meanings, Parts, meanings
from linkfit.storage.reading.values.distinct import NO_VALUE, Values, blanked, matches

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

ZONE = r"(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?))?"
TIME = rf"(?i)(?:t|,? +|:)[0-9]{{1,2}}:[0-9]{{2}}(?::[0-9]{{2}}(?:\.[0-9]+)?)?{ZONE}$"
MIDNIGHT = rf"(?i)(?:t| +|:)(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am){ZONE}$"
DAY_COUNT = r"-?[0-9]{1,5}(?:[.,][0-9]+)?"
YEAR = r"(?:1[89]|20)[0-9]{2}(?:[.,]0+)?"
MONTH, DAY = "(?:0[1-9]|1[0-2])", "(?:0[1-9]|[12][0-9]|3[01])"
COMPACT_MONTH = f"(?:1[89]|20)[0-9]{{2}}{MONTH}"
COMPACT = rf"(?:1[89]|20)[0-9]{{2}}(?:{MONTH}|00|99|--)(?:{DAY}|00|99|--)(?:\.0+)?"
UNKNOWN_DATE = r"(?:0000|9999)[-/.]?[0-9]{2}[-/.]?[0-9]{2}|[0-9]{2}[-/.][0-9]{2}[-/.](?:0000|9999)"


def look_like_dates(texts: pa.Array, *, timed: bool = False, partial: bool = False) -> bool:
    """Whether a sample is plainly dates, as opposed to numbers and codes that could be.

    2010-11 may be a code, so dates without a day suffice only if `partial` says so.
    """
    sample = pc.replace_substring_regex(texts[:200], TIME if timed else MIDNIGHT, "")
    sample = sample.filter(~matches(sample, NO_VALUE))
    bare_years = int(matches(sample, YEAR).sum())
    found = [
        dates[0]
        for text in sample.filter(~matches(sample, r"[0-9]+(\.[0-9]+)?")).to_pylist()
        if (dates := [each for each in meanings(text).values() if each.exists and each.usual])
    ]
    if not partial and all(each.partial for each in found):
        return False
    return len(found) > bare_years / 4 and len(found) + bare_years > 0.8 * len(sample)


def are_compact_dates(texts: pa.Array) -> bool:
    """Whether a sample of numbers is dates such as 19500325, as other numbers hardly can be."""
    sample = texts[:200].filter(~matches(texts[:200], f"{NO_VALUE}|{UNKNOWN_DATE}"))
    return bool(matches(sample, COMPACT).sum() > 0.9 * len(sample))


def iso_dates(values: Values) -> list[str | None]:
    """YYYY-MM-DD, YYYY-MM or YYYY. An impossible date is kept: its other parts are evidence."""
    texts = pc.replace_substring_regex(values.texts, TIME, "")
    absent = values.placeholders() | matches(texts, UNKNOWN_DATE)
    if values.held_as == "time" and not absent.all():
        cause = "its format marks this as a time or a business day, and not as a calendar date."
        raise values.fault(~absent, f"{cause} Save it with a date format.")
    texts = _with_months_marked(values, texts, absent)
    counts, years = matches(texts, DAY_COUNT), matches(texts, YEAR)
    # Among other counts of days, 1950 is a day in 1905 or 1965.
    years &= 2 * values.count(years) > values.count(counts)
    if values.held_as:
        years = matches(texts, "[0-9]{4}")
    counts &= ~years
    # Without their times, far fewer values are distinct.
    days = blanked(texts, absent | counts | years).fill_null("").dictionary_encode()
    found = [meanings(text) for text in days.dictionary.to_pylist()]
    each = [found[at] for at in days.indices.to_pylist()]
    order = _order(values, each)
    parts = [_in_order(meaning, order) for meaning in each]
    for at, text in zip(np.flatnonzero(years), texts.filter(years).to_pylist(), strict=True):
        parts[at] = None if absent[at] else Parts(int(text[:4]))
    if origin := _origin(values, texts, counts, absent):
        for at, text in zip(np.flatnonzero(counts), texts.filter(counts).to_pylist(), strict=True):
            day = ORIGINS[origin] + timedelta(float(text.replace(",", ".")) // 1)
            parts[at] = Parts(day.year, day.month, day.day)
    _report_invalid(values, parts, absent)
    latest = _latest_year(values, parts)
    return [each.iso(latest) if each else None for each in parts]


def _with_months_marked(values: Values, texts: pa.Array, absent: Mask) -> pa.Array:
    """194401 is a month, if the column's six digits fit that better than they fit any day."""
    six = matches(texts, "[0-9]{6}") & ~absent
    months = matches(texts, COMPACT_MONTH)
    days = matches(texts, f"..{MONTH}{DAY}|{DAY}{MONTH}..|{MONTH}{DAY}..")
    if values.count(months) <= values.count(six & days):
        return texts
    return pc.if_else(months, pc.replace_substring_regex(texts, "^(.{4})", r"\1-"), texts)


def _mask(flags: Iterable[object]) -> Mask:
    return np.fromiter(map(bool, flags), dtype=bool)


def _in_order(meaning: Meanings, order: DateOrder) -> Parts | None:
    """A stray 19500325 among dates with the year last can mean only one thing."""
    parts, year_first = meaning.get(order), meaning.get("ymd")
    if not (parts and parts.exists) and year_first and year_first.year > 99 and year_first.exists:
        return year_first
    return parts


def _order(values: Values, each: list[Meanings]) -> DateOrder:
    exists = {order: _mask(order in m and m[order].exists for m in each) for order in ORDERS}
    best, *others = sorted(ORDERS, key=lambda order: -values.count(exists[order]))
    chosen = values.settings.date_order or best
    for rival in (order for order in (best, *others) if order != chosen):
        supports, contradicts = exists[chosen] & ~exists[rival], exists[rival] & ~exists[chosen]
        if "ymd" in (chosen, rival):
            contradicts &= _mask(rival in m and m[rival].year < 100 for m in each)
        support, against = values.count(supports), values.count(contradicts)
        either = f'Set date_order = "{chosen}" or date_order = "{rival}" for this file.'
        if values.settings.date_order:
            if against > support:
                cause = f'this date does not fit date_order = "{chosen}". It fits "{rival}".'
                raise values.fault(contradicts, cause)
        elif against > STRAY_SHARE * support:
            other = values.notation.place(values.lines(supports)[:1])
            cause = f'this date is in the order "{rival}", but {other} is in the order "{chosen}".'
            raise values.fault(contradicts, f"{cause} Write them in one way. Or: {either}")
        elif not support:
            differ = _mask(m.get(chosen) != m.get(rival) for m in each)
            if (unsettled := exists[chosen] & exists[rival] & differ).any():
                cause = "the order of day and month is ambiguous, and no date here settles it."
                raise values.fault(unsettled, f"{cause} {either}")
    _warn_of_half_converted(values, each, chosen)
    return chosen


def _warn_of_half_converted(values: Values, each: list[Meanings], order: DateOrder) -> None:
    """A spreadsheet in another locale converts, wrongly, just the dates that read both ways."""
    fixed = _mask(len(m) == len(ORDERS) and len(set(m.values())) == 1 for m in each)
    days = np.array([m[order].day if order in m else 0 for m in each])
    left_as_text = ~fixed & (days > 0)
    enough = min(values.count(fixed), values.count(left_as_text)) >= 5
    if enough and (days[fixed] <= 12).all() and (days[left_as_text] > 12).all():
        values.warn(
            fixed,
            "dates-half-converted",
            "day and month are probably swapped. Only the dates with a day up to 12 are spelled "
            "this way, as when a spreadsheet has misread them. Export the file again.",
        )


def _origin(values: Values, texts: pa.Array, counts: Mask, absent: Mask) -> DateOrigin | None:
    """The day from which bare numbers count, or None if they are not dates."""
    if not counts.any():
        return None
    days = np.asarray(pc.replace_substring(texts.filter(counts), ",", ".").cast(pa.float64()))
    if values.settings.date_origin:
        if np.abs(days).max() < PERIODS_FROM_1960 and values.count(counts) > 1:
            doubt = "read as counts of days, though they are small enough to count months."
            values.warn(counts, "dates-may-count-months", f"{doubt} If so, give them that format.")
        return values.settings.date_origin
    if 2 * values.count(counts) <= values.count(~absent):
        return None
    settings = '"excel", "excel_1904", "sas" or "stata"'
    if days.min() > 0 and (days > ONLY_EXCEL_REACHES).mean() > STRAY_SHARE:
        doubt = f"read as Excel's counts of days. Set date_origin to {settings}."
        values.warn(counts, "date-origin-guessed", doubt)
        return "excel"
    raise values.fault(
        counts,
        "the dates are bare numbers. If they count days, set date_origin for this file to the "
        f"program that wrote them: {settings}.",
    )


def _report_invalid(values: Values, parts: list[Parts | None], absent: Mask) -> None:
    unreadable = ~(_mask(parts) | absent)
    if 2 * values.count(unreadable) > values.count(~absent):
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

"""How Stata, SAS and SPSS store dates: a count of some unit, and a format that says which."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from linkfit.storage.reading.formats.typed import TEXT, as_text
from linkfit.storage.reading.source import Held
from linkfit.storage.reading.values.polling import Tally, tally_rule

Period = Literal["day", "week", "month", "quarter", "half", "year"]
Numbers = NDArray[np.float64]
Moments = NDArray[np.datetime64]
Judge = Callable[[Tally], bool]

DAY = 86_400
# In seconds: 8,000 years. A larger count is no date.
FURTHEST = 2.5e11
# How many a year has, and how a year and a period's number are written.
PERIODS: dict[Period, tuple[int, str]] = {
    "week": (52, "{}w{}"),
    "month": (12, "{}-{:02}"),
    "quarter": (4, "{}q{}"),
    "half": (2, "{}h{}"),
    "year": (1, "{}"),
}
# The months that began just after a leap second.
LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)


@dataclass(frozen=True)
class Elapsed:
    """A count of time from an epoch, in units of `seconds`, of which the format shows a part."""

    epoch: str
    seconds: float
    shown: Period = "day"
    with_leap_seconds: bool = False

    def texts(self, counts: Numbers, filled_in: Judge) -> pa.Array:
        seconds, epoch = counts * self.seconds, np.datetime64(self.epoch, "s")
        known = np.abs(seconds) < FURTHEST
        since = np.floor(np.where(known, seconds, 0).round(3)).astype(np.int64)
        if self.with_leap_seconds:
            leaps = (np.array(LEAP_SECONDS.split(), "datetime64[s]") - epoch).astype(np.int64)
            since -= np.searchsorted(leaps + np.arange(len(leaps)), since, side="right")
        moments = np.where(known, epoch + since, np.datetime64("NaT"))
        return dates_shown_by(self.shown, moments, filled_in)


@dataclass(frozen=True)
class Numbered:
    """A count of weeks, months or longer periods, from the first one of a year."""

    first_year: int
    shown: Period

    def texts(self, counts: Numbers, filled_in: Judge) -> pa.Array:
        years, within = np.divmod(np.floor(counts), PERIODS[self.shown][0])
        return _periods(self.shown, self.first_year + years, within)


Calendar = Elapsed | Numbered


def held_as(calendar: Calendar) -> Held:
    return "year" if calendar.shown == "year" else "date"


@tally_rule
def days_are_filled_in(places: Tally) -> bool:
    """Days that were only filled in to make a date are mostly at one place in their period."""
    return 2 * max(places.values()) > places.total()


def dates_shown_by(
    period: Period, moments: Moments, filled_in: Judge = days_are_filled_in
) -> pa.Array:
    """A format may hide a day that is real, or one that was filled in, which is dropped."""
    known = ~np.isnat(moments)
    if period == "day" or not known.any():
        return as_text(pa.array(moments, mask=~known))
    days, years = moments.astype("datetime64[D]"), moments.astype("datetime64[Y]")
    if period == "week":
        within, offsets = np.divmod((days - years).astype(np.int64), 7)
    else:
        length = 12 // PERIODS[period][0]
        within = (moments.astype("datetime64[M]") - years).astype(np.int64) // length
        starts = years.astype("datetime64[M]") + np.where(known, within, 0) * length
        offsets = (days - starts).astype(np.int64)
    places = enumerate(np.bincount(offsets[known]).tolist())
    if not filled_in(Counter({str(place): count for place, count in places})):
        return dates_shown_by("day", moments)
    return _periods(period, np.where(known, years.astype(np.int64) + 1970, np.nan), within)


def _periods(period: Period, years: Numbers, within: Numbers) -> pa.Array:
    known = (years >= 100) & (years <= 9999)
    keys = np.where(known, years * 100 + within + 1, 0).astype(np.int64)
    distinct, positions = np.unique(keys, return_inverse=True)
    texts = [PERIODS[period][1].format(*divmod(key, 100)) if key else None for key in distinct]
    return pa.array(texts, TEXT).take(positions)


def period_shown(display: str, signs: dict[Period, str]) -> Period:
    """The finest period whose sign, a pattern, is in a display format."""
    return next((period for period, sign in signs.items() if re.search(sign, display)), "day")


STATA_SIGNS: dict[Period, str] = {
    "day": "[DdJj]|HH|Hh|hH|hh|MM|mm",
    "week": "[Ww]",
    "month": "[NnMm]",
    "quarter": "q",
    "half": "h",
    "year": "[Yy]",
}
STATA_PERIODS: dict[str, Period] = {"w": "week", "m": "month", "q": "quarter", "h": "half"}


def stata_calendar(display: str) -> Calendar | None:
    found = re.fullmatch(r"%-?(?:t([cCdwmqhy])|(d))(.*)", display)
    if not found:
        return None
    unit, details = found[1] or found[2], re.sub("!.", "", found[3])
    shown = period_shown(details, STATA_SIGNS)
    if unit in "cCd":
        return Elapsed("1960-01-01", DAY if unit == "d" else 0.001, shown, unit == "C")
    return Numbered(0, "year") if unit == "y" else Numbered(1960, STATA_PERIODS[unit])


# Formats of a count of days, and then of seconds, by the period that they show.
SAS_DAYS: dict[Period, str] = {
    "year": "YEAR|NLDATEYR",
    "quarter": "YYQR?[CDNPSZ]?|NLDATEYQ[LMS]?",
    "month": "MONYY|YYMON|(MMYY|YYMM)[CDNPS]?|NLDATEYM[LMS]?|[A-Z]{3}DFMY",
    "week": "YYWEEK[UVW]|NLDATEYW",
    "day": "DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS|ND)8601DA|(WORD|WEEK)DAT[EX]|NLDATE[A-Z]*"
    "|[A-Z]{3}DF(DD|DE|DN|DWN|MN|WDX|WKX)|(PD)?JUL(IAN|DAY|G|I)|DAY|DOWNAME|MON(TH|NAME)|QTRR?"
    "|WEEK(DAY|[UVW])|NENGO|MINGUO|HDATE|HEBDATE",
}
SAS_SECONDS: dict[Period, str] = {
    "year": "DTYEAR|NLDATMYR",
    "quarter": "DTYYQC|NLDATMYQ[LMS]?",
    "month": "DTMONYY|NLDATMYM[LMS]?",
    "day": "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|WKDATX|WEEKV)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    "|(E|B|IS|ND)8601(D[TNZX]|LX)",
}


def sas_calendar(display: str) -> Calendar | None:
    for seconds, formats in ((DAY, SAS_DAYS), (1, SAS_SECONDS)):
        for period, names in formats.items():
            if re.fullmatch(rf"(?:{names})[\d.]*", display.upper()):
                return Elapsed("1960-01-01", seconds, period)
    return None


SPSS_SECONDS: dict[Period, str] = {
    "quarter": "QYR",
    "month": "MOYR",
    "week": "WKYR",
    "day": "[AEJS]?DATE|DATETIME|YMDHMS",
}


def spss_calendar(display: str) -> Calendar | None:
    for period, names in SPSS_SECONDS.items():
        if re.fullmatch(rf"(?:{names})[\d.]*", display):
            return Elapsed("1582-10-14", 1, period)
    return None

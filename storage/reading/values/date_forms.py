"""The forms that dates take as text, and whether a column seems to hold them."""

import pyarrow as pa
import pyarrow.compute as pc

from linkfit.storage.reading.values.date_spellings import meanings
from linkfit.storage.reading.values.distinct import NO_VALUE, matches

# A column's first distinct values show whether it holds dates.
SAMPLED = 200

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
    sample = pc.replace_substring_regex(texts[:SAMPLED], TIME if timed else MIDNIGHT, "")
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
    sample = texts[:SAMPLED].filter(~matches(texts[:SAMPLED], f"{NO_VALUE}|{UNKNOWN_DATE}"))
    return bool(matches(sample, COMPACT).sum() > 0.9 * len(sample))

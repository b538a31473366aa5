"""Dates that are known only to the month or the year, whether they say so or not."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Count, Message
from linkfit.linkage.spec.fields import Flags, Integers

DAY_UNKNOWN, MONTH_UNKNOWN = (r"\d\d$", "00"), (r"\d\d-\d\d$", "00-00")
# What registries write for the unknown parts, and the share of real dates that end so.
PADDINGS = {
    **dict.fromkeys(("-01-01", "-06-15", "-06-30", "-07-01"), 1 / 365),
    **dict.fromkeys(("-01", "-15"), 1 / 30),
}
# Beyond this many times its share, most dates with an ending are padded.
TOO_COMMON, STANDARD_ERRORS = 3, 5


# A pattern, and what takes its place.
Rewrite = tuple[str, str]


def rewritten(texts: pa.Array, rewrites: Sequence[Rewrite]) -> pa.Array:
    for rewrite in rewrites:
        texts = pc.replace_substring_regex(texts, *rewrite)
    return texts


def padding(dates: pa.Array, records: Integers, place: str) -> tuple[list[Rewrite], list[str]]:
    """From one file's distinct dates and the `records` with each: how to make its padding 00."""
    rewrites, warnings = [], list[str]()
    for ending, share in PADDINGS.items():
        count = records[_flags(pc.ends_with(dates, ending))].sum()
        expected = share * records[has_day(dates)].sum()
        if count > TOO_COMMON * expected + STANDARD_ERRORS * np.sqrt(expected + 1):
            rewrites.append((f"{ending}$", "-00" * ending.count("-")))
            dates = rewritten(dates, rewrites[-1:])
            part = "month" if ending.count("-") == 1 else "year"
            warnings.append(
                Message(
                    "padded-dates",
                    f"{place}: ",
                    Count(count),
                    f" dates end in {ending}, far more than chance. They were taken as known only "
                    f"to the {part}.",
                )
            )
    return rewrites, warnings


def shared_precision(files: list[pa.Array]) -> list[Rewrite]:
    """How to drop the parts that one file never has, so that its dates can equal the other's."""
    for unknown, ending in ((MONTH_UNKNOWN, "-00-00"), (DAY_UNKNOWN, "-00")):
        if any(pc.all(pc.ends_with(_present(dates), ending)).as_py() for dates in files):
            return [unknown]
    return []


def has_day(dates: pa.Array) -> Flags:
    return _flags(pc.not_equal(dates, "")) & ~_flags(pc.ends_with(dates, "-00"))


def vague(dates: pa.Array) -> Flags:
    """The dates that say less than others do. Two of them can agree, but are never equal."""
    unknown = _flags(pc.ends_with(dates, "-00")).astype(int) + _flags(pc.ends_with(dates, "-00-00"))
    flags: Flags = unknown > unknown.min(initial=2)
    return flags


def _present(dates: pa.Array) -> pa.Array:
    return dates.filter(pc.not_equal(dates, ""))


def _flags(booleans: pa.Array) -> Flags:
    return np.asarray(booleans.to_numpy(zero_copy_only=False), dtype=bool)

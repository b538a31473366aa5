"""Signs in a registry's times that follow-up is not as the model was told."""

from collections.abc import Iterator

import numpy as np
import scipy

from linkfit.analysis.core.arrays import Array
from linkfit.errors import Count, Message

# A fault is warned of where it touches this many events, and this share of them.
FEWEST_EVENTS, LEAST_SHARE = 20, 0.02
# A stretch with no record is a gap if it would hold this many, and is this much of the period.
RECORDS_IN_A_GAP, LEAST_GAP = 50, 0.01
# A time is a heap if it has this share of the events, and this many times a typical time's.
HEAP_SHARE, HEAP_RATIO = 0.05, 10
# Events may be half as common again just after `end` as just before, as in an epidemic.
USUAL_AFTER, SURPRISING = 0.6, 0.001


def uncovered(times: Array, first: Array, last: Array, links: int, name: str) -> Iterator[Message]:
    """`times` are the whole registry's, and each person is followed from `first` to `last`."""
    distinct, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    spaces = np.diff(distinct)
    usual = np.median(spaces) if len(spaces) else 0.0
    least = max(
        RECORDS_IN_A_GAP * usual / np.median(counts), LEAST_GAP * (last.max() - first.min())
    )
    gaps = np.flatnonzero(spaces - usual > least)
    starts, ends = [distinct[0], *(distinct[gaps + 1] - usual)], [*distinct[gaps], distinct[-1]]
    covered = sum(
        np.sum(last.clip(*stretch) - first.clip(*stretch))
        for stretch in zip(starts, ends, strict=True)
    )
    beyond = 1 - covered / np.sum(last - first)
    if beyond > max(LEAST_SHARE, FEWEST_EVENTS / max(links, 1)):
        yield Message(
            "registry-too-short",
            f"{beyond:.0%} of follow-up lies before the first record of {name}, after its last, "
            "or in a long stretch with none. If the registry does not cover that time, risks and "
            "rates are too low. Check `entry` and `end`, and that no year is left out.",
        )


def heaped(times: Array, column: str) -> Iterator[Message]:
    """`times` are those of the links that count as events, in the data's own units."""
    counts = np.unique(times, return_counts=True)[1]
    if not len(counts):
        return
    if counts.max() > max(FEWEST_EVENTS, HEAP_SHARE * len(times), HEAP_RATIO * np.median(counts)):
        yield Message(
            "events-heaped",
            Count(counts.max()),
            f' linked records have one and the same "{column}", and each counts as an event then. '
            "If that is when follow-up ended for people with no event, give `event`. If it stands "
            "for an unknown time, make it missing.",
        )


def just_after_end(time: Array, entry: Array, end: Array, latest: float) -> Iterator[Message]:
    """Per link. The registry runs to `latest`.

    If follow-up ends whatever a person's health, events are as common just after as just before.
    """
    width = np.minimum(np.median(end - entry) / 10, np.minimum(end - entry, latest - end))
    after = int(np.sum((time > end) & (time <= end + width)))
    before = int(np.sum((time <= end) & (time > end - width)))
    many = after - before > LEAST_SHARE * len(time)
    if many and scipy.stats.binom.sf(after - 1, after + before, USUAL_AFTER) < SURPRISING:
        yield Message(
            "events-just-after-end",
            Count(after),
            " links are to an event soon after the person's `end`, against ",
            Count(before),
            " in as long before it. They count as no event, so risks are too low if the event is "
            "why follow-up ended, as with a date of last contact. Set `end` to when the registry "
            "stops covering the person.",
        )

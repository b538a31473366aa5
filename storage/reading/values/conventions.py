"""What a column settles as a whole, such as its order of day and month.

A part of a column, be it a shard or an extract, may settle it otherwise or not at all. So every
such decision is a function marked `@convention`, whose answer a part can be given.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

from linkfit.storage.reading.values.distinct import Answer, Values

Found = TypeVar("Found")
Settled = TypeVar("Settled", bound=Answer)
CONVENTIONS: dict[str, Callable[[Values], Answer]] = {}


def convention(rule: Callable[[Values], Settled]) -> Callable[[Values], Settled]:
    """The rule neither warns nor refuses. That is left to the part that holds the values."""
    name = rule.__name__

    @wraps(rule)
    def answer(values: Values) -> Settled:
        if name not in values.followed:
            values.followed[name] = values.given[name] if name in values.given else rule(values)
        return cast(Settled, values.followed[name])

    CONVENTIONS[name] = answer
    return answer


def remembered(work: Callable[[Values], Found]) -> Callable[[Values], Found]:
    """For work that a conversion shares with the conventions that it asks for."""

    @wraps(work)
    def once(values: Values) -> Found:
        if work not in values.worked_out:
            values.worked_out[work] = work(values)
        return cast(Found, values.worked_out[work])

    return once

"""What a column holds, where no use of it says so."""

from typing import Literal

from linkfit.storage.reading.values.conventions import convention
from linkfit.storage.reading.values.date_forms import are_compact_dates, look_like_dates
from linkfit.storage.reading.values.distinct import Values, matches
from linkfit.storage.reading.values.numbers import readings_of
from linkfit.storage.reading.values.variables import CODE, indicator

Content = Literal["nothing", "date", "number", "code", "text"]


@convention
def content_of(values: Values) -> Content:
    """By most of its values, so that a stray one is a fault and does not change the kind."""
    absent = values.placeholders()
    if values.held_as == "date":
        return "date"
    if absent.all():
        return "nothing"
    if values.held_as == "year":
        return "number"
    if look_like_dates(values.texts, timed=True, partial=True) or are_compact_dates(values.texts):
        return "date"
    if values.name in values.notation.levels:
        return "text"
    if 2 * values.count(readings_of(values).valid) > values.count(~absent):
        return "code" if matches(values.texts, CODE).any() else "number"
    return "text" if indicator(values) is None else "number"

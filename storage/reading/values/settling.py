"""Settle a column's conventions from its specimens."""

from collections.abc import Iterable

# Between them, these modules and their imports mark every convention.
from linkfit.storage.reading.values import contents, dates, identifiers  # noqa: F401
from linkfit.storage.reading.values.conventions import CONVENTIONS
from linkfit.storage.reading.values.distinct import LIST_SEPARATOR, Conventions, Notation
from linkfit.storage.reading.values.specimens import Specimens, as_values

OF_DATES = [name for name, rule in CONVENTIONS.items() if rule.__module__ == dates.__name__]


def conventions_of(
    column: str, specimens: Specimens, notation: Notation, names: Iterable[str]
) -> Conventions:
    values = as_values(column, specimens.items(), notation)
    # A list of dates is converted date by date.
    split = ((t.strip(), n) for text, n in specimens.items() for t in text.split(LIST_SEPARATOR))
    items = as_values(column, split, notation)
    return {name: CONVENTIONS[name](items if name in OF_DATES else values) for name in names}


def every_convention(column: str, specimens: Specimens, notation: Notation) -> Conventions:
    found = conventions_of(column, specimens, notation, CONVENTIONS)
    # Such a column is refused as dates. Its order is chance, and would change with any shard.
    no_dates = dates.mostly_no_dates.__name__
    idle = {*OF_DATES} - {no_dates} if found[no_dates] else set()
    return {name: answer for name, answer in found.items() if name not in idle}

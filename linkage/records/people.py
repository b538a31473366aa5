"""Files with several rows for a person. Each person is one record, with the values of them all."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from linkfit.errors import Count, Message
from linkfit.linkage.records.columns import column_of
from linkfit.linkage.records.values import Held
from linkfit.linkage.spec.fields import SIDES, Integers
from linkfit.people import People, PersonColumns, by_frequency, person_columns

# Every value of one record meets every value of another, so this bounds what a person can cost.
MOST_VALUES = 20

# By side, each frame and its ID column.
Files = Mapping[str, tuple[pd.DataFrame, str]]
# For the sides that name a `person` column.
Folds = Mapping[str, People]
NO_FOLDS: Folds = {}


def folds_of(files: Files, person: PersonColumns) -> Folds:
    names = person_columns(person, [frame.columns for frame, _ in files.values()])
    return {
        side: People.of(column_of(frame, name, side), column_of(frame, id_name, side))
        for (side, (frame, id_name)), name in zip(files.items(), names, strict=True)
        if name
    }


def left_folds(left: pd.DataFrame, id_name: str, person: str | None) -> Folds:
    return folds_of({"l": (left, id_name), "r": (pd.DataFrame(), "")}, (person, None))


def record_ids(files: Files, folds: Folds) -> Files:
    """The files, or in place of one that is folded a frame of its people's IDs."""
    return {
        side: (folds[side].ids.to_frame(name) if side in folds else frame, name)
        for side, (frame, name) in files.items()
    }


def between_people(pairs: pd.DataFrame, folds: Folds) -> pd.DataFrame:
    """Pairs whose `left_id` and `right_id` may be those of rows."""
    columns = {f"{SIDES[side]}_id": people for side, people in folds.items()}
    given = [name for name in columns if name in getattr(pairs, "columns", ())]
    return pairs.assign(**{n: columns[n].named(pairs[n]) for n in given}) if given else pairs


def folded(held: Held, of_row: Integers, people: int) -> tuple[Held, int]:
    """Each person's values, the commonest first, and how many people have too many to keep."""
    rows, codes = held.each_value(np.arange(len(held)))
    owners, codes, counts = by_frequency(of_row[rows], codes)
    crowded = np.bincount(owners) > MOST_VALUES
    kept = ~crowded[owners] | (counts * MOST_VALUES >= np.bincount(owners, counts)[owners])
    return Held.of(owners[kept], codes[kept], people), int(crowded.sum())


def crowded_warnings(crowded: int, place: str) -> list[str]:
    warning = Message(
        "person-has-many-values",
        *(f"{place}: ", Count(crowded), f" people have over {MOST_VALUES} values each, "),
        f"of which only those in at least 1 of {MOST_VALUES} rows are compared. If a `person` ID "
        "is a placeholder that many share, make it blank.",
    )
    return [warning] if crowded else []

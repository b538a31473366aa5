"""Which rows of a file are one person. Linkage and analysis must agree on it, so both read this."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkfit.errors import InputError, suggestion

Positions = NDArray[np.intp]
# One column name, or the left file's and the right file's. None where each row is a person.
PersonColumns = str | tuple[str | None, str | None] | None
# Before the ID of a row that names no person.
ALONE = "row "


def person_columns(
    given: PersonColumns, files: Sequence[Collection[str]]
) -> tuple[str | None, str | None]:
    """One name is for whichever of the two files have such a column."""
    match given:
        case None:
            return None, None
        case str():
            left, right = (given if given in columns else None for columns in files)
            if left or right:
                return left, right
            hint = suggestion(given, [str(name) for columns in files for name in columns])
            raise InputError(f'person: neither file has a column "{given}". {hint}')
        case (str() | None as left, str() | None as right):
            for name, columns, side in zip(given, files, ("left", "right"), strict=True):
                if name is not None and name not in columns:
                    hint = suggestion(name, map(str, columns))
                    raise InputError(f'person: the {side} file has no column "{name}". {hint}')
            return left, right
    raise InputError('person: give one column name, or a pair such as (None, "patient_id").')


def blank_people(column: object, *, everywhere: bool) -> str:
    rows = "every row" if everywhere else "some rows that have no `id` of their own"
    return f'person: "{column}" is blank in {rows}.'


@dataclass(frozen=True, eq=False)
class People:
    # Each person's ID, and each row's position among those.
    ids: pd.Series
    of_row: Positions
    row_ids: pd.Series

    @classmethod
    def of(cls, person: pd.Series, row_ids: pd.Series) -> "People":
        """A row that names no person is one by itself, called "row" and then its own ID."""
        if pd.api.types.infer_dtype(person) == "mixed":
            raise InputError(f'person: "{person.name}" holds several types. Convert it to text.')
        of_row, ids = pd.factorize(person)
        blank = np.zeros(len(ids), dtype=bool)
        if not pd.api.types.is_numeric_dtype(ids):
            blank = np.asarray(ids.astype(str).str.strip() == "")
        if (alone := np.append(blank, True)[of_row]).any():
            if alone.all() or row_ids[alone].isna().any() or not row_ids[alone].is_unique:
                raise InputError(blank_people(person.name, everywhere=alone.all()))
            names = np.where(alone, ALONE + id_texts(row_ids), id_texts(person))
            of_row, ids = pd.factorize(names)
        return cls(pd.Series(np.asarray(ids)), of_row, row_ids.reset_index(drop=True))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def sizes(self) -> Positions:
        """Each person's number of rows."""
        return np.bincount(self.of_row, minlength=len(self))

    def owners(self, row_ids: pd.Series) -> pd.Series:
        """The ID of each row's person. What is no row's ID stays as it is."""
        own = id_texts(self.row_ids)
        people = pd.Series(self.of_row, own)[~own.duplicated().to_numpy()]
        found = id_texts(row_ids).map(people).fillna(-1).to_numpy(np.intp)
        return row_ids.astype(object).mask(found >= 0, self.ids.to_numpy(object)[found])

    def person_of(self, id: object) -> Any:
        """From the ID of a person, or else of a row."""
        return self.named(pd.Series([id])).iloc[0]

    def named(self, ids: pd.Series) -> pd.Series:
        """IDs of people or of rows, as those of people. Where one could be either, most decide."""
        texts = id_texts(ids)
        is_person, is_row = (texts.isin(id_texts(own)) for own in (self.ids, self.row_ids))
        people = is_person & (~is_row if is_row.sum() > is_person.sum() else True)
        return self.owners(ids).mask(people, ids.astype(object)).infer_objects()


def as_links(
    pairs: pd.DataFrame, links: pd.DataFrame, people: Mapping[str, People]
) -> pd.DataFrame:
    """Pairs of rows as the links between their people. `people` is by `left_id` or `right_id`.

    A row and a person may have the same number, so each pair is read in the way that is a link.
    """

    def keys(frame: pd.DataFrame) -> pd.Series:
        return id_texts(frame["left_id"]) + "\x1f" + id_texts(frame["right_id"])

    pairs, linked = pairs.reset_index(drop=True), set(keys(links))
    owners = {column: each.owners(pairs[column]) for column, each in people.items()}
    for chosen in (*combinations(owners, 1), *combinations(owners, 2)):
        read = pairs.assign(**{column: owners[column] for column in chosen})
        better = keys(read).isin(linked) & ~keys(pairs).isin(linked)
        changed = {c: pairs[c].astype(object).mask(better, read[c]) for c in chosen}
        pairs = pairs.assign(**{column: ids.infer_objects() for column, ids in changed.items()})
    return pairs


def by_frequency(
    owners: NDArray[Any], codes: NDArray[Any]
) -> tuple[Positions, Positions, Positions]:
    """Each owner's distinct codes, and their counts: the commonest first, and then the least."""
    known = codes >= 0
    packed = owners[known].astype(np.int64) << 32 | codes[known]
    packed, counts = np.unique(packed, return_counts=True)
    order = np.lexsort((-counts, packed >> 32))
    return packed[order] >> 32, packed[order] & 0xFFFFFFFF, counts[order]


def id_texts(ids: pd.Series) -> pd.Series:
    """The number 7 and the text "7" are one ID."""
    text = ids.astype(object).astype(str)
    return text.str.removesuffix(".0") if pd.api.types.is_float_dtype(ids) else text

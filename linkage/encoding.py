"""Check the two files, and turn each field into integer codes that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import InputError, suggestion
from linkfit.linkage.cleaning import plain_text
from linkfit.linkage.fields import Field, Integers

NO_VALUE = -1
SIDES = {"l": "left", "r": "right"}


@dataclass(frozen=True)
class Encoded:
    """A field's distinct cleaned values, sorted, and each record's position among them."""

    field: Field
    values: list[str]
    codes: dict[str, Integers]
    warnings: list[str]

    @cached_property
    def _by_value(self) -> dict[str, pa.Array]:
        features = self.field.comparator.features
        derived = {name: np.array(list(map(get, self.values))) for name, get in features.items()}
        text = pa.array(self.values, pa.string())
        return {"text": text} | {name: pa.array(values) for name, values in derived.items()}

    def columns(self, side: str, order: Integers) -> dict[str, pa.Array]:
        """The code, text and features of one file's records, in the order given."""
        codes = self.codes[side][order]
        positions = pa.array(codes, mask=codes == NO_VALUE)
        parts = {name: values.take(positions) for name, values in self._by_value.items()}
        parts["code"] = pa.array(codes)
        return {self.field.column(side, name): part for name, part in parts.items()}


def column_of(frame: pd.DataFrame, name: str, side: str) -> pd.Series:
    found = list(frame.columns).count(name)
    if found == 0:
        raise InputError(
            f'The {SIDES[side]} file has no column "{name}". {suggestion(name, frame.columns)}'
        )
    if found > 1:
        raise InputError(f'The {SIDES[side]} file has {found} columns "{name}". Rename the others.')
    return frame[name]


def checked_ids(frame: pd.DataFrame, name: str, side: str) -> pd.Series:
    ids = column_of(frame, name, side)
    place = f'The {SIDES[side]} file, column "{name}"'
    if ids.empty:
        raise InputError(f"The {SIDES[side]} file has no records, so there is nothing to link.")
    text = ids.astype(str)
    faults = {"missing": ids.isna() | (text.str.strip() == ""), "repeated": text.duplicated()}
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"{place}: the ID is {fault} in {rows.sum():,} of {len(ids):,} records, first in "
                f"record {rows.to_numpy().argmax() + 1:,}. Give every record an ID of its own."
            )
    if ids.dtype == object and pd.api.types.infer_dtype(ids).startswith("mixed"):
        raise InputError(f"{place}: the IDs are of several types. Convert them all to text.")
    return ids.reset_index(drop=True)


def shuffled_order(ids: pd.Series, rng: np.random.Generator) -> Integers:
    """An order that depends on the IDs and the seed alone. Ties are later broken by it.

    Sorted order would do for that, but IDs often follow time or place, and would bias the ties.
    """
    by_id = pc.sort_indices(pa.array(ids.astype(str))).to_numpy()
    order: Integers = rng.permutation(by_id.astype(np.int64))
    return order


def encode(left: pd.DataFrame, right: pd.DataFrame, field: Field) -> Encoded:
    warnings: list[str] = []
    cleaned = {
        side: _clean(column_of(frame, name, side), field, side, warnings)
        for side, frame, name in (("l", left, field.left), ("r", right, field.right))
    }
    values = sorted({value for _, distinct in cleaned.values() for value in distinct} - {""})
    code_of = {"": NO_VALUE} | {value: code for code, value in enumerate(values)}
    codes: dict[str, Integers] = {
        side: np.array([code_of[value] for value in distinct], dtype=np.int32)[positions]
        for side, (positions, distinct) in cleaned.items()
    }
    return Encoded(field, values, codes, warnings)


def _clean(
    column: pd.Series, field: Field, side: str, warnings: list[str]
) -> tuple[Integers, list[str]]:
    """Each record's position in a list of cleaned values, whose last entry stands for null."""
    positions, distinct = pd.factorize(column)
    # Widened, a 32-bit 72.1 would read 72.0999984741211.
    raw = distinct.to_numpy() if pd.api.types.is_float_dtype(column) else distinct.tolist()
    texts = [*map(plain_text, raw), ""]
    given = np.array([text not in field.placeholders for text in texts])
    cleaned = [field.comparator.clean(t) if ok else "" for t, ok in zip(texts, given, strict=True)]
    present = int(given[positions].sum())
    usable = int(np.array([bool(value) for value in cleaned])[positions].sum())
    place = f'The {SIDES[side]} file, column "{column.name}"'
    if field.comparator.expects and usable < present:
        fault = f"{present - usable:,} of {present:,} values are not {field.comparator.expects}"
        if 2 * usable < present:
            raise InputError(f"{place}: {fault}. Convert them, or choose another kind.")
        warnings.append(f"{place}: {fault}. They were treated as missing.")
    if len(column) and not usable:
        warnings.append(f"{place}: every value is missing, so it is no help in linking.")
    return positions, cleaned

"""Read one field from one file: find its columns, and clean each distinct value once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Count, InputError, Message, suggestion
from linkfit.linkage.records import precision
from linkfit.linkage.records.values import NO_VALUE, Held
from linkfit.linkage.spec.cleaning import name_parts, plain_text, words
from linkfit.linkage.spec.fields import SIDES, Field, Flags, Integers

NO_TEXTS = pa.array([], pa.string())
NOT_TEXT = (pa.ArrowException, UnicodeError, TypeError)


@dataclass(frozen=True)
class Cleaned:
    """One field of some records of one file."""

    # These may repeat, and an empty one is missing.
    texts: pa.Array
    # Each record's positions in `texts`.
    positions: Held
    # The names of several words, with those kept apart.
    worded: pa.Array
    # How many values were given, and how many of those could be read.
    present: int = 0
    usable: int = 0
    # The people who had too many values to keep them all.
    crowded: int = 0

    @property
    def records(self) -> Integers:
        """For each text, how many records have it."""
        return self.positions.tally(len(self.texts))

    def rewritten(self, rewrites: Sequence[precision.Rewrite]) -> "Cleaned":
        return replace(self, texts=precision.rewritten(self.texts, rewrites))

    def take(self, rows: Integers) -> "Cleaned":
        """With the texts of these records alone."""
        positions = self.positions.take(rows)
        used = positions.tally(len(self.texts)) > 0
        return Cleaned(self.texts.filter(used), positions.recoded(np.cumsum(used) - 1), NO_TEXTS)

    @staticmethod
    def coded(parts: Sequence["Cleaned"], *, ordered: bool = True) -> tuple[pa.Array, list[Held]]:
        """The distinct values, sorted if `ordered`, and each part as codes of those."""
        # With the empty text first, it has the code NO_VALUE once 1 is taken off.
        coded = pa.concat_arrays([pa.array([""]), *(p.texts for p in parts)]).dictionary_encode()
        values, codes = coded.dictionary, coded.indices.to_numpy()[1:]
        if ordered:
            order = pc.sort_indices(values).to_numpy()
            values, codes = values.take(order), np.argsort(order)[codes]
        lookups = np.split(codes - 1, np.cumsum([len(part.texts) for part in parts])[:-1])
        return values[1:], [p.positions.recoded(at) for p, at in zip(parts, lookups, strict=True)]

    @staticmethod
    def end_to_end(parts: Sequence["Cleaned"]) -> "Cleaned":
        """Its texts are sorted, so that how the records were parted leaves no trace."""
        values, held = Cleaned.coded(parts)
        return Cleaned(values, Held.end_to_end(held), NO_TEXTS)


def place_of(field: Field, side: str) -> str:
    return f'The {SIDES[side]} file, column "{field.sources[side].columns[0]}"'


def column_of(frame: pd.DataFrame, name: str, side: str) -> pd.Series:
    found = list(frame.columns).count(name)
    if found == 0:
        raise InputError(
            f'The {SIDES[side]} file has no column "{name}". {suggestion(name, frame.columns)}'
        )
    if found > 1:
        raise InputError(f'The {SIDES[side]} file has {found} columns "{name}". Rename the others.')
    return frame[name]


def cleaned_values(frame: pd.DataFrame, field: Field, side: str) -> Cleaned:
    rows, column = _cells(frame, field, side)
    positions, texts, simple = _distinct_texts(column)
    given = ~pc.is_in(texts, pa.array(field.placeholders)).to_numpy(zero_copy_only=False)
    # Cleaning leaves ASCII letters and digits alone, unless the kind reads more into them.
    to_clean = given & ~(simple & (field.comparator.clean("a") == "a"))
    raw = texts.filter(to_clean).to_pylist()
    redone = pa.array(list(map(field.comparator.clean, raw)), pa.string())
    cleaned = pc.if_else(given, pc.replace_with_mask(texts, to_clean, redone), "")
    apart = map(words, raw) if "words" in field.comparator.features else ()
    worded = pa.array([name for name in apart if " " in name], pa.string())
    present = int(given[positions].sum())
    usable = int((pc.binary_length(cleaned).to_numpy() > 0)[positions].sum())
    positions = positions.astype(np.int32, copy=False)
    held = Held(positions) if rows is None else Held.of(rows, positions, len(frame))
    return Cleaned(cleaned, held, worded, present, usable)


def faults(field: Field, side: str, present: int, usable: int) -> list[str]:
    """Warnings of a whole file's values that could not be read. Too many are an error."""
    place, expects, warnings = place_of(field, side), field.comparator.expects, list[str]()
    if expects and usable < present:
        counts = Count(present - usable), " of ", Count(present)
        fault = Message("unreadable-values", f"{place}: ", *counts, f" values are not {expects}")
        if 2 * usable < present:
            raise InputError(fault, ". Convert them, or choose another kind.")
        warnings.append(fault + ". They were treated as missing.")
    if not usable:
        text = f"{place}: every value is missing, so it is no help in linking."
        warnings.append(Message("empty-field", text))
    return warnings


def _cells(frame: pd.DataFrame, field: Field, side: str) -> tuple[Integers | None, pd.Series]:
    """The field's values from all its columns, and each one's record unless there is one each."""
    source = field.sources[side]
    numbered = pd.RangeIndex(len(frame))
    columns = [column_of(frame, n, side).set_axis(numbered, copy=False) for n in source.columns]
    if frame.empty:
        raise InputError(f"The {SIDES[side]} file has no records, so there is nothing to link.")
    as_it_stands = len(columns) == 1 and not (field.longitude or field.separator or source.part)
    if as_it_stands and is_coded(columns[0]):
        return None, columns[0]
    columns = list(map(_decoded, columns))
    if field.longitude:
        longitude = _decoded(column_of(frame, field.longitude, side)).reset_index(drop=True)
        return None, _places(columns[0], longitude, field)
    columns = [_one_to_a_row(column, field.separator) for column in columns]
    if source.part:
        names = columns[0].dropna().unique()
        texts = ((name, plain_text(name)) for name in names)
        parts = {n: name_parts(t)[source.part] for n, t in texts if t not in field.placeholders}
        columns[0] = columns[0].map(parts).astype(object)
    if len(columns) == 1 and len(columns[0]) == len(frame):
        return None, columns[0]
    values = pd.concat([column.astype(object) for column in columns])
    return values.index.to_numpy(), values


def is_coded(column: pd.Series) -> bool:
    """Whether it is text in an Arrow dictionary, whose values need not be hashed again."""
    kind = getattr(column.dtype, "pyarrow_dtype", pa.null())
    return pa.types.is_dictionary(kind) and kind.value_type in (pa.string(), pa.large_string())


def _decoded(column: pd.Series) -> pd.Series:
    return column.astype(pd.ArrowDtype(pa.string())) if is_coded(column) else column


def _one_to_a_row(column: pd.Series, separator: str | None) -> pd.Series:
    if separator and not pd.api.types.is_numeric_dtype(column):
        column = column.astype(object).map(
            lambda v: v.split(separator) if isinstance(v, str) else v
        )
    # Text holds no lists, and would be converted in any case.
    with suppress(*NOT_TEXT):
        return pd.Series(pd.arrays.ArrowExtensionArray(_as_text(column)))
    may_hold_lists = pd.api.types.infer_dtype(column).startswith(("mixed", "unknown"))
    return column.explode() if may_hold_lists else column


def _places(latitude: pd.Series, longitude: pd.Series, field: Field) -> pd.Series:
    parts = [part.astype(str).str.replace(",", ".") for part in (latitude, longitude)]
    known = latitude.notna() & longitude.notna()
    for part in parts:
        known &= ~part.map(plain_text).isin(field.placeholders)
    return (parts[0] + " " + parts[1]).where(known)


def _distinct_texts(column: pd.Series) -> tuple[Integers, pa.Array, Flags]:
    """Positions among the distinct values, those as plain text, and which are ASCII words."""
    try:
        coded = pc.dictionary_encode(_as_text(column))
        positions = coded.indices.cast(pa.int32()).fill_null(NO_VALUE).to_numpy()
        # A dictionary may list values that no record has.
        used = np.bincount(positions + 1, minlength=len(coded.dictionary) + 1)[1:] > 0
        raw = pc.if_else(used, coded.dictionary.cast(pa.string()), "").fill_null("")
    except NOT_TEXT:
        positions, distinct = pd.factorize(column)
        # Widened, a 32-bit 72.1 would read 72.0999984741211.
        values = distinct.to_numpy() if pd.api.types.is_float_dtype(column) else distinct.tolist()
        raw = pa.array([plain_text(v).encode(errors="replace") for v in values], pa.string())
    raw = pa.concat_arrays([raw, pa.array([""])])
    simple = pc.ascii_is_alnum(raw).to_numpy(zero_copy_only=False)
    others = pa.array(list(map(plain_text, raw.filter(~simple).to_pylist())), pa.string())
    return positions, pc.replace_with_mask(pc.ascii_lower(raw), ~simple, others), simple


def _as_text(column: pd.Series) -> pa.Array:
    if not (is_coded(column) or pd.api.types.is_string_dtype(column.dtype)):
        raise TypeError("Not a column of text.")
    texts = pa.array(column) if is_coded(column) else pa.array(column, pa.string())
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts

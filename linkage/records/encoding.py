"""Turn each field of the two files into integer codes that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.errors import Message
from linkfit.linkage.records import precision
from linkfit.linkage.records.columns import Cleaned, cleaned_values, faults, place_of
from linkfit.linkage.records.counts import WholeField
from linkfit.linkage.records.features import phonetic
from linkfit.linkage.records.people import NO_FOLDS, Folds, crowded_warnings, folded
from linkfit.linkage.records.spelling import rewrites, telling
from linkfit.linkage.records.values import Held
from linkfit.linkage.spec.fields import SIDES, Field, Flags, Integers

RECORDS_SAMPLED = 20_000

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Encoded:
    """A field's distinct cleaned values, sorted, and each record's position among them."""

    field: Field
    values: pa.Array
    held: dict[str, Held]
    # Each value with its words apart, as some record spelt it.
    spellings: pa.Array
    # The values that two records can share without being equal, such as a year among full dates.
    vague: Flags
    warnings: list[str]
    # Only where `held` has an extract of the right file.
    whole: WholeField | None = None

    @cached_property
    def sounds(self) -> pa.DictionaryArray:
        """Of each value. Blocking and comparing both use them."""
        return phonetic(self.values).dictionary_encode()

    @property
    def codes(self) -> dict[str, Integers]:
        return {side: held.codes for side, held in self.held.items()}


def encode(
    left: pd.DataFrame, right: pd.DataFrame, field: Field, folds: Folds = NO_FOLDS
) -> Encoded:
    files = {"l": cleaned_values(left, field, "l"), "r": cleaned_values(right, field, "r")}
    changes, padded = rewrites({side: telling(each, field) for side, each in files.items()}, field)
    warnings = []
    for side, each in files.items():
        warnings += faults(field, side, each.present, each.usable) + padded[side]
    values, codes = Cleaned.coded([each.rewritten(changes[side]) for side, each in files.items()])
    held = dict(zip(SIDES, codes, strict=True))
    for side in (side for side in SIDES if side in folds):
        held[side], crowded = folded(held[side], folds[side].of_row, len(folds[side]))
        warnings += crowded_warnings(crowded, place_of(field, side))
    if len(values) == 1 and len(left) + len(right) > 2:
        warnings.append(constant_field(field))
    vague = precision.vague(values) if field.is_dated else np.zeros(len(values), dtype=bool)
    spellings = spelt_apart(values, pa.concat_arrays([each.worded for each in files.values()]))
    return Encoded(field, values, held, spellings, vague, warnings)


def spelt_apart(values: pa.Array, worded: pa.Array) -> pa.Array:
    # Sorted, so that the order of the rows has no say in which spelling is found.
    apart = pc.unique(worded).sort()
    found = pc.index_in(values, pc.replace_substring(apart, " ", ""))
    return pc.coalesce(apart.take(found), values)


def constant_field(field: Field) -> Message:
    text = f'Column "{field.left}" has one value only, so it is no help in linking.'
    return Message("constant-field", text)


def scrambled(codes: Integers, salt: int) -> Hashes:
    """A 64-bit hash of each code. Sums of these identify combinations of values."""
    hashes: Hashes = pd.util.hash_array(codes.astype(np.int64) + ((salt + 1) << 32))
    return hashes


def sample_rows(encoded: Sequence[Encoded], side: str) -> Integers:
    """Records drawn by a hash of their values, so that neither row order nor IDs have a say."""
    salt = len(encoded) * list(SIDES).index(side)
    hashes = np.sum([scrambled(e.codes[side], salt + e.field.index) for e in encoded], axis=0)
    rows = np.argpartition(hashes, min(RECORDS_SAMPLED, len(hashes) - 1))[:RECORDS_SAMPLED]
    return rows[np.argsort(hashes[rows])]

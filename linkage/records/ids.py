"""Record IDs: checked, put in an order of their own, and looked up."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Cell, Count, InputError
from linkfit.linkage.records.columns import column_of
from linkfit.linkage.records.encoding import Hashes, scrambled
from linkfit.linkage.spec.fields import SIDES, Flags, Integers


def id_columns(given: object, setting: str = "id") -> tuple[str, str]:
    match given:
        case str():
            return given, given
        case (str(left), str(right)):
            return left, right
    raise InputError(
        f"{setting}: give one column name, or a pair: the left file's and the right's."
    )


def files_of(
    left: pd.DataFrame, right: pd.DataFrame, id: str | tuple[str, str]
) -> dict[str, tuple[pd.DataFrame, str]]:
    """Each side's frame and ID column. IDs may be the frame's index, as in recordlinkage."""
    files = {}
    for side, frame, name in zip(SIDES, (left, right), id_columns(id), strict=True):
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"{SIDES[side]}: give a pandas DataFrame, not a {type(frame).__name__}."
            )
        indexed = name not in frame and frame.index.name == name
        files[side] = (frame.assign(**{name: frame.index}) if indexed else frame), name
    return files


def shuffled_ids(
    frame: pd.DataFrame, name: str, side: str, seed: int
) -> tuple[pd.Series, Integers]:
    """The IDs, and their rows, in the order of their ranks."""
    order = np.argsort(id_ranks(frame, name, side, seed))
    return frame[name].take(order).reset_index(drop=True), order


def id_ranks(frame: pd.DataFrame, name: str, side: str, seed: int) -> Hashes:
    """A random number for each record, which depends on its ID and the seed alone.

    Ties are later broken by it. Sorted order would bias them, as IDs often follow time or place.
    """
    ids = column_of(frame, name, side)
    place = f'The {SIDES[side]} file, column "{name}"'
    if ids.empty:
        raise InputError(f"The {SIDES[side]} file has no records, so there is nothing to link.")
    inferred = pd.api.types.infer_dtype(ids)
    text = (ids if inferred == "string" else ids.astype(str)).to_numpy(object)
    blank = pc.equal(pc.utf8_trim_whitespace(pa.array(text, pa.string(), from_pandas=True)), "")
    missing = np.asarray(blank.fill_null(True))
    _refuse(place, "missing", missing if inferred == "string" else missing | ids.isna().to_numpy())
    ranks = ranks_of(pd.util.hash_array(text, categorize=False), side, seed)
    if (np.diff(np.sort(ranks)) == 0).any():
        _refuse(place, "repeated", pd.Series(text).duplicated().to_numpy())
    if inferred.startswith("mixed"):
        raise InputError(f"{place}: the IDs are of several types. Convert them all to text.")
    return ranks


def ranks_of(hashes: Hashes, side: str, seed: int) -> Hashes:
    """From pandas' hashes of the IDs as text."""
    return scrambled(hashes.view(np.int64) ^ np.random.default_rng(seed).integers(2**62), ord(side))


def ranks_named(wanted: pd.Series, some_ids: pd.Series, side: str, seed: int) -> Hashes:
    """The ranks of the records that `found_rows` would find, in a file with such IDs."""
    text = _as_text(wanted)
    if pd.api.types.is_float_dtype(some_ids):
        text = pd.to_numeric(text, errors="coerce").astype(some_ids.dtype).astype(str)
    return ranks_of(pd.util.hash_array(text.to_numpy(object), categorize=False), side, seed)


def found_rows(wanted: pd.Series, ids: pd.Series) -> Integers:
    """The position of each wanted ID, or -1. The number 7 and the text "7" are one ID."""
    rows: Integers = pd.Index(ids).get_indexer(wanted)
    if (rows < 0).any():
        rows = pd.Index(_as_text(ids)).get_indexer(_as_text(wanted))
    return rows


def rows_of(wanted: pd.Series, ids: pd.Series, side: str, place: str) -> Integers:
    rows = found_rows(wanted, ids)
    require_found(wanted, rows >= 0, side, place)
    return rows


def require_found(wanted: pd.Series, found: Flags, side: str, place: str) -> None:
    if not found.all():
        raise InputError(
            *(f"{place}: ", Count((~found).sum()), " of ", Count(len(found))),
            f" IDs are not in the {SIDES[side]} file, the first being ",
            Cell(wanted.iloc[found.argmin()]),
            ". Check that left and right are not exchanged.",
        )


def _as_text(ids: pd.Series) -> pd.Series:
    text = ids.astype(str)
    return text.str.removesuffix(".0") if pd.api.types.is_float_dtype(ids) else text


def _refuse(place: str, fault: str, rows: Flags) -> None:
    if rows.any():
        raise InputError(
            *(f"{place}: the ID is {fault} in ", Count(rows.sum()), " of ", Count(len(rows))),
            f" records, first in record {rows.argmax() + 1:,}. Give every record an ID of its own.",
        )

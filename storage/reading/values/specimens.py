"""A column in miniature: a few of its values, each with the number of cells that it stands for.

The specimens of a file's shards add up to those of the file, and settle its conventions. Every
way of writing a value has a specimen, however rare it is, as one date may settle a column.
"""

from collections import Counter
from collections.abc import Iterable
from string import ascii_lowercase, ascii_uppercase, digits

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.storage.reading.values.date_forms import MONTH, SAMPLED, YEAR
from linkfit.storage.reading.values.distinct import (
    NO_VALUE,
    Notation,
    Values,
    bytes_of,
    flags,
    matches,
)

# In the order in which they first occur. EMPTY counts the empty cells.
Specimens = Counter[str]
Numbers = NDArray[np.int64]
EMPTY = ""
# A column with no more distinct values than this is its own miniature.
FEW = 500
MOST_KINDS, LEAST_OF_A_KIND, MOST_POOLED = 500, 5, 20_000

# A value's shape has 9 for each digit, A for each capital and a for any other letter.
SHAPE = bytes.maketrans(
    (digits + ascii_uppercase + ascii_lowercase).encode() + bytes(range(128, 256)),
    b"9" * 10 + b"A" * 26 + b"a" * (26 + 128),
)
DATE_SHAPE, UP_TO_12 = r"9{6,8}(?:\.9)?|99?[^9]+99?[^9]+99.*", f"(?:{MONTH}|[1-9][^0-9])"
# Its year may come first, unless its last two digits are no day.
SHORT_DATE_SHAPE = r"9{6}|99?[^9]+99?[^9]+99"
# Values of one shape that differ in meaning: the shape, and what tells them apart.
SPLITS = (
    (r"[^9]{1,4}", NO_VALUE),
    (r"[+-]9{1,3}[.,]999", r".0.*"),
    (r"-?9+[.,]9+", r".*[.,]0+"),
    (r"9999", YEAR),
    (DATE_SHAPE, f"{UP_TO_12}.*"),
    (DATE_SHAPE, f"(?:[0-9]{{2}}|[0-9][^0-9])[^0-9]*{UP_TO_12}.*"),
    (SHORT_DATE_SHAPE, r".*(?:00|29|[3-9][0-9])"),
)


def specimens_of(cells: pa.Array, counts: Numbers | None = None) -> Specimens:
    """`counts` says how many cells each stands for, if not one."""
    empty = Counter({EMPTY: cells.null_count} if cells.null_count else {})
    cells = cells.drop_null()
    if pa.types.is_dictionary(cells.type):
        cells, counts = cells.dictionary, np.bincount(np.asarray(cells.indices))
    cells = cells.cast(pa.large_string())
    first = pc.unique(cells[: 10 * FEW])
    if len(first) <= FEW:
        coded = cells.dictionary_encode()
        if len(first := coded.dictionary) <= FEW:
            exact = np.bincount(np.asarray(coded.indices), counts, len(first)).astype(int)
            return Counter(dict(zip(first.to_pylist(), exact.tolist(), strict=True)) | empty)
    # Some conventions go by the first values.
    found = Counter(dict.fromkeys(first[:SAMPLED].to_pylist(), 0))
    rows, shares = _spread(_kinds(cells), np.ones(len(cells), int) if counts is None else counts)
    for text, share in zip(cells.take(rows).to_pylist(), shares.tolist(), strict=True):
        found[text] += share
    found.update(empty)
    return found


def pool(specimens: Specimens, more: Specimens) -> Specimens:
    """Thinned out when they grow many, so that any number of shards can be pooled."""
    specimens.update(more)
    if len(specimens) <= MOST_POOLED:
        return specimens
    empty = specimens.pop(EMPTY, 0)
    thinned = specimens_of(pa.array(list(specimens)), np.array([*specimens.values()]))
    thinned.update({EMPTY: empty} if empty else {})
    return thinned


def as_values(name: str, specimens: Iterable[tuple[str, int]], notation: Notation) -> Values:
    counts: Specimens = Counter()
    for text, count in specimens:
        counts[text] += count
    cells = pa.array([text or None for text in counts], pa.large_string())
    values = Values("", name, cells, np.zeros(len(cells), np.int64), notation)
    values.counts = np.array([count for text, count in counts.items() if text], np.int64)
    return values


def _kinds(cells: pa.Array) -> NDArray[np.int16]:
    """A number for each cell, which those share that are written alike."""
    coded = _shapes(cells).dictionary_encode()
    shape = np.asarray(coded.indices)
    ranks = _ranks(coded.dictionary, np.bincount(shape))
    kinds = (ranks << (len(SPLITS) + 1)).astype(np.int32)[shape]
    kinds[flags(pc.starts_with(cells, "0"))] += 1 << len(SPLITS)
    for bit, (within, pattern) in enumerate(SPLITS):
        if (split := matches(coded.dictionary, within)).any():
            rows = np.flatnonzero(split[shape])
            kinds[rows[matches(cells.take(rows), pattern)]] += 1 << bit
    # The first split found words such as NA, each of which is a kind.
    words = np.flatnonzero(kinds & 1)
    kinds[words] = kinds.max() + 1 + np.asarray(cells.take(words).dictionary_encode().indices)
    numbers: NDArray[np.int16] = np.cumsum(np.bincount(kinds) > 0, dtype=np.int16)[kinds]
    return numbers


def _shapes(cells: pa.Array) -> pa.Array:
    buffers = [None, cells.buffers()[1], pa.py_buffer(bytes_of(cells).translate(SHAPE))]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, 0, cells.offset)


def _ranks(shapes: pa.Array, counts: Numbers) -> Numbers:
    """Free text has shapes without end, and the rarest are lumped together."""
    order = np.lexsort((-counts, flags(pc.match_substring_regex(shapes, "[Aa]{4}"))))
    return np.minimum(np.argsort(order), MOST_KINDS)


def _spread(kinds: NDArray[np.int16], counts: Numbers) -> tuple[Numbers, Numbers]:
    """Rows from all over each kind, in order, and the cells that each stands for."""
    order = np.argsort(kinds, kind="stable")
    passed = np.cumsum(counts[order])
    last_of_kind = np.cumsum(np.bincount(kinds)[1:]) - 1
    # Steps of the golden ratio are even, and fall in with no cycle of the rows.
    steps = np.arange(FEW) * (5**0.5 - 1) / 2 % 1
    of_each_kind = np.maximum(last_of_kind[:, None] - np.arange(LEAST_OF_A_KIND), 0)
    picked = np.union1d(of_each_kind, np.searchsorted(passed, steps * passed[-1]))
    rows, shares = order[picked], np.diff(passed[picked], prepend=0)
    return np.sort(rows), shares[np.argsort(rows)]

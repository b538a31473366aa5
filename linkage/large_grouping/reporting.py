"""The counts and warnings of the whole file, from those of its batches."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from linkfit.errors import Count, Message
from linkfit.linkage.grouping import reporting
from linkfit.linkage.grouping.deduplicating import lost_to_blocking
from linkfit.linkage.grouping.joining import Edges
from linkfit.linkage.grouping.odds import Sizes
from linkfit.linkage.large_grouping.components import sizes_of
from linkfit.linkage.large_grouping.file import LargeFile, parts_for
from linkfit.linkage.large_grouping.joining import joiner_of
from linkfit.linkage.large_grouping.training import Training
from linkfit.linkage.spec.fields import Integers


def metrics(batches: Sequence[Mapping[str, float]], lost: float) -> dict[str, float]:
    sums = {name: sum(each[name] for each in batches) for name in batches[0]}
    return sums | {"lost_to_blocking": lost, "missed_pairs": sums["missed_pairs"] + lost}


def warnings(metrics: dict[str, float], parted_rows: int) -> list[str]:
    parted = Message(
        "duplicates-in-chains",
        Count(parted_rows),
        " rows were never weighed against a row that may be the same person's, because doubtful "
        "pairs chain more rows together than are held at once. So some duplicates are missed, and "
        "some probabilities are too high. Compare more columns, to tell people apart.",
    )
    return reporting.warnings(metrics) + [parted] * (parted_rows > 0)


def never_compared(
    file: LargeFile, training: Training, joined: Iterable[Edges], still_open: Iterable[Edges]
) -> float:
    """As `lost_to_blocking`, so it includes the true pairs that fell into two batches."""
    anchor = np.arange(len(file), dtype=np.int32)
    for each in joined:
        anchor[each.left] = each.right
    left, right = np.sort(anchor[training.rates.sample], axis=0)
    pairs = Edges(left, right, np.ones(len(left))).take(left != right)
    for each in still_open:
        pairs = pairs.take(~np.isin(pairs.packed, each.packed))
    if not len(pairs.left):
        return 0.0
    rows = sizes_of(anchor)
    sizes = Sizes.of(rows, training.rates.prior)
    parts = parts_for(int(rows[np.union1d(pairs.left, pairs.right)].sum()))
    shares = np.array_split(np.argsort(pairs.packed), min(parts, len(pairs.left)))
    return sum(_true_pairs(file, training, anchor, sizes, pairs.take(each)) for each in shares)


def _true_pairs(
    file: LargeFile, training: Training, anchor: Integers, sizes: Sizes, pairs: Edges
) -> float:
    """How many true pairs of the file's rows these pairs of the sample stand for."""
    wanted = np.zeros(len(file), dtype=bool)
    wanted[pairs.left] = wanted[pairs.right] = True
    numbers = np.flatnonzero(wanted[anchor])
    _, records, people = training.census.beside(file, file.take(numbers))
    sample = np.searchsorted(numbers, pairs.left), np.searchsorted(numbers, pairs.right)
    trained = replace(training.rates.trained(people), sample=sample)
    joiner, movers = joiner_of(file, training, records, trained), anchor[numbers] != numbers
    joiner.groups.join(np.flatnonzero(movers), np.searchsorted(numbers, anchor[numbers[movers]]))
    return lost_to_blocking(joiner, trained, sizes)

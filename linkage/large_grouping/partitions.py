"""Part the rows by a key, so that the pairs which share it are each within one part.

There is a key for each blocking rule, and after those one for each field that leads a sort in
`rough_groups`.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.errors import Count, InputError
from linkfit.linkage.blocking.rules import EVERY_PAIR, rules_of
from linkfit.linkage.grouping.rough import leading_fields
from linkfit.linkage.large_grouping.file import LargeFile, parts_for
from linkfit.linkage.records.encoding import Encoded, scrambled
from linkfit.linkage.records.joins import Keyed
from linkfit.linkage.records.values import Held
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.tally import Tally
from linkfit.linkage.spec.fields import Integers

# The rows of one key of a rule are held together.
MOST_WITH_ONE_KEY = 2_000_000
# For the rough groups, a common value's rows are cut into pieces of which a part holds so many.
PIECES_TO_A_PART = 10


class Partition(NamedTuple):
    key: int
    # It has the rows whose key's hash is from `low` to `high`.
    low: int
    high: int


def by_rules(file: LargeFile) -> list[Partition]:
    return _partitions(file, range(len(file.plan.rules)))


def by_fields(file: LargeFile) -> list[Partition]:
    first = len(file.plan.rules)
    return _partitions(file, range(first, first + len(leading_fields(file.worth))))


def _partitions(file: LargeFile, keys: range) -> list[Partition]:
    count = parts_for(len(file))
    starts = [2**64 * at // count - 2**63 for at in range(count + 1)]
    return [Partition(key, starts[at], starts[at + 1] - 1) for key in keys for at in range(count)]


def keyed(file: LargeFile, tallies: Sequence[Tally], shard: Shard) -> Iterator[Keyed]:
    """For each key, the numbers of the shard's rows, in order of its hash."""
    (encoded,), numbers = file.encoded(tallies, shard), file.numbers(shard)

    def in_order(found: Keyed) -> Keyed:
        order = np.argsort(found.keys)
        return Keyed(numbers[found.rows[order]], found.keys[order])

    for rule in rules_of(file.plan.rules, encoded):
        parts = [_hashed(part.values, part.held["r"]) for part in rule.parts]
        yield in_order(Keyed.of(parts, np.arange(len(shard))))
    for at in leading_fields(file.worth):
        parts = [_hashed(encoded[at].values, encoded[at].held["r"])]
        parts.append(_pieces(encoded[at], numbers, len(file)))
        yield in_order(Keyed.of(parts, np.arange(len(shard))))


def _hashed(values: pa.Array, held: Held) -> Held:
    """Codes that are the same in every shard. If two values share one, a part is only larger."""
    hashes = pd.util.hash_array(values.to_numpy(zero_copy_only=False), categorize=False)
    return held.recoded(hashes >> np.uint64(33))


def _pieces(field: Encoded, numbers: Integers, size: int) -> Held:
    """Each row's piece of its value. A common value is cut at random, and afresh for each field.

    So a person with very many rows is in every piece, where their stray rows find them.
    """
    assert field.whole
    rows = np.append(field.whole.values.of_value, 0)[field.codes["r"]]
    pieces = 1 + rows * parts_for(size) * PIECES_TO_A_PART // size
    return Held((scrambled(numbers, field.field.index) % pieces.astype(np.uint64)).astype(np.int32))


def members(file: LargeFile, partition: Partition, by_shard: Iterable[Keyed]) -> Integers:
    """The numbers of the partition's rows, but for those that share their key with no other."""

    def within(each: Keyed) -> tuple[Integers, Integers]:
        start = np.searchsorted(each.keys, partition.low)
        stop = np.searchsorted(each.keys, partition.high, "right")
        return each.rows[start:stop].copy(), each.keys[start:stop].copy()

    numbers, keys = map(np.concatenate, zip(*map(within, by_shard), strict=True))
    blocks = pd.factorize(keys)[0]
    sizes = np.bincount(blocks)
    if sizes.max(initial=0) > MOST_WITH_ONE_KEY:
        rule = " + ".join(map(str, file.plan.rules[partition.key])) or EVERY_PAIR
        raise InputError(
            *("block_on: ", Count(sizes.max()), f' rows agree on the rule "{rule}", which is too '),
            "many to hold. If they share a placeholder, list it under `missing`. Otherwise add a "
            "column to the rule.",
        )
    return np.unique(numbers[sizes[blocks] > 1])

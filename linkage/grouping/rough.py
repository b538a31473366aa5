"""A first grouping that needs no model, so that the model can count people and not rows.

It joins rows that plainly agree, and are identical or sort side by side. Nothing in it is final.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.grouping.blocks import CROWD, Blocks
from linkfit.linkage.grouping.comparing import GroupComparer
from linkfit.linkage.grouping.groups import Groups
from linkfit.linkage.grouping.relatives import lifelong
from linkfit.linkage.model.cycles import components
from linkfit.linkage.records.encoding import scrambled
from linkfit.linkage.records.joins import distinct_pairs
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import NO_VALUE
from linkfit.linkage.spec.fields import EQUAL, Flags, Floats, Integers
from linkfit.linkage.spec.settings import LinkSettings

SORTS, LEADING_VALUES = 4, 10
# In natural logs: the odds that count as plain, and what a field that differs takes from them.
PLAIN, DIFFERING = 4.0, 3.0


@dataclass(frozen=True)
class Rough:
    groups: Groups
    # The pairs of rows that joined them.
    left: Integers
    right: Integers


def rough_groups(records: Records, settings: LinkSettings, worth: Floats) -> Rough:
    """`worth` is each field's `information`, in the whole file."""
    codes, groups = records.codes["r"], Groups.alone(records.held["r"])
    comparer, size = GroupComparer(records, settings), records.at_hand("r")
    strongest, leading = np.argsort(-worth, kind="stable"), leading_fields(worth)
    needed, decisive = np.log(records.size("r")) + PLAIN, lifelong(records.fields)

    def plain(left: Integers, right: Integers, *, crowd: bool = False) -> Flags:
        patterns = comparer(groups, left, right).pairs.pattern
        evidence = np.log(groups.sizes[right])
        for field in records.fields:
            levels = field.levels(patterns)
            against = np.inf if decisive[field.index] and not crowd else DIFFERING
            choices = [levels >= field.unlike, levels > EQUAL, levels == EQUAL]
            evidence += np.select(choices, [-against, worth[field.index] / 2, worth[field.index]])
        found: Flags = evidence > needed
        return found

    def kept_if_plain(left: Integers, right: Integers) -> Integers:
        equal = sum(w * _equal(c, left, right) for w, c in zip(worth, codes, strict=True))
        left, right = left[equal > needed / 2], right[equal > needed / 2]
        packed = np.minimum(left, right) << 32 | np.maximum(left, right)
        kept: Integers = packed[np.concatenate(list(comparer.in_parts(plain, left, right)))]
        return kept

    def neighbours(turn: int) -> Integers:
        order = distinct[_sorted([codes[at][distinct] for at in np.roll(strongest, -turn)])]
        return kept_if_plain(order[:-1], order[1:])

    original = _first_identical(codes)
    distinct, copies = (np.flatnonzero((original == np.arange(size)) == own) for own in (1, 0))
    sorts = in_threads(settings, neighbours, range(len(leading)))
    left, right = distinct_pairs([kept_if_plain(original[copies], copies), *sorts])
    if len(left):
        labels, first = components(left, right), np.full(size, size)
        np.minimum.at(first, labels, left)
        host = np.arange(size)
        host[left] = host[right] = first[labels]
        movers = np.flatnonzero(host != np.arange(size))
        groups.join(movers, host[movers])
    # The stray rows of a crowd would swamp every other pair.
    for at in leading if groups.sizes.max() > CROWD else ():
        rows = np.flatnonzero(codes[at] != NO_VALUE)
        rows = rows[np.argsort(codes[at][rows], kind="stable")]
        strays, crowds = Blocks(codes[at][rows], rows).with_crowds(groups)
        strays, first = np.unique(strays, return_index=True)
        crowds = crowds[first]
        taken = 10 * groups.sizes[strays] < groups.sizes[crowds]
        taken &= plain(strays, crowds, crowd=True) & ~np.isin(crowds, strays[taken])
        groups.join(strays[taken], crowds[taken])
    return Rough(groups, left, right)


def leading_fields(worth: Floats) -> Integers:
    """The strongest few, each of which leads one sort."""
    return np.argsort(-worth, kind="stable")[:SORTS]


def _first_identical(codes: list[Integers]) -> Integers:
    kinds = pd.factorize(sum(scrambled(each, at) for at, each in enumerate(codes)))[0]
    # Kinds are numbered in order of first appearance.
    first: Integers = np.flatnonzero(np.diff(np.maximum.accumulate(kinds), prepend=-1))[kinds]
    return first


def information(counts: Integers) -> float:
    """The entropy of a field, from the rows that hold each value.

    Its commonest values are cut down, as they may be one person's.
    """
    counts = np.sort(counts[counts > 0])
    if not len(counts):
        return 0.0
    counts = np.minimum(counts, counts[-min(LEADING_VALUES, len(counts))])
    shares: Floats = counts / counts.sum()
    return float(-shares @ np.log(shares))


def _equal(codes: Integers, left: Integers, right: Integers) -> Flags:
    own = codes[left]
    equal: Flags = (own == codes[right]) & (own != NO_VALUE)
    return equal


def _sorted(columns: list[Integers]) -> Integers:
    """The rows in order of these columns, with as many packed into a key as fit."""
    keys, room = [np.zeros(len(columns[0]), np.int64)], 63
    for codes in columns:
        bits = int(codes.max() + 1).bit_length()
        if bits > room:
            keys, room = [np.zeros_like(keys[0]), *keys], 63
        keys[0], room = keys[0] << bits | (codes + 1), room - bits
    return np.lexsort(keys)

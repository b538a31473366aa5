"""The candidate pairs, made and compared in jobs of bounded size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from linkfit.linkage.blocking.rules import Rule, partner_counts
from linkfit.linkage.compare.comparing import Comparer
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.records.joins import distinct_pairs
from linkfit.linkage.spec.fields import SIDES, Flags, Integers

JOINED_PAIRS_PER_JOB, LISTED_PAIRS_PER_JOB = 1 << 20, 1 << 18
# A record costs about as much time and memory as this many pairs.
PAIRS_PER_RECORD = 8

Job = Callable[[], Pairs]


@dataclass(frozen=True)
class Candidates:
    # For each side, the keys of each rule that asks for equality.
    keys: dict[str, list[Integers]]
    # For each side, the rows of the pairs that come from elsewhere and meet none of those rules.
    listed: dict[str, Integers]

    @classmethod
    def of(
        cls,
        rules: Sequence[Rule],
        orders: dict[str, Integers] | None = None,
        given: Sequence[Integers] | None = None,
    ) -> Self:
        """`orders` puts the rules' records in their final order, which `given` already uses."""
        joins = [rule for rule in rules if rule.window is None]
        keys = {s: [r.keys[s][orders[s]] if orders else r.keys[s] for r in joins] for s in SIDES}
        lists = [] if given is None else [given]
        for rule in rules:
            if (rule.window or rule.takes_further_values) and rule.pairs:
                pairs = rule.neighbour_pairs() if rule.window else rule.further_pairs()
                found = zip(SIDES, pairs, strict=True)
                lists.append([np.argsort(orders[s])[rows] if orders else rows for s, rows in found])
        left, right = distinct_pairs([left.astype(np.int64) << 32 | right for left, right in lists])
        new = ~cls(keys, {}).share_a_key(left, right)
        return cls(keys, {"l": left[new], "r": right[new]})

    def share_a_key(self, left: Integers, right: Integers) -> Flags:
        shared = np.zeros(len(left), dtype=bool)
        for left_keys, right_keys in zip(self.keys["l"], self.keys["r"], strict=True):
            shared |= left_keys[left] == right_keys[right]
        return shared

    def hold(self, left: Integers, right: Integers) -> Flags:
        """Whether each of these pairs is a candidate."""
        listed = self.listed["l"].astype(np.int64) << 32 | self.listed["r"]
        return self.share_a_key(left, right) | np.isin(left.astype(np.int64) << 32 | right, listed)

    def would_hold(self, first: Integers, second: Integers) -> Flags:
        """The same for two right records. Listed pairs follow no key, so then any pair might be."""
        shared = np.full(len(first), len(self.listed["l"]) > 0)
        for keys in self.keys["r"]:
            shared |= (keys[first] == keys[second]) & (keys[first] >= 0)
        return shared

    def jobs(self, comparer: Comparer, wanted: Flags) -> Iterator[Job]:
        """Every pair of the wanted left records once, under the first rule that admits it."""
        for rule in range(len(self.keys["l"])):
            keys = {side: each[: rule + 1] for side, each in self.keys.items()}
            for left, right in _runs(keys["l"][-1], keys["r"][-1], wanted):
                yield partial(comparer.joined, left, right, keys)
        chosen = np.flatnonzero(wanted[self.listed["l"]])
        for start in range(0, len(chosen), LISTED_PAIRS_PER_JOB):
            rows = chosen[start : start + LISTED_PAIRS_PER_JOB]
            yield partial(comparer.listed, self.listed["l"][rows], self.listed["r"][rows])


def _runs(left: Integers, right: Integers, wanted: Flags) -> Iterator[tuple[Integers, Integers]]:
    """Rows of both files, a range of keys at a time. In key order, a join stays in the cache."""
    left = np.where(wanted, left, -1)
    partners = partner_counts(left, right)
    left_rows = _in_key_order(left, partners > 0)
    # The two spare entries are those that missing keys look up.
    met = np.zeros(right.max(initial=0) + 3, dtype=bool)
    met[left[left_rows]] = True
    right_rows = _in_key_order(right, met.take(right))
    right_keys = right[right_rows]
    job = np.cumsum(partners[left_rows] + PAIRS_PER_RECORD) // JOINED_PAIRS_PER_JOB
    for start, stop in pairwise([*np.flatnonzero(np.diff(job, prepend=-1)), len(job)]):
        rows = left_rows[start:stop]
        first, last = np.searchsorted(
            right_keys, left[rows[[0, -1]]] + np.arange(2, dtype=np.int32)
        )
        yield rows, right_rows[first:last]


def _in_key_order(keys: Integers, wanted: Flags) -> Integers:
    rows = np.flatnonzero(wanted)
    return np.sort(keys[rows].astype(np.int64) << 32 | rows) & 0xFFFFFFFF

"""Join groups, the surest first. A group that has grown is compared afresh, as a whole.

So a pair of rows never joins two groups by itself, and the weakest rows choose last, when the
people that they could belong to are known.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count, islice
from typing import Self

import numpy as np

from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.grouping.blocks import PAIRS_AT_ONCE
from linkfit.linkage.grouping.groups import Groups, places
from linkfit.linkage.grouping.odds import Scorer, Sizes
from linkfit.linkage.records.joins import distinct_pairs
from linkfit.linkage.spec.fields import Flags, Floats, Integers
from linkfit.linkage.spec.settings import LinkSettings

# Odd, so that no two anchors draw one lot.
SHUFFLE = 0x9E3779B1


@dataclass(frozen=True)
class Edges:
    """Pairs of groups, each with a likelihood ratio or with odds."""

    left: Integers
    right: Integers
    weight: Floats

    @classmethod
    def end_to_end(cls, parts: Iterable["Edges"]) -> Self:
        none = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        columns = zip(none, *((each.left, each.right, each.weight) for each in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def packed(self) -> Integers:
        return self.left.astype(np.int64) << 32 | self.right

    def take(self, rows: Integers | Flags) -> "Edges":
        return Edges(self.left[rows], self.right[rows], self.weight[rows])

    def among(self, rows: Integers) -> "Edges":
        """With its ends renamed. `rows` has the new number of each."""
        return Edges(rows[self.left], rows[self.right], self.weight)

    def both_ways(self) -> "Edges":
        return Edges.end_to_end([self, Edges(self.right, self.left, self.weight)])

    def distinct(self) -> "Edges":
        """Each pair once, in order, with its greatest weight."""
        packed = self.packed
        order = np.argsort(packed)
        starts = np.flatnonzero(np.diff(packed[order], prepend=-1))
        weights = np.maximum.reduceat(self.weight[order], starts)
        return Edges(self.left[order[starts]], self.right[order[starts]], weights)


class Joiner:
    def __init__(self, groups: Groups, scorer: Scorer, settings: LinkSettings) -> None:
        self.groups, self._scorer, self._settings = groups, scorer, settings
        self.open = Edges.end_to_end([])
        # Each group that moved and its host, and the other groups that it might have joined.
        self.moves: list[Edges] = []
        self.rivals: list[Edges] = []

    def scored(self, left: Integers, right: Integers) -> Edges:
        """Those of these pairs of groups that could matter."""
        ratios = self._scorer.ratios(self.groups, left, right)
        kept = (ratios > 0) & (left != right)
        return Edges(np.minimum(left, right), np.maximum(left, right), ratios).take(kept)

    def offer(self, left: Integers, right: Integers) -> None:
        """Consider the groups of these pairs of rows."""
        self.add([self._scored_once(left, right)])

    def add(self, scored: Iterable[Edges]) -> None:
        self.open = Edges.end_to_end([self.open, *scored]).distinct()

    def odds(self, sizes: Sizes, scored: Edges) -> Edges:
        prior = sizes.prior_odds(self.groups.sizes[scored.left], self.groups.sizes[scored.right])
        return Edges(scored.left, scored.right, scored.weight * prior)

    def settle(self, sizes: Sizes, least_odds: float, rounds: int | None = None) -> None:
        """Join until no two groups have such odds, or for so many rounds."""
        for _ in islice(count(), rounds):
            odds = self.odds(sizes, self.open)
            if not (strong := odds.weight > least_odds).any():
                return
            moves = self._moves(odds.take(strong).both_ways())
            moved, changed = np.zeros((2, len(self.groups.sizes)), dtype=bool)
            moved[moves.left] = changed[moves.left] = changed[moves.right] = True
            stale = changed[odds.left] | changed[odds.right]
            # Only these could take a thousandth from a move's probability.
            rivals = odds.take(stale & (odds.weight > least_odds / 1000)).both_ways()
            self.moves.append(moves)
            self.rivals.append(rivals.take(moved[rivals.left]))
            self.groups.join(moves.left, moves.right)
            fresh = self._scored_once(odds.left[stale], odds.right[stale])
            self.open = Edges.end_to_end([self.open.take(~stale), fresh])

    def _scored_once(self, left: Integers, right: Integers) -> Edges:
        left, right = self.groups.of_row[left], self.groups.of_row[right]
        packed = np.minimum(left, right).astype(np.int64) << 32 | np.maximum(left, right)
        left, right = distinct_pairs([packed[left != right]])
        parts = (slice(at, at + PAIRS_AT_ONCE) for at in range(0, len(left), PAIRS_AT_ONCE))
        scored = in_threads(self._settings, lambda at: self.scored(left[at], right[at]), parts)
        return Edges.end_to_end(scored)

    def _moves(self, strong: Edges) -> Edges:
        """Each group goes to its likeliest partner, if that is the better known and stays put."""
        groups, size = self.groups, len(self.groups.sizes)
        best = np.zeros(size)
        np.maximum.at(best, strong.left, strong.weight)
        chosen = strong.take(strong.weight == best[strong.left])
        host = np.zeros(size, np.int64)
        np.maximum.at(host, chosen.left, standing := self._standing(chosen.right))
        chosen = chosen.take(standing == host[chosen.left])
        chosen = chosen.take(host[chosen.left] > self._standing(chosen.left))
        moves = np.zeros(size, dtype=bool)
        moves[chosen.left] = True
        chosen = chosen.take(~moves[chosen.right])
        # A host with no first name suits both twins. So its gaps are filled by one group at a time.
        fills = np.flatnonzero(groups.filled(chosen.left) & ~groups.filled(chosen.right))
        fills = fills[np.lexsort((chosen.left[fills], -chosen.weight[fills], chosen.right[fills]))]
        waits = np.zeros(len(chosen.left), dtype=bool)
        waits[fills] = places(chosen.right[fills]) > 0
        return chosen.take(~waits)

    def _standing(self, anchors: Integers) -> Integers:
        """By rows, then by fields, and then by lot."""
        rows = np.minimum(self.groups.sizes[anchors], 1 << 24).astype(np.int64)
        standing: Integers = (rows << 6 | np.bitwise_count(self.groups.filled(anchors))) << 32
        # Rows that sort side by side are often in order, and would queue behind each other.
        return standing | (anchors.astype(np.int64) * SHUFFLE) & 0xFFFFFFFF

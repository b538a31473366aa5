"""Blocking rules as integer keys. A pair is a candidate when it meets any rule."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Cell, Count, InputError, Message
from linkfit.errors import joined as listing
from linkfit.linkage.records.encoding import Encoded
from linkfit.linkage.records.joins import Keyed, joined, partner_totals
from linkfit.linkage.records.order import in_order
from linkfit.linkage.records.values import NO_VALUE, Held
from linkfit.linkage.spec.fields import SIDES, Integers
from linkfit.linkage.spec.keys import NEIGHBOURS, Key

EVERY_PAIR = "every pair"
DERIVED: dict[str, Callable[[Encoded, int | None], pa.Array]] = {
    "prefix": lambda field, size: pc.utf8_slice_codeunits(field.values, 0, size),
    "phonetic": lambda field, _: field.sounds,
    "year": lambda field, _: pc.utf8_slice_codeunits(field.values, 0, 4),
    "band": lambda field, size: pc.floor(pc.divide(field.values.cast(pa.float64()), size)),
}


@dataclass(frozen=True)
class Part:
    """One key of a rule: its distinct values, and each record's position among them."""

    key: Key
    field: int
    values: pa.Array
    held: dict[str, Held]

    @property
    def codes(self) -> dict[str, Integers]:
        return {side: held.codes for side, held in self.held.items()}

    @property
    def reach(self) -> int:
        return self.key.reach


def make_part(key: Key, encoded: Sequence[Encoded]) -> Part:
    source = next(each for each in encoded if each.field.left == key.column)
    values, lookup = source.values, None
    if key.function in DERIVED:
        derived = DERIVED[key.function](source, key.size).dictionary_encode()
        values, lookup = derived.dictionary, derived.indices.to_numpy()
    elif key.function == NEIGHBOURS:
        near = source.whole.neighbours if source.whole else None
        values = in_order(values, source.field) if near is None else near
        # Any other value stands beyond them all, and out of reach.
        values = pa.concat_arrays([values, pa.nulls(key.reach + 1, values.type)])
        lookup = pc.index_in(source.values, values).fill_null(len(values) - 1).to_numpy()
    held = {s: each if lookup is None else each.recoded(lookup) for s, each in source.held.items()}
    return Part(key, source.field.index, values, held)


@dataclass(frozen=True)
class Rule:
    parts: list[Part]
    sizes: dict[str, int]
    # How many right records each one at hand stands for.
    scale: float = 1.0
    # It is quicker: right records that meet no left one may share a key, whatever their values.
    across_only: bool = False

    @property
    def name(self) -> str:
        return " + ".join(str(part.key) for part in self.parts) or EVERY_PAIR

    @property
    def window(self) -> Part | None:
        """The part that need only be near in sorted order, if there is one."""
        return next((part for part in self.parts if part.key.function == NEIGHBOURS), None)

    @cached_property
    def keys(self) -> dict[str, Integers]:
        """Equal where the other parts are. A missing key is -1 on the left, -2 on the right."""
        keys: Integers = np.zeros(sum(self.sizes.values()), dtype=np.int64)
        incomplete = np.zeros(len(keys), dtype=bool)
        for part in self.parts:
            codes = np.concatenate([part.codes["l"], part.codes["r"]])
            incomplete |= codes == NO_VALUE
            if part is not self.window:
                keys = self._below(keys, 2**62 // (len(part.values) + 1))
                keys = keys * (len(part.values) + 1) + codes + 1
        keys = self._below(keys, 2 * len(keys))
        return {
            "l": np.where(incomplete, -1, keys)[: self.sizes["l"]].astype(np.int32),
            "r": np.where(incomplete, -2, keys)[self.sizes["l"] :].astype(np.int32),
        }

    def _below(self, keys: Integers, limit: int) -> Integers:
        """Numbered afresh, if they reach the limit."""
        if keys.max() < limit:
            return keys
        if self.across_only:
            left = pd.Index(pd.unique(keys[: self.sizes["l"]]))
            return np.asarray(left.get_indexer(keys) + 1)
        return np.asarray(pd.factorize(keys)[0])

    @cached_property
    def partners(self) -> Integers:
        """The candidates of each left record, counted without making them."""
        left, right = self.keys["l"], self.keys["r"]
        if self.takes_further_values:
            return partner_totals(*self._keyed(), self.sizes["l"])
        if self.window is None:
            return partner_counts(left, right)
        reach, ranks = self.window.reach, self.window.codes
        span = np.int64(len(self.window.values) + reach + 1)
        ordered, centres = (
            np.sort((right * span + ranks["r"])[right >= 0]),
            left * span + ranks["l"],
        )
        ends = np.searchsorted(ordered, [centres - reach, centres + reach + 1])
        return np.where(left >= 0, ends[1] - ends[0], 0)

    @property
    def pairs(self) -> int:
        return round(int(self.partners.sum()) * self.scale)

    @property
    def takes_further_values(self) -> bool:
        """A window goes by each record's first value alone."""
        return not self.window and any(h.several for p in self.parts for h in p.held.values())

    def further_pairs(self) -> tuple[Integers, Integers]:
        """The rows of the pairs that meet the rule by a value that is not a record's first."""
        left, right = self._keyed()
        # Each record's first values come before all the others.
        cuts = [np.count_nonzero(self.keys[side] >= 0) for side in SIDES]
        first_left = Keyed(*(each[: cuts[0]] for each in left))
        further_left, further_right = (
            Keyed(*(each[cut:] for each in keyed))
            for keyed, cut in zip((left, right), cuts, strict=True)
        )
        packed = np.concatenate([joined(further_left, right), joined(first_left, further_right)])
        return packed >> 32, packed & 0xFFFFFFFF

    def _keyed(self) -> tuple[Keyed, Keyed]:
        left, right = (
            Keyed.of([part.held[side] for part in self.parts], np.arange(size))
            for side, size in self.sizes.items()
        )
        return left, right

    def neighbour_pairs(self) -> tuple[Integers, Integers]:
        """The rows of a sorted-neighbourhood rule's pairs."""
        from recordlinkage.index import SortedNeighbourhood  # Slow to import.

        assert self.window
        left, right = (
            pd.DataFrame({"rank": self.window.codes[side], "block": keys})[keys >= 0]
            for side, keys in self.keys.items()
        )
        ranks = np.arange(len(self.window.values))
        method = SortedNeighbourhood(
            "rank", window=self.window.key.size, sorting_key_values=ranks, block_on=["block"]
        )
        pairs = method.index(left, right)
        return pairs.get_level_values(0).to_numpy(), pairs.get_level_values(1).to_numpy()

    def heaviest_key(self) -> Message:
        usable = np.flatnonzero(self.keys["l"] >= 0)
        groups = self.keys["l"].astype(np.int64)
        if self.window:
            groups = groups * len(self.window.values) + self.window.codes["l"]
        _, first, groups = np.unique(groups[usable], return_index=True, return_inverse=True)
        pairs = np.bincount(groups, self.partners[usable]) * self.scale
        row = usable[first[pairs.argmax()]]
        values = (Cell(part.values[int(part.codes["l"][row])]) for part in self.parts)
        return listing(" + ", values) + f", with {pairs.max():,.0f} pairs"


def rules_of(
    keys: Sequence[Sequence[Key]],
    encoded: Sequence[Encoded],
    scale: float = 1.0,
    *,
    across_only: bool = False,
) -> list[Rule]:
    parts = {key: make_part(key, encoded) for key in {key for rule in keys for key in rule}}
    sizes = {side: len(held) for side, held in encoded[0].held.items()}
    return [Rule([parts[key] for key in rule], sizes, scale, across_only) for rule in keys]


def partner_counts(left: Integers, right: Integers) -> Integers:
    # The spare last entry is the count that a missing left key looks up.
    size = max(left.max(initial=0), right.max(initial=0)) + 2
    return np.bincount(right[right >= 0], minlength=size)[left]


def refuse_too_many(rules: Sequence[Rule], listed: int, limit: int) -> None:
    total = sum(rule.pairs for rule in rules) + listed
    if total <= limit:
        return
    fault = f"{total:,} candidate pairs are more than max_pairs = {limit:,}."
    worst = max(rules, key=lambda rule: rule.pairs, default=None)
    if worst is None or worst.pairs < listed:
        raise InputError(f"candidates: {fault} Give fewer pairs, or raise max_pairs.")
    raise InputError(
        f'block_on: {fault} The rule "{worst.name}" gives {worst.pairs:,}, and its heaviest key '
        "is ",
        worst.heaviest_key(),
        ". If that is a placeholder, list it under `missing`. "
        "Otherwise add a column to the rule, or raise max_pairs.",
    )


def unreachable(rules: Sequence[Rule], side: str) -> int:
    """The records that lack a value that every rule needs."""
    return int(np.all([rule.keys[side] < 0 for rule in rules], axis=0).sum())


def blocking_warnings(
    rule_pairs: Sequence[tuple[str, int]], unreached: Mapping[str, int], sizes: Mapping[str, int]
) -> list[str]:
    warnings: list[str] = [
        Message(
            "empty-blocking-rule",
            f'The blocking rule "{name}" finds no pairs. '
            "Check that both files write these columns in the same way.",
        )
        for name, pairs in rule_pairs
        if not pairs
    ]
    return warnings + [
        Message(
            "unreachable-records",
            *(Count(unreached[side]), " of ", Count(sizes[side])),
            f" {name} records cannot be linked, because every blocking rule needs a value "
            "that they lack. Add a rule on other columns.",
        )
        for side, name in SIDES.items()
        if unreached[side] > 0.05 * sizes[side]
    ]

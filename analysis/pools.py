"""Pools: the right-file records that a false partner could as well have been.

A false partner resembles the true one on the linking fields, so a link's pool is the records that
share the linked record's values on those fields.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.analysis.arrays import Array, Mask, Rows
from linkfit.analysis.ids import require_columns
from linkfit.errors import FitError, InputError

MIN_POOL = 8
# A field with more values than this identifies people rather than describing them.
FEW_VALUES = 150
# A number with more values than this is banded before any field is given up.
BANDED_ABOVE = 20
_YEAR_OF = re.compile(r"year\((.+)\)")


def default_pool_fields(right: pd.DataFrame, compared: Mapping[str, str]) -> list[str]:
    """The compared fields with few values, the numbers, and the year of each date."""
    fields = []
    for column, kind in compared.items():
        if column not in right.columns or kind == "name":
            continue
        if kind == "date":
            fields.append(f"year({column})")
        elif kind == "number" or right[column].nunique() <= FEW_VALUES:
            fields.append(column)
    return fields


def pool_column(field: str) -> str:
    """The column that a pool field reads."""
    derived = _YEAR_OF.fullmatch(field)
    return derived[1] if derived else field


def pool_ladder(right: pd.DataFrame, fields: Sequence[str], place: str) -> list[Rows]:
    """Each right record's group, by all the fields and then by ever fewer, down to one group."""
    require_columns(right, [pool_column(field) for field in fields], f"{place} (pool_on)")
    ordered: list[Rows] = []
    unordered: list[Rows] = []
    for field in fields:
        codes, is_number = _ranks(right[pool_column(field)], year=field != pool_column(field))
        (ordered if is_number and codes.max() > BANDED_ABOVE else unordered).append(codes)
    unordered.sort(key=lambda codes: int(codes.max()))

    def banded(bands: int) -> list[Rows]:
        return [(codes * bands + codes.max() - 1) // codes.max() for codes in ordered]

    steps = [[*ordered, *unordered]]
    if ordered:
        steps += [[*banded(bands), *unordered] for bands in (BANDED_ABOVE, 8)]
    steps += [[*banded(8), *unordered[:kept]] for kept in reversed(range(len(unordered)))]
    if ordered:
        steps += [banded(3), []]
    return [_crossed(step, len(right)) for step in steps]


def _ranks(column: pd.Series, *, year: bool) -> tuple[Rows, bool]:
    """Values numbered in order from 1, with 0 for missing, and whether they are numbers."""
    codes, distinct = pd.factorize(column)
    text = pd.Series(distinct).astype(str).str.strip().str.casefold()
    if year:
        years = text.str.extract(r"^(\d{4})(?:\d{4})?(?:\D|$)|\D(\d{4})$")
        text = years[0].fillna(years[1])
        if len(text) and text.isna().all():
            raise InputError(f'pool_on: found no four-digit year in "{column.name}".')
    numbers = pd.to_numeric(text, errors="coerce")
    is_number = bool(numbers.notna().mean() > 0.9) or year
    ranks = pd.factorize(numbers if is_number else text, sort=True)[0] + 1
    return np.append(ranks, 0)[codes], is_number


def _crossed(fields: list[Rows], length: int) -> Rows:
    groups = np.zeros(length, dtype=np.intp)
    for codes in fields:
        groups = pd.factorize(groups * (codes.max() + 1) + codes)[0]
    return groups


@dataclass(frozen=True)
class _Tier:
    """The links whose pools come from one grouping of one set of records."""

    links: Rows
    groups: Rows
    members: Mask


@dataclass(frozen=True)
class Pools:
    """Each link's pool. It never holds the linked record, so even a small pool is unbiased."""

    linked: Rows
    _tiers: list[_Tier]

    @classmethod
    def of(cls, linked: Rows, ladder: list[Rows], usable: Mask, unclaimed: Mask) -> "Pools":
        """The narrowest pool of each linked record that has enough `usable` members.

        A record that belongs to another link can seldom be a false partner, so the `unclaimed`
        records are preferred.
        """
        if np.count_nonzero(usable) < 2:
            raise FitError("The right file has too few complete records to form a pool.")
        options = [(groups, usable & among) for groups in ladder for among in (unclaimed, usable)]
        tiers, waiting = [], np.arange(len(linked))
        for at, (groups, members) in enumerate(options, start=1):
            own = linked[waiting]
            sizes = np.bincount(groups[members], minlength=groups.max() + 1)
            settled = (sizes[groups[own]] - members[own] >= MIN_POOL) | (at == len(options))
            if settled.any():
                tiers.append(_Tier(waiting[settled], groups, members))
                waiting = waiting[~settled]
            if not len(waiting):
                break
        return cls(linked, tiers)

    def _each(self) -> Iterator[tuple[_Tier, Rows, Rows]]:
        """Each tier, with its links' right records and the size of every group."""
        for tier in self._tiers:
            sizes = np.bincount(tier.groups[tier.members], minlength=tier.groups.max() + 1)
            yield tier, self.linked[tier.links], sizes

    def mean(self, values: Array) -> Array:
        """The mean over each link's pool, of values given per right record."""
        means = np.empty(len(self.linked))
        for tier, own, sizes in self._each():
            counted = np.where(tier.members, values, 0.0)
            totals = np.bincount(tier.groups, counted)[tier.groups[own]] - counted[own]
            means[tier.links] = totals / (sizes[tier.groups[own]] - tier.members[own])
        return means

    def draw(self, counts: Rows, rng: np.random.Generator) -> Rows:
        """`counts[i]` right records from link i's pool, evenly spaced, link after link."""
        first = np.cumsum(counts) - counts
        drawn = np.empty(counts.sum(), dtype=np.intp)
        for tier, own, sizes in self._each():
            members = np.flatnonzero(tier.members)
            members = members[np.argsort(tier.groups[members], kind="stable")]
            place = np.full(len(tier.groups), len(members))
            place[members] = np.arange(len(members))
            wanted = counts[tier.links]
            at = np.repeat(np.arange(len(own)), wanted)
            nth = np.arange(len(at)) - (np.cumsum(wanted) - wanted)[at]
            fraction = (nth + rng.random(len(own))[at]) / wanted[at]
            group = tier.groups[own[at]]
            size = sizes[group] - tier.members[own[at]]
            picked = (np.cumsum(sizes) - sizes)[group] + (fraction * size).astype(np.intp)
            drawn[first[tier.links][at] + nth] = members[picked + (picked >= place[own[at]])]
        return drawn

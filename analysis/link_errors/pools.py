"""Pools: the right-file records that a false partner could as well have been.

A false partner resembles the true one on the linking fields, so a link's pool is the records that
share the linked record's values on those fields.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linkfit.analysis.core.arrays import Array, Mask, Rows, evenly_spaced
from linkfit.analysis.link_errors.pool_fields import PoolFields
from linkfit.errors import FitError, Message, Share

# A pool's mean adds 1/size to the noise of the false links. Wider pools resemble them less.
MIN_POOL = 8
# With one other namesake, two records would only stand for each other.
MIN_NAMESAKES = 2
# Each finer field triples the draws, and a third seldom predicts what two have not.
MOST_REFINEMENTS = 2
# A finer field counts where it predicts a variable by this many standard errors, which chance does
# once in 4,000 tries, and this well. Below that it would add more noise than it removes bias.
LEAST_Z, LEAST_CORRELATION = 3.5, 0.03
# Refined pools are approximate, and with more false links than this the error can show.
MOST_FALSE_WHEN_REFINED = 0.1
# A finer field is measured from the narrowest pools that this share of records have, so that one
# grouping serves all, and a few rare values do not widen everyone's.
MOSTLY = 0.9
# Enough to find LEAST_CORRELATION at LEAST_Z.
SCREENED_RECORDS = 100_000


@dataclass(frozen=True)
class _Grouping:
    """Right records in groups. Only `members` are averaged or drawn, and never for themselves."""

    groups: Rows
    members: Mask

    @cached_property
    def sizes(self) -> Rows:
        return np.bincount(self.groups[self.members], minlength=self.groups.max() + 1)

    def others(self, records: Rows) -> Rows:
        return self.sizes[self.groups[records]] - self.members[records]

    def mean(self, values: Array, records: Rows) -> Array:
        """The mean over the others in each record's group; 0 where there are none."""
        counted = np.where(self.members, values, 0.0)
        totals = np.bincount(self.groups, counted)[self.groups[records]] - counted[records]
        means: Array = totals / np.maximum(self.others(records), 1)
        return means

    def draw(self, records: Rows, fractions: Array) -> Rows:
        """For each record, the one that lies this far through the others in its group."""
        members = np.flatnonzero(self.members)
        members = members[np.argsort(self.groups[members], kind="stable")]
        place = np.full(len(self.groups), len(members))
        place[members] = np.arange(len(members))
        first = (np.cumsum(self.sizes) - self.sizes)[self.groups[records]]
        picked = first + (fractions * self.others(records)).astype(np.intp)
        drawn: Rows = members[picked + (picked >= place[records])]
        return drawn


@dataclass(frozen=True)
class _Tier:
    """The links whose pools come from one grouping."""

    links: Rows
    grouping: _Grouping
    backed_off: bool


@dataclass(frozen=True)
class _Refinement:
    """Adds how far the records that share a finer field lie from their own broad pools."""

    namesakes: _Grouping
    broad: _Grouping

    def applies(self, records: Rows) -> Mask:
        return self.namesakes.others(records) >= MIN_NAMESAKES

    def residuals(self, values: Array) -> Array:
        return values - self.broad.mean(values, np.arange(len(values)))

    def shift(self, residuals: Array, records: Rows) -> Array:
        shift: Array = self.namesakes.mean(residuals, records) * self.applies(records)
        return shift


@dataclass(frozen=True)
class Pools:
    """Each link's pool. It never holds the linked record, so even a small pool is unbiased."""

    linked: Rows
    fields: PoolFields
    _tiers: list[_Tier]
    _refinements: dict[str, _Refinement]

    @classmethod
    def of(
        cls,
        linked: Rows,
        fields: PoolFields,
        usable: Mask,
        unclaimed: Mask,
        variables: Callable[[], list[Array]] = list,
    ) -> "Pools":
        """The narrowest pool of each linked record that has enough `usable` members.

        A record that belongs to another link can seldom be a false partner, so the `unclaimed`
        ones are preferred. `variables` gives what the model reads, for each right record.
        """
        if np.count_nonzero(usable) < 2:
            raise FitError("The right file has too few complete records to form a pool.")
        options = [
            (_Grouping(groups, members & fields.members(step)), step > 0)
            for step, groups in enumerate(fields.ladder)
            for members in (usable & unclaimed, usable)
        ]
        tiers, waiting = [], np.arange(len(linked))
        for at, (grouping, backed_off) in enumerate(options, start=1):
            settled = (grouping.others(linked[waiting]) >= MIN_POOL) | (at == len(options))
            if settled.any():
                tiers.append(_Tier(waiting[settled], grouping, backed_off))
                waiting = waiting[~settled]
            if not len(waiting):
                break
        refinements = _refinements(fields, usable, variables()) if fields.finer else {}
        return cls(linked, fields, tiers, refinements)

    def mean(self, values: Array) -> Array:
        """The mean over each link's pool, of values given per right record."""
        means = np.empty(len(self.linked))
        for tier in self._tiers:
            means[tier.links] = tier.grouping.mean(values, self.linked[tier.links])
        for refinement in self._refinements.values():
            means += refinement.shift(refinement.residuals(values), self.linked)
        return means

    def draw(self, counts: Rows, rng: np.random.Generator) -> Iterator[tuple[Rows, Array]]:
        """Sets of `counts[i]` right records for link i, link after link, each with a sign.

        The signed values, summed over the sets and averaged over the draws, estimate `mean`.
        """
        link, fractions = evenly_spaced(counts, rng)
        own = self.linked[link]
        drawn = own.copy()
        for tier in self._tiers:
            here = np.isin(link, tier.links)
            drawn[here] = tier.grouping.draw(own[here], fractions[here])
        yield drawn, np.ones(len(link))
        for refinement in self._refinements.values():
            here = refinement.applies(own)
            namesakes, typical = own.copy(), own.copy()
            namesakes[here] = refinement.namesakes.draw(own[here], fractions[here])
            typical[here] = refinement.broad.draw(namesakes[here], rng.random(here.sum()))
            yield namesakes, np.where(here, 1.0, 0.0)
            yield typical, np.where(here, -1.0, 0.0)

    def warnings(self, rates: Array) -> tuple[str, ...]:
        if not self._refinements or 1 - rates.mean() <= MOST_FALSE_WHEN_REFINED:
            return ()
        return (
            Message(
                "pools-follow-name",
                f"A linked variable depends on {' and '.join(self._refinements)}, which the files "
                "were linked on, and ",
                Share(np.sum(1 - rates), of=len(rates)),
                " of links may be false. A term that also depends on that may be overcorrected by "
                "a few percent, with too narrow an interval. Link on more fields if you can.",
            ),
        )

    def description(self, file: str) -> str:
        if not self.fields.names:
            text = f"Each link's pool is the whole of {file}"
        else:
            shared = " and ".join(self.fields.names)
            text = f"Each link's pool is the {file} records with the same {shared}"
        if self._refinements:
            text += f", adjusted for {' and '.join(self._refinements)}"
        widened = sum(len(tier.links) for tier in self._tiers if tier.backed_off)
        if widened:
            text += (
                f". For {widened:,} of {len(self.linked):,} links such a pool had fewer than "
                f"{MIN_POOL} records, and was widened"
            )
        return f"{text}." + " Random samples stand for the pools." * self.fields.drawn.is_extract


def _refinements(
    fields: PoolFields, usable: Mask, variables: list[Array]
) -> dict[str, _Refinement]:
    """The finer fields that predict the model's variables, as a surname may predict income."""
    for groups in fields.ladder:
        broad = _Grouping(groups, usable & fields.drawn.sample)
        if np.mean(broad.others(np.flatnonzero(usable)) >= MIN_POOL) > MOSTLY:
            break
    members = usable & (broad.sizes[broad.groups] > 1)
    waiting = {
        name: _Refinement(
            _Grouping(codes, members & fields.drawn.within(name) & (codes > 0)), broad
        )
        for name, codes in fields.finer.items()
    }
    everyone, screened = np.arange(len(usable)), np.flatnonzero(members)
    # In an extract, few records have namesakes, and none can be spared.
    screened = screened if fields.drawn.is_extract else screened[:SCREENED_RECORDS]
    residuals = [values - broad.mean(values, everyone) for values in variables]
    chosen: dict[str, _Refinement] = {}
    while waiting and residuals and len(chosen) < MOST_REFINEMENTS:
        strength = {
            name: max(_prediction(refinement, each, screened) for each in residuals)
            for name, refinement in waiting.items()
        }
        best = max(strength, key=strength.__getitem__)
        if strength[best] < LEAST_Z:
            break
        chosen[best] = waiting.pop(best)
        residuals = [each - chosen[best].shift(each, everyone) for each in residuals]
    return chosen


def _prediction(refinement: _Refinement, residuals: Array, records: Rows) -> float:
    """How well a record's namesakes predict its residual, in standard errors."""
    records = records[refinement.applies(records) & refinement.namesakes.members[records]]
    # Weighted so that each namesakes' mean is equally noisy.
    predicted = refinement.shift(residuals, records) * np.sqrt(refinement.namesakes.others(records))
    scale = np.linalg.norm(predicted) * np.linalg.norm(residuals[records])
    correlation = predicted @ residuals[records] / scale if scale else 0.0
    # Each pair of namesakes counts twice.
    return float(correlation * np.sqrt(len(records) / 2)) if correlation > LEAST_CORRELATION else 0

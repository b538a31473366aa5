"""A sample's blocks: those that were given, or for files that were linked here, their pools."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from linkfit.analysis.core.arrays import Rows, crossed
from linkfit.analysis.link_errors.blocks import Blocks
from linkfit.analysis.link_errors.given_rates import RATE_BETWEEN
from linkfit.analysis.link_errors.rates import Rates
from linkfit.analysis.linked.partner import Partner
from linkfit.analysis.linked.sample import Sample
from linkfit.errors import InputError, Message

# A block's mean must say something beyond a record's own value.
MIN_LINKS = 4
# A variable depends on the pools where they explain this much of it, beyond chance.
MIN_EXPLAINED = 0.01
LEVEL = 1e-3


def blocks_of(
    sample: Sample, covariates: Sequence[str] | None = None, variables: Sequence[str] | None = None
) -> Blocks:
    """The model of the one link between the sample's variables, or between `variables`.

    `covariates` are those to check against the linking fields; by default all.
    """
    errors, files = sample.data.errors, frozenset(sample.files_of(variables or sample.frame))
    if errors and not errors.settings.linked:
        files = frozenset({0, 1})
    if len(files) > 2 or len(sample.partners) > 1:
        raise InputError("This method takes one link, but the variables came by two.")
    blocks = grouped(sample, covariates)
    if len(files) < 2:
        # One file holds every variable, so a false link parts none of them.
        return replace(blocks, rates=Rates.certain(len(sample)), warnings=())
    if errors and errors.three_files:
        rates = errors.all_rates[RATE_BETWEEN[files]]
        blocks = blocks.with_rates(rates.take(errors.block_of[sample.left_rows]))
    return blocks.checked()


def grouped(sample: Sample, covariates: Sequence[str] | None = None) -> Blocks:
    """The blocks of any number of links, with the rates of the first: NaN if not known."""
    errors, weights = sample.data.errors, sample.survey_weights
    if errors:
        given = errors.block_of[sample.left_rows]
        used, block_of = np.unique(given, return_inverse=True)
        return Blocks(
            block_of,
            errors.rates.take(given),
            errors.sizes[used],
            weights,
            warnings=errors.warnings,
        )
    partners = [partner for partner in sample.data.partners if partner.name in sample.links]
    cells, sizes = _cells(sample, partners, [partner.errors_within for partner in partners])
    used, block_of = np.unique(cells, return_inverse=True)
    banded = [partner for partner in partners if partner.errors_within == "blocks"]
    checked = list(sample.frame) if covariates is None else covariates
    return Blocks(
        block_of,
        sample.rates(partners[0]),
        sizes[used].astype(float),
        weights,
        permuted=False,
        warnings=_band_warnings(sample, banded, checked) if banded else (),
    )


def _cells(sample: Sample, partners: Sequence[Partner], within: Sequence[str]) -> tuple[Rows, Rows]:
    """Each row's block, and the accepted links in every block, dropped rows included."""
    link_of = np.array([p.accepted_link_of_each(len(sample.data.left)) for p in partners])
    left = np.flatnonzero((link_of >= 0).all(axis=0))
    ladders = [
        [groups[p.right_rows[links]] for groups in p.ladder]
        if place == "pools"
        else [p.quality.block_of[links]]
        for p, links, place in zip(partners, link_of[:, left], within, strict=True)
    ]
    cells = _narrowest(ladders)
    return cells[np.searchsorted(left, sample.left_rows)], np.bincount(cells)


def _narrowest(ladders: list[list[Rows]]) -> Rows:
    """Group the links by every ladder at once. Those in too small a group try the next step."""
    cells = np.zeros(len(ladders[0][0]), np.intp)
    waiting = np.arange(len(cells))
    for step in range(max(map(len, ladders))):
        steps = (ladder[min(step, len(ladder) - 1)][waiting] for ladder in ladders)
        groups = crossed(steps, len(waiting))
        settled = np.bincount(groups)[groups] >= MIN_LINKS
        cells[waiting[settled]] = cells.max() + 1 + groups[settled]
        waiting = waiting[~settled]
    return np.unique(cells, return_inverse=True)[1]


def _band_warnings(
    sample: Sample, partners: Sequence[Partner], covariates: Sequence[str]
) -> tuple[str, ...]:
    """Score bands take a false partner to be anybody, but it shares the linking fields."""
    if not any(partner.pool_on for partner in partners):
        return (
            Message(
                "bands-unchecked",
                "Errors are taken to be exchangeable within the blocks, and no linking field is "
                "known to check that against. The effect of a covariate that depends on one, as "
                "age does on a birth date, will be overcorrected. Give pool_on.",
            ),
        )
    pools, _ = _cells(sample, partners, ["pools"] * len(partners))
    dependent = [name for name in covariates if _depends_on(sample.frame[name], pools)]
    if not dependent:
        return ()
    return (
        Message(
            "bands-overcorrect",
            f"Errors are taken to be exchangeable within the blocks, but {', '.join(dependent)} "
            "depends on a linking field, which a false partner usually shares. Its effect will be "
            'overcorrected. Use errors_within="pools", or the pool method.',
        ),
    )


def _depends_on(column: pd.Series, groups: Rows) -> bool:
    """A one-way analysis of variance of the ranks."""
    ranks = pd.factorize(column, sort=True)[0].astype(float)
    ranks -= ranks.mean()
    groups = np.unique(groups, return_inverse=True)[1]
    between, within = groups.max(), len(ranks) - groups.max() - 1
    if not (between and within and ranks.any()):
        return False
    explained = np.sum(np.bincount(groups, ranks) ** 2 / np.bincount(groups)) / (ranks @ ranks)
    beyond_chance = explained - between / (len(ranks) - 1)
    return bool(
        beyond_chance > MIN_EXPLAINED
        and scipy.stats.beta.sf(explained, between / 2, within / 2) < LEVEL
    )

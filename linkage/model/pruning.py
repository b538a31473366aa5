"""Set aside the pairs that cannot matter."""

import numpy as np

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.matching import outclassed
from linkfit.linkage.model.odds import Model
from linkfit.linkage.spec.fields import SIDES, Flags, Floats, Integers

NEGLIGIBLE_ODDS, MOST_ODDS_PER_RECORD = 1e-4, 50.0
# A pattern is hopeless if it is this common, and its best pair could not become a link.
HOPELESS_PAIRS, HOPELESS_ODDS, HOPELESS_ODDS_PER_RECORD = 100, 0.01, 0.02


def plausible(model: Model, pairs: Pairs, least_odds: float = NEGLIGIBLE_ODDS) -> Flags:
    """Whether each pair could matter if it had no rivals, and no look-alikes were about."""
    return model.rough_ratios(pairs) * _cautious_prior(model) > least_odds


def contenders(model: Model, pairs: Pairs, wanted: Flags) -> tuple[Integers, Floats]:
    """The `wanted` pairs, and those that could matter and whose records have no far better partner.

    With their rows comes their chance in each class of non-matches.
    """
    rows = np.flatnonzero(plausible(model, pairs) | wanted)
    pairs = pairs.take(rows)
    by_class = model.by_class(pairs)
    odds = model.m(pairs) / (model.non_matches.shares @ by_class) * _cautious_prior(model)
    beaten = outclassed(pairs.left, pairs.right, odds, NEGLIGIBLE_ODDS, one_to_one=model.one_to_one)
    kept = wanted[rows] | ((odds > NEGLIGIBLE_ODDS) & ~beaten)
    return rows[kept], by_class[:, kept]


def hopeless_patterns(model: Model, sample: Pairs, sampled_records: float) -> list[int]:
    """Common patterns whose pairs, all together, barely change a record's odds."""
    positions, patterns = sample.grouped
    odds = model.rough_ratios(sample) * _cautious_prior(model)
    counts, totals = np.bincount(positions), np.bincount(positions, odds)
    hopeful = np.bincount(positions, odds >= HOPELESS_ODDS) > 0
    order = np.argsort(totals / counts, kind="stable")
    order = order[(counts[order] >= HOPELESS_PAIRS) & ~hopeful[order]]
    order = order[np.cumsum(totals[order]) <= HOPELESS_ODDS_PER_RECORD * sampled_records]
    return sorted(patterns[order].tolist())


def _cautious_prior(model: Model) -> float:
    # Near complete overlap the prior odds soar, but nearly every record is then spoken for.
    return min(model.prior_odds(), MOST_ODDS_PER_RECORD / min(map(model.records.size, SIDES)))

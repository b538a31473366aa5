"""Fit the model by EM, on the pairs that can matter."""

from dataclasses import replace

import numpy as np

from linkfit.linkage.encoding import NO_VALUE
from linkfit.linkage.fields import EQUAL, Flags, Floats, Integers
from linkfit.linkage.model.matching import Rivalry, outclassed
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.strangers import Lift, lifted_sets, related_share
from linkfit.linkage.pairs import Pairs

NEGLIGIBLE_ODDS, MOST_ODDS_PER_RECORD = 1e-4, 50.0
ROUGH_STEPS, MOST_STEPS, CLASS_STEPS, TOLERANCE = 15, 200, 2, 2e-4
# A pattern is hopeless if it is this common, and its best pair could not become a link.
HOPELESS_PAIRS, HOPELESS_ODDS, HOPELESS_ODDS_PER_RECORD = 100, 0.01, 0.02


def rough_fit(start: Model, pairs: Pairs) -> Model:
    """Weights good enough to set pairs aside, from every candidate of some left records."""
    rows = contenders(start, pairs)
    kept = pairs.take(rows)
    model = fit(start, kept, ROUGH_STEPS)
    if model.frozen or not len(kept):
        return model
    chances = np.zeros(len(pairs))
    chances[rows] = probabilities(model, kept, model.ratios(kept))
    lifts = _lifts(model, pairs, chances)
    # From the start again, since this fit may have taken relatives for true pairs.
    return fit(replace(start, lifts=lifts), kept, ROUGH_STEPS) if lifts else model


def fit(model: Model, pairs: Pairs, steps: int = MOST_STEPS) -> Model:
    """Estimate m and the number of true pairs."""
    rivalry = Rivalry(pairs.left, pairs.right, one_to_one=model.one_to_one)
    positions, patterns = pairs.grouped
    design, u = model.layout.design(patterns), model.pair_u(pairs)
    for _ in range(steps):
        by_pattern = model.prior_odds() * model.errors.by_class(design).sum(axis=1)
        chances = rivalry.probabilities(by_pattern[positions] / u, sweeps=1)
        true_pairs = np.bincount(positions, chances, len(patterns)).astype(np.float64)
        errors, matches = model.errors, float(true_pairs.sum())
        for _ in range(0 if model.frozen else CLASS_STEPS):
            errors = errors.refit(design, true_pairs)
        moved = np.abs(errors.pooled - model.errors.pooled).max()
        settled = max(abs(matches - model.matches) / (matches + 10), moved) < TOLERANCE
        model = replace(model, errors=errors, matches=matches, converged=bool(settled))
        if settled:
            break
    return model


def probabilities(model: Model, pairs: Pairs, ratios: Floats) -> Floats:
    rivalry = Rivalry(pairs.left, pairs.right, one_to_one=model.one_to_one)
    return rivalry.final(ratios * model.prior_odds())


def plausible(model: Model, pairs: Pairs) -> Flags:
    """Whether each pair could matter if it had no rivals."""
    return _cautious_odds(model, pairs) > NEGLIGIBLE_ODDS


def contenders(model: Model, pairs: Pairs) -> Integers:
    """The plausible pairs whose records have no far better partner."""
    odds = _cautious_odds(model, pairs)
    rows = np.flatnonzero(odds > NEGLIGIBLE_ODDS)
    left, right = pairs.left[rows], pairs.right[rows]
    return rows[~outclassed(left, right, odds[rows], NEGLIGIBLE_ODDS, one_to_one=model.one_to_one)]


def hopeless_patterns(model: Model, sample: Pairs, sampled_records: int) -> list[int]:
    """Common patterns whose pairs, all together, barely change a record's odds."""
    (positions, patterns), odds = sample.grouped, _cautious_odds(model, sample)
    counts, totals = np.bincount(positions), np.bincount(positions, odds)
    hopeful = np.bincount(positions, odds >= HOPELESS_ODDS) > 0
    order = np.argsort(totals / counts, kind="stable")
    order = order[(counts[order] >= HOPELESS_PAIRS) & ~hopeful[order]]
    order = order[np.cumsum(totals[order]) <= HOPELESS_ODDS_PER_RECORD * sampled_records]
    return sorted(patterns[order].tolist())


def _cautious_odds(model: Model, pairs: Pairs) -> Floats:
    # Near complete overlap the prior odds soar, but nearly every record is then spoken for.
    most = MOST_ODDS_PER_RECORD / min(model.records.size("l"), model.records.size("r"))
    return model.ratios(pairs) * min(model.prior_odds(), most)


def _lifts(model: Model, pairs: Pairs, chances: Floats) -> tuple[Lift, ...]:
    (positions, patterns), layout, codes = pairs.grouped, model.layout, model.records.codes
    true_pairs = np.bincount(positions, chances).astype(np.float64)
    sure = chances * _best_patterns(model, patterns, true_pairs)[positions]
    partnered = np.bincount(pairs.left, sure, len(codes["l"][0]))
    if partnered.sum() < 1:
        return ()
    rivals = np.maximum(partnered[pairs.left] - sure, 0)
    present = [
        np.average(left != NO_VALUE, weights=partnered) * np.mean(right != NO_VALUE)
        for left, right in zip(codes["l"], codes["r"], strict=True)
    ]
    agreeing = (layout.level == EQUAL) & layout.stands_alone
    sets = (agreeing.astype(np.int64) << layout.owner)[layout.cells(patterns)].sum(axis=1)
    sizes = lifted_sets(
        sets,
        np.bincount(positions, rivals).astype(np.float64),
        true_pairs * partnered.sum() / true_pairs.sum(),
        (model.chance.u * agreeing)[layout.starts + EQUAL] * present,
        float(partnered.sum()) * model.records.size("r"),
    )
    lifts = []
    for fields, size in sizes.items():
        rows = np.flatnonzero((sets == fields)[positions] & (rivals > 0))
        commonness = model.joint_commonness(pairs.take(rows), fields)
        lifts.append(Lift(fields, size, related_share(commonness, rivals[rows])))
    return tuple(lifts)


def _best_patterns(model: Model, patterns: Integers, true_pairs: Floats) -> Flags:
    """The strongest patterns, which hold half the true pairs. No value's rarity has a say."""
    u = model.chance.u[model.layout.cells(patterns)].prod(axis=1)
    ratios = model.errors.by_class(model.layout.design(patterns)).sum(axis=1) / u
    order = np.argsort(-ratios, kind="stable")
    last = np.searchsorted(np.cumsum(true_pairs[order]), true_pairs.sum() / 2)
    best: Flags = ratios >= ratios[order[last]]
    return best

"""Estimate the true pairs that no blocking rule finds, by capture and recapture.

The pairs that one rule finds show how often another rule's keys fail. A log-linear model, with
a term for each field and one in log k! for k failures together, extends to the pairs never seen.
"""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np
from scipy.special import gammaln

from linkfit.linkage.fields import Flags, Floats, Integers

MOST_COMBINATIONS, FEWEST_PAIRS, STEPS = 20_000, 30, 20
# Where the pairs found cannot tell, two failures are twice as likely as under independence.
CLUSTERING, CLUSTERING_SD = 1.0, 0.7


def lost_share(
    passes: Flags, sources: Sequence[int], rules: Sequence[Sequence[int]], weights: Floats
) -> float | None:
    """True pairs lost for each one found, or None where the pairs found cannot tell.

    `passes` has a row for each key and a column for each likely pair. `sources` is each key's
    field, and a rule lists its keys. A key in no rule helps to show how failures cluster.
    """
    if not all(rules):
        return 0.0
    if weights.sum() < FEWEST_PAIRS or set.intersection(*({sources[k] for k in r} for r in rules)):
        return None
    # The keys of one field fail together, so each field has states: the sets of keys that pass.
    bits = passes.astype(np.int64) << np.arange(len(passes))[:, None]
    by_field = [bits[np.equal(sources, field)].sum(axis=0) for field in sorted(set(sources))]
    states = [np.union1d(each, [0]) for each in by_field]
    shape = tuple(map(len, states))
    if prod(shape) > MOST_COMBINATIONS:
        return None
    cells = np.ravel_multi_index(list(map(np.searchsorted, states, by_field)), shape)
    passed = np.array(list(product(*states))).sum(axis=1)
    needs = np.array([sum(1 << key for key in set(rule)) for rule in rules])
    unseen = ((passed[:, None] & needs) != needs).all(axis=1)
    return _unseen_per_seen(np.bincount(cells, weights, len(passed)), unseen, shape)


def _unseen_per_seen(counts: Floats | Integers, unseen: Flags, shape: tuple[int, ...]) -> float:
    """A Poisson regression on the combinations that blocking lets through, by Newton's method."""
    states = np.indices(shape).reshape(len(shape), -1)
    # A field's last state is the one in which the most keys pass.
    failed = [np.eye(size)[state, :-1] for size, state in zip(shape, states, strict=True)]
    failures = np.hstack(failed).sum(axis=1)
    design = np.column_stack([np.ones(len(counts)), *failed, gammaln(failures + 1)])
    precision = np.full(design.shape[1], 1e-3)
    precision[-1] = CLUSTERING_SD**-2
    prior = np.append(np.zeros(len(precision) - 1), CLUSTERING)
    seen, counts = design[~unseen], counts[~unseen]
    fitted = counts + 0.5
    for _ in range(STEPS):
        working = np.log(fitted) + counts / fitted - 1
        information = seen.T * fitted @ seen + np.diag(precision)
        effects = np.linalg.solve(information, seen.T @ (fitted * working) + precision * prior)
        fitted = np.exp(np.clip(seen @ effects, -30, 30))
    return float(np.exp(np.minimum(design[unseen] @ effects, 30)).sum() / counts.sum())

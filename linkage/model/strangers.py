"""Fields on which different people agree together, as relatives do on surname and address.

A left record with a sure partner is none of its other candidates, its rivals. Where rivals agree
on a set of fields clearly more often than independence allows, u is raised for that set, and for
every set that holds it.
"""

from dataclasses import dataclass

import numpy as np

from linkfit.linkage.fields import Floats, Integers

STANDARD_ERRORS, LEAST_LIFT, STEPS = 3.0, 1.2, 30
# Duplicates also pass for strangers. With this many for each link, nothing can be learnt.
MOST_DUPLICATES, DUPLICATE_MARGIN = 0.25, 2.0


@dataclass(frozen=True)
class Lift:
    # As bits.
    fields: int
    # How many times likelier than under independence strangers are to agree on them all.
    size: float
    # The share of those strangers who agree because they are related, however rare the values.
    related: float

    def factor(self, commonness: Floats, namesakes: Floats) -> Floats:
        """On u. `namesakes` is 1 for equal values; for near ones, the share truly equal."""
        return 1 + namesakes * (self.size * (1 - self.related + self.related / commonness) - 1)


def lifted_sets(
    sets: Integers, rivals: Floats, true_pairs: Floats, rates: Floats, exposure: float
) -> dict[int, float]:
    """The size of each clear lift, from each pattern's agreeing fields, rivals and true pairs.

    `rates` is each field's chance of agreeing. `exposure` is the number of pairs, candidates or
    not, that could have been rivals.
    """
    sets, group = np.unique(sets, return_inverse=True)
    seen, true = np.bincount(group, rivals), np.bincount(group, true_pairs)
    members = (sets[:, None] >> np.arange(len(rates))) & 1
    expected = np.maximum(exposure * np.where(members, rates, 1 - rates).prod(axis=1), 1e-100)
    duplicates = _duplicates_per_link(seen, true, expected)
    if duplicates > MOST_DUPLICATES:
        return {}
    seen = np.maximum(seen - duplicates * true, 0)
    least = seen - STANDARD_ERRORS * np.sqrt(seen) - DUPLICATE_MARGIN * duplicates * true
    sizes: dict[int, float] = {}
    # Sorted, a set comes after every set that it holds.
    for at in np.flatnonzero((members.sum(axis=1) > 1) & (least > LEAST_LIFT * expected)):
        own = int(sets[at])
        inherited = max((size for held, size in sizes.items() if held & own == held), default=1.0)
        if least[at] > LEAST_LIFT * inherited * expected[at]:
            sizes[own] = float(seen[at] / expected[at])
    return sizes


def related_share(commonness: Floats, weights: Floats) -> float:
    """By EM. Chance agreements favour common values, and those of relatives do not."""
    share = 0.5
    for _ in range(STEPS):
        share = float(np.average(share / (share + (1 - share) * commonness), weights=weights))
    return share


def _duplicates_per_link(seen: Floats, true: Floats, expected: Floats) -> float:
    """Rivals as good as the better half of the links are copies of the partner."""
    order = np.argsort(expected, kind="stable")
    best = order[: np.searchsorted(np.cumsum(true[order]), true.sum() / 2) + 1]
    best = best[true[best] >= 0.2 * seen[best]]
    return float(max((seen - expected)[best].sum(), 0) / (true[best].sum() + 1))

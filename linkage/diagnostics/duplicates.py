"""Records that are probably one person entered twice in a file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model import scores
from linkfit.linkage.model.cycles import components
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.records.encoding import Hashes, scrambled
from linkfit.linkage.spec.fields import SIDES, Floats, Integers

MOST_SUSPECTS = 200_000
STEPS = 20


def likeness_keys(codes: Sequence[Integers]) -> Iterator[Hashes]:
    """For each record a hash of all its fields, and then of all but each one."""
    hashes = [
        scrambled(np.arange(-1, each.max() + 1), at)[each + 1] for at, each in enumerate(codes)
    ]
    whole = np.sum(hashes, axis=0)
    return (whole - ignored for ignored in [np.uint64(0), *(hashes if len(codes) > 2 else [])])


def suspects(codes: Sequence[Integers]) -> tuple[Integers, Integers]:
    """Pairs of rows that are equal in all fields, or in all but one."""
    row_bits = np.uint64(len(codes[0]).bit_length())
    rows, found = np.arange(len(codes[0]), dtype=np.uint64), []
    for keys in likeness_keys(codes):
        ordered = np.sort(keys << row_bits | rows)
        same = np.flatnonzero((ordered[1:] ^ ordered[:-1]) >> row_bits == 0)[:MOST_SUSPECTS]
        first, second = (ordered[at] % (np.uint64(1) << row_bits) for at in (same, same + 1))
        found.append(first.astype(np.int64) << 32 | second.astype(np.int64))
    first, second = np.divmod(np.unique(np.concatenate(found)), 1 << 32)
    return first, second


def count_duplicates(model: Model, side: str, within: Pairs, across: Weighed) -> tuple[int, int]:
    """The records beyond one for each person, and the other file's people that they leave unlinked.

    Two records count as one person if they are very alike, or both very like one in the other file.
    """
    size, sampled = model.records.size(side), model.records.sampled(side)
    inside = replace(model, strangers=replace(model.strangers, sides=side * 2))
    within_ratios = scores.ratios(inside, within)
    convincing = _convincing_ratio(
        within_ratios[within.left < sampled],
        seen=1 - (1 - sampled / size) ** 2,
        records=max(map(model.records.size, SIDES)),
    )
    alike = within.where(within_ratios > convincing)
    strong = across.pairs.where(across.ratios > convincing)
    own, other = (strong.left, strong.right) if side == "l" else (strong.right, strong.left)
    shared = np.bincount(other)[other] > 1
    first = np.concatenate([alike.left, own[shared]])
    second = np.concatenate([alike.right, other[shared] + model.records.at_hand(side)])
    if not len(first):
        return 0, 0
    records, at = np.unique(np.concatenate([first, alike.right]), return_index=True)
    people = components(first, second)[at % len(first)]
    # Each of a person's records is the one that stays, with equal chance.
    extra = (1 - 1 / np.bincount(people)[people])[records < sampled].sum() * size / sampled
    return round(extra), _lost(across, side, records)


def _lost(across: Weighed, side: str, duplicates: Integers) -> int:
    """The other file's records with no link, though their partner is likely among duplicates."""
    pairs, chances = across.pairs, across.probabilities
    own, other = (pairs.left, pairs.right) if side == "l" else (pairs.right, pairs.left)
    among = np.flatnonzero(np.bincount(other, chances * np.isin(own, duplicates)) > 0.5)
    return len(np.setdiff1d(among, other[chances > 0.5]))


def _convincing_ratio(ratios: Floats, seen: float, records: int) -> float:
    """The ratio at which a pair is a duplicate ten to one, with their number estimated by EM.

    `ratios` are those of the share of the file's pairs that is `seen`.
    """
    pairs, duplicates = records**2 / 2, records / 100
    for _ in range(STEPS):
        odds = ratios * duplicates / pairs
        duplicates = float(np.clip((odds / (1 + odds)).sum() / seen, 1, max(records / 4, 1)))
    return 10 * pairs / duplicates

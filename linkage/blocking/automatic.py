"""Choose blocking rules that should find the most true pairs within a budget of pairs.

No true pairs are known yet, so rules are judged on imagined ones. These have the files' own gaps,
and errors that cluster in some records.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linkfit.errors import InputError
from linkfit.linkage.blocking.rules import Part, Rule, make_part, partner_counts
from linkfit.linkage.records.encoding import Encoded
from linkfit.linkage.records.values import NO_VALUE
from linkfit.linkage.spec.fields import Flags, Integers
from linkfit.linkage.spec.keys import Key

LEAST_BUDGET, BUDGET_PER_RECORD = 500_000, 25
MOST_RULES, MOST_PARTS, MOST_EXTENDED = 10, 4, 40
IMAGINED_PAIRS, ERROR_RATES, LEAST_GAIN = 4000, (0.05, 0.15, 0.4), 0.001

Choice = tuple[int, ...]


def default_budget(sizes: dict[str, int]) -> int:
    return max(LEAST_BUDGET, BUDGET_PER_RECORD * sum(sizes.values()))


def choose_rules(
    encoded: Sequence[Encoded],
    samples: dict[str, Integers],
    sources: Sequence[int],
    budget: int,
    scale: float = 1.0,
) -> list[Rule]:
    """`sources` gives, for each field, the field whose errors it shares. `scale` is as in Rule."""
    sizes = {side: len(codes) for side, codes in encoded[0].codes.items()}
    if (every_pair := sizes["l"] * sizes["r"] * scale) <= budget:
        return [Rule([], sizes, scale)]
    parts, survives = _parts(encoded, samples, sources)
    costs = dict(_affordable(parts, samples, every_pair, sources, budget))
    finds = {choice: survives[list(choice)].all(axis=0) for choice in costs}
    rules: list[Rule] = []
    missed, left_over = np.ones(IMAGINED_PAIRS, dtype=bool), budget
    while len(rules) < MOST_RULES:
        gains = {c: (finds[c] & missed).mean() for c in costs if costs[c] <= left_over}
        useful = [choice for choice, gain in gains.items() if gain >= LEAST_GAIN]
        if not useful:
            break
        best = max(useful, key=lambda c: gains[c] / (costs[c] + left_over / 4 + 1))
        rule = Rule([parts[at] for at in best], sizes, scale)
        del costs[best]
        # A sample may well hold none of a tight rule's pairs.
        if (rule.pairs or scale > 1) and rule.pairs <= left_over:
            rules.append(rule)
            missed &= ~finds[best]
            left_over -= rule.pairs
    if not rules:
        raise InputError(
            f"No blocking rule on the compared columns gives between 1 and {budget:,} pairs. "
            "Check that both files write them alike, compare more columns, or raise pair_budget."
        )
    return rules


def _parts(
    encoded: Sequence[Encoded], samples: dict[str, Integers], sources: Sequence[int]
) -> tuple[list[Part], Flags]:
    """The possible keys, and which of the imagined true pairs share each."""
    rng = np.random.default_rng(0)
    luck = rng.random((len(encoded), IMAGINED_PAIRS)) / rng.choice(ERROR_RATES, IMAGINED_PAIRS)
    rows = {side: rng.choice(sample, IMAGINED_PAIRS) for side, sample in samples.items()}
    parts, survives = [], []
    for each in encoded:
        field = each.field
        present = np.all([each.codes[side][rows[side]] != NO_VALUE for side in rows], axis=0)
        whole = 1.0 if sources[field.index] == field.index else 0.55
        vague = np.any([np.append(each.vague, False)[each.codes[s][rows[s]]] for s in rows], axis=0)
        for (function, size), spoilt in {("", None): 1, **field.comparator.derived_keys}.items():
            part = make_part(Key(field.left, function, size), encoded)
            shared = partner_counts(*part.codes.values()).any() or _shared_beyond_the_sample(each)
            if len(part.values) > 1 and shared:
                parts.append(part)
                usable = present if function else present & ~vague
                survives.append(usable & (luck[sources[field.index]] > spoilt * whole))
    return parts, np.array(survives)


def _shared_beyond_the_sample(each: Encoded) -> bool:
    return bool(each.whole and each.whole.values.of_value @ each.held["l"].tally(len(each.values)))


def _affordable(
    parts: Sequence[Part],
    samples: dict[str, Integers],
    every_pair: float,
    sources: Sequence[int],
    budget: int,
) -> Iterator[tuple[Choice, float]]:
    """Combinations of parts and their estimated pairs. Only costly ones gain another part."""
    sampled = [replace(p, held={s: p.held[s].take(samples[s]) for s in samples}) for p in parts]
    counts = {side: len(rows) for side, rows in samples.items()}
    scale = every_pair / (counts["l"] * counts["r"])
    costly: list[Choice] = [()]
    for _ in range(MOST_PARTS):
        longer = {
            tuple(sorted((*choice, at)))
            for choice in costly
            for at, part in enumerate(parts)
            if all(sources[part.field] != sources[parts[used].field] for used in choice)
        }
        costs = {c: scale * Rule([sampled[at] for at in c], counts).pairs for c in sorted(longer)}
        yield from ((choice, cost) for choice, cost in costs.items() if cost <= budget)
        costly = sorted((c for c in costs if costs[c] > budget / 5), key=costs.__getitem__)
        costly = costly[:MOST_EXTENDED]

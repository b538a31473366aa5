"""Which records are likelier than others to have a partner.

A cohort of old men has partners among the old men of a census, and few of those are left over to be
false links. So each file gets a logistic model of being linked, on its records' common values
(docs/linkage-model.md, eq. 4). Where the values say nothing of it, it changes nothing.
"""

import numpy as np
from scipy.special import expit, logit

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.records.table import Records
from linkfit.linkage.spec.fields import SIDES, Floats, Integers

RECORDS_SAMPLED, PASSES = 100_000, 3
# In a smaller group a record's own link would vouch for it.
FEWEST_IN_A_GROUP = 20
STANDARD_ERRORS = 3
# In log odds. From a rare outcome, Newton's method overshoots without bound.
LONGEST_STEP = 2.0


class Overlap:
    def __init__(self, records: Records, n_left: int, *, one_to_one: bool) -> None:
        self._sizes, self._one_to_one = {"l": n_left, "r": records.at_hand("r")}, one_to_one
        self._sampled = {side: min(records.sampled(side), RECORDS_SAMPLED) for side in SIDES}
        self._groups = {s: _groups(records, s, n, self._sampled[s]) for s, n in self._sizes.items()}

    def factors(self, pairs: Pairs, probabilities: Floats) -> tuple[Floats, Floats]:
        """On the prior odds, for each left and each right record."""
        usual, own = self._log_odds("l", pairs.left, probabilities)
        left = np.exp(own - usual)
        if not self._one_to_one:
            return left, np.ones(self._sizes["r"])
        usual, own = self._log_odds("r", pairs.right, probabilities)
        return left, expit(-usual) / expit(-own)

    def _log_odds(self, side: str, rows: Integers, probabilities: Floats) -> tuple[float, Floats]:
        """Of being linked: over the whole file, and for each record."""
        size, first = self._sizes[side], self._sampled[side]
        linked = np.minimum(np.bincount(rows, probabilities, size)[:first], 1)
        usual = float(logit((linked.sum() + 1) / (len(linked) + 2)))
        sampled = [each[:first] for each in self._groups[side]]
        constant, effects = _logistic(linked, sampled, usual)
        found = (each[self._groups[side][at]] for at, each in effects.items())
        return usual, sum(found, np.full(size, constant))


def _groups(records: Records, side: str, size: int, sampled: int) -> list[Integers]:
    """For each field, each record's value, or its date's year. 0 is a rare or missing one."""
    found: list[Integers] = []
    for values, codes in zip(records.values, records.codes[side], strict=True):
        groups = codes[:size] + 1
        if "year" in values.column_names:
            groups = np.append(0, values["year"].to_numpy())[groups]
        counts = np.bincount(groups[:sampled], minlength=groups.max(initial=0) + 1)
        common = (counts >= FEWEST_IN_A_GROUP) & (np.arange(len(counts)) > 0)
        if common.sum() > 1:
            found.append((np.cumsum(common) * common).astype(np.int32)[groups])
    return found


def _logistic(
    linked: Floats, fields: list[Integers], start: float
) -> tuple[float, dict[int, Floats]]:
    """A field at a time. Its groups' effects are shrunk by as much as chance explains of them."""
    constant, effects = start, dict[int, Floats]()
    log_odds = np.full(len(linked), start)
    for _ in range(PASSES):
        for at, groups in enumerate(fields):
            chances = expit(log_odds)
            information = np.bincount(groups, chances * (1 - chances)) + 1e-9
            before = effects.get(at, np.zeros(len(information)))
            score = np.bincount(groups, linked - chances) + information * before
            excess = (score**2 / information - 1)[1:].sum()
            # Pearson's statistic varies more where a group expects few links, or few without.
            chance = np.sqrt((2 + 1 / information[1:]).sum())
            if excess > STANDARD_ERRORS * chance or at in effects:
                variance = max(excess, 1e-9) / information[1:].sum()
                step = score / (information + 1 / variance) - before
                effects[at] = before + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
                effects[at][0] = 0
                log_odds += (effects[at] - before)[groups]
        if not effects:
            break
        chances = expit(log_odds)
        shift = (linked - chances).sum() / ((chances * (1 - chances)).sum() + 1)
        shift = np.clip(shift, -LONGEST_STEP, LONGEST_STEP)
        constant, log_odds = constant + shift, log_odds + shift
    return constant, effects

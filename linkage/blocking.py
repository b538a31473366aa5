"""Blocking rules as integer keys. A pair is a candidate when it shares the key of any rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.linkage.encoding import NO_VALUE, Encoded
from linkfit.linkage.fields import Integers


@dataclass(frozen=True)
class Rule:
    name: str
    keys: dict[str, Integers]

    def pairs(self) -> int:
        """The pairs that this rule admits, counted without making them."""
        size = max(int(keys.max(initial=0)) for keys in self.keys.values()) + 1
        left, right = (np.bincount(keys[keys >= 0], minlength=size) for keys in self.keys.values())
        return int(left @ right)


def make_rules(block_on: Sequence[Sequence[str]], encoded: Sequence[Encoded]) -> list[Rule]:
    by_column = {each.field.left: each for each in encoded}
    return [Rule(" + ".join(rule), _keys([by_column[c] for c in rule])) for rule in block_on]


def rule_table(rules: Sequence[Rule]) -> pd.DataFrame:
    return pd.DataFrame([(rule.name, rule.pairs()) for rule in rules], columns=["rule", "pairs"])


def blocking_warnings(rules: Sequence[Rule]) -> list[str]:
    warnings = [
        f'The blocking rule "{rule.name}" finds no pairs. '
        "Check that both files write these columns in the same way."
        for rule in rules
        if not rule.pairs()
    ]
    unreachable = np.all([rule.keys["l"] < 0 for rule in rules], axis=0)
    if unreachable.mean() > 0.05:
        warnings.append(
            f"{unreachable.sum():,} of {len(unreachable):,} left records cannot be linked, because "
            "every blocking rule needs a value that they lack. Add a rule on other columns."
        )
    return warnings


def candidates_sql(rules: int) -> str:
    """Every candidate pair once, under the first rule that admits it."""
    joins = []
    for rule in range(rules):
        not_earlier = [f"l_key{earlier} <> r_key{earlier}" for earlier in range(rule)]
        condition = " AND ".join([f"l_key{rule} = r_key{rule}", *not_earlier])
        joins.append(f"SELECT * FROM left_records JOIN right_records ON {condition}")
    return " UNION ALL ".join(joins)


def _keys(parts: Sequence[Encoded]) -> dict[str, Integers]:
    n_left = len(parts[0].codes["l"])
    keys = np.zeros(n_left + len(parts[0].codes["r"]), dtype=np.int64)
    incomplete = np.zeros(len(keys), dtype=bool)
    for part in parts:
        codes = np.concatenate([part.codes["l"], part.codes["r"]])
        incomplete |= codes == NO_VALUE
        keys = pd.factorize(keys * len(part.values) + codes)[0]
    # The two files mark a missing key differently, so that it never joins.
    return {
        "l": np.where(incomplete, -1, keys)[:n_left].astype(np.int32),
        "r": np.where(incomplete, -2, keys)[n_left:].astype(np.int32),
    }

"""A variable's values, described from the shards of its file."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

CATEGORIES_LISTED = 6


@dataclass(frozen=True)
class Spread:
    missing: int
    # By value. Of numbers in n shards, it has only the extremes and every nth.
    counts: pd.Series

    @staticmethod
    def of(values: pd.Series, shards: int) -> "Spread":
        known = values.dropna()
        if known.dtype == float and shards > 1:
            known = known.sort_values()
            known = pd.concat([known.iloc[::shards], known.iloc[-1:]])
        return Spread(values.isna().sum(), known.value_counts(sort=False))

    @staticmethod
    def joined(parts: Sequence["Spread"]) -> "Spread":
        filled = [each.counts for each in parts if len(each.counts)] or [parts[0].counts]
        counts = pd.concat(filled).groupby(level=0, observed=False).sum()
        return Spread(sum(each.missing for each in parts), counts)

    def in_words(self) -> str:
        if not self.counts.any():
            return "no values"
        if self.counts.index.dtype == float:
            known = pd.Series(self.counts.index.repeat(self.counts))
            return f"{known.min():g} to {known.max():g}, median {known.median():g}"
        listed = [f"{level} ({n:,})" for level, n in self.counts[:CATEGORIES_LISTED].items()]
        more = len(self.counts) - len(listed)
        return ", ".join(listed) + f" and {more:,} more" * bool(more)

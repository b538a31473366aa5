"""The scores by which links are chosen. Probabilities always come from the default model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.odds import WEIGHT_COLUMNS, Model
from linkfit.linkage.spec.comparators import JARO_WINKLER
from linkfit.linkage.spec.fields import Field, Flags, Floats, Integers

LEAST_PROBABILITY = 0.01
CLASSIC_M = 0.95
EITHER_MISSING = "({l}_code < 0 OR {r}_code < 0)"


class Scoring:
    """The default: the model's likelihood ratio, with the most probable partner chosen."""

    # Whether it needs a `tally` of all the candidate pairs before it can score any.
    learns = False

    def __init__(self, fields: Sequence[Field]) -> None:
        self.compared = [field for field in fields if field.compared]

    def extra_sql(self) -> str:
        """What to record of each pair besides its pattern."""
        return ""

    def tally(self, batches: Iterable[Pairs]) -> Floats:
        """Those of the parts of the pairs add up to that of them all."""
        return np.zeros(0)

    def learn(self, tally: Floats) -> None:
        """Take what is needed from that of all the candidate pairs."""

    def scores(self, pairs: Pairs, ratios: Floats) -> Floats:
        return np.log2(ratios)

    def eligible(self, pairs: Pairs) -> Flags:
        """The pairs that may become links however improbable they are."""
        return np.zeros(len(pairs), dtype=bool)

    def best_first(self, scores: Floats, probabilities: Floats) -> Integers:
        """The pairs that may become links, in order of preference."""
        rows = np.flatnonzero(probabilities >= LEAST_PROBABILITY)
        return rows[np.argsort(-probabilities[rows], kind="stable")]

    def weights(self, model: Model) -> pd.DataFrame:
        return model.weights()


class _HighestScore(Scoring, ABC):
    """Choose the partner with the highest score, if that reaches a floor."""

    @property
    @abstractmethod
    def floor(self) -> float: ...

    @abstractmethod
    def own_scores(self, pairs: Pairs) -> Floats: ...

    def scores(self, pairs: Pairs, ratios: Floats) -> Floats:
        return self.own_scores(pairs)

    def eligible(self, pairs: Pairs) -> Flags:
        return self.own_scores(pairs) >= self.floor

    def best_first(self, scores: Floats, probabilities: Floats) -> Integers:
        order = np.lexsort((-probabilities, -scores))
        return order[scores[order] >= self.floor]


class Classic(_HighestScore):
    """Wortman and Reiter (2018), eq. 7: binary agreement, a fixed m, u from the blocked pairs."""

    floor, learns = 0.0, True
    _u: Floats

    def extra_sql(self) -> str:
        return " + ".join(
            field.sql(
                f"CASE WHEN {EITHER_MISSING} THEN 0 "
                f"WHEN {field.comparator.classic_agreement} THEN 1 ELSE 2 END::BIGINT"
            )
            + f" * {1 << 2 * field.index}"
            for field in self.compared
        )

    def tally(self, batches: Iterable[Pairs]) -> Floats:
        counts = np.zeros((len(self.compared), 3))
        for pairs in batches:
            counts += [np.bincount(outcome, minlength=3) for outcome in self._outcomes(pairs)]
        return counts

    def learn(self, tally: Floats) -> None:
        # A field that always or never agrees would otherwise have an infinite weight.
        agree, differ = np.maximum(tally[:, 1:], 0.5).T
        self._u = agree / (agree + differ)

    def own_scores(self, pairs: Pairs) -> Floats:
        scores = np.zeros(len(pairs))
        for u, outcome in zip(self._u, self._outcomes(pairs), strict=True):
            scores += np.log2([1, CLASSIC_M / u, (1 - CLASSIC_M) / (1 - u)])[outcome]
        return scores

    def weights(self, model: Model) -> pd.DataFrame:
        rows = [
            (field.left, level, m, u, np.log2(m / u))
            for field, rate in zip(self.compared, self._u, strict=True)
            for level, m, u in (("agree", CLASSIC_M, rate), ("disagree", 1 - CLASSIC_M, 1 - rate))
        ]
        return pd.DataFrame(rows, columns=WEIGHT_COLUMNS)

    def _outcomes(self, pairs: Pairs) -> list[Integers]:
        """For each field: 0 where missing, 1 where the pair agrees, 2 where it does not."""
        packed = pairs.extra.astype(np.int64, copy=False)
        return [(packed >> 2 * field.index) & 3 for field in self.compared]


class MeanJaroWinkler(_HighestScore):
    """Wortman and Reiter (2018), supplement 4.2. A missing value has similarity 0."""

    floor = 0.8

    def extra_sql(self) -> str:
        total = " + ".join(field.sql(f"coalesce({JARO_WINKLER}, 0)") for field in self.compared)
        # Rounded, so that equal means tie whichever fields they come from.
        return f"round(({total}) / {len(self.compared)}, 12)"

    def own_scores(self, pairs: Pairs) -> Floats:
        return pairs.extra.astype(np.float64, copy=False)


SCORINGS: dict[str, type[Scoring]] = {
    "default": Scoring,
    "classic": Classic,
    "jaro_winkler": MeanJaroWinkler,
}

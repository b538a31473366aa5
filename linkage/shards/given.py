"""The user's own candidate pairs. A right record goes by its rank, which any shard can look up."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.linkage.records.encoding import Hashes
from linkfit.linkage.records.ids import ranks_named, require_found, rows_of
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.spec.fields import Integers


@dataclass(frozen=True)
class Given:
    left_rows: Integers
    right_ranks: Hashes

    @staticmethod
    def of(pairs: pd.DataFrame, left_ids: pd.Series, shards: Iterable[Shard], seed: int) -> "Given":
        left_rows = rows_of(pairs["left_id"], left_ids, "l", "candidates")
        ranks = ranks_named(pairs["right_id"], next(iter(shards)).ids, "r", seed)
        found = np.zeros(len(pairs), dtype=bool)
        for shard in shards:
            found |= shard.rows_of(ranks) >= 0
        require_found(pairs["right_id"], found, "r", "candidates")
        return Given(left_rows, ranks)

    def __len__(self) -> int:
        return len(self.left_rows)

    def among(self, right: Shard) -> list[Integers]:
        """The left and right rows of the pairs whose right record is one of these."""
        rows = right.rows_of(self.right_ranks)
        return [self.left_rows[rows >= 0], rows[rows >= 0]]

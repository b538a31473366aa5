"""Explain a pair whose right record may be in any shard."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.pipeline.explaining import Explainer, Explanation
from linkfit.linkage.records.ids import found_rows
from linkfit.linkage.result import Linkage
from linkfit.linkage.shards.shard import Extract, Shard
from linkfit.linkage.shards.survey import Survey, named
from linkfit.linkage.shards.training import Training


@dataclass(frozen=True)
class ShardExplainer:
    survey: Survey
    training: Training
    shards: Iterable[Shard]
    # The right records of `weighed`.
    right: Shard
    weighed: Weighed
    linkage: Linkage

    def __call__(self, left_id: object, right_id: object) -> Explanation:
        extract = Extract(self.right, {"weighed": self.weighed.pairs}, {}).trimmed()
        right = Shard.union([extract.records, *self._record(right_id)])
        weighed = replace(self.weighed, pairs=extract.among(right).across["weighed"])
        prepared = self.training.prepared(self.survey, right)
        return Explainer(prepared, named(self.survey, right), weighed, self.linkage)(
            left_id, right_id
        )

    def _record(self, right_id: object) -> list[Shard]:
        for shard in [] if right_id is None else self.shards:
            if (rows := found_rows(pd.Series([right_id]), shard.ids))[0] >= 0:
                return [shard.take(np.asarray(rows))]
        return []

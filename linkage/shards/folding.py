"""Make shards of people from shards of rows, in which each row has its person's ID and rank."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.linkage.records.columns import NO_TEXTS, Cleaned
from linkfit.linkage.records.people import folded
from linkfit.linkage.shards.shard import Shard


def people_in(shards: Sequence[Shard], part: int, parts: int) -> Shard:
    """One of so many equal ranges of ranks, with each person's rows from all the shards."""
    ends = np.array([2**64 * at // parts for at in range(parts)], np.uint64)

    def in_range(shard: Shard) -> Shard:
        cuts = np.append(np.searchsorted(shard.ranks, ends), len(shard))
        return shard.take(np.arange(cuts[part], cuts[part + 1]))

    pieces = list(map(in_range, shards))
    every_rank = np.concatenate([each.ranks for each in pieces])
    ranks, first, of_row = np.unique(every_rank, return_index=True, return_inverse=True)

    def field(at: int) -> Cleaned:
        rows = Cleaned.end_to_end([each.fields[at] for each in pieces])
        held, crowded = folded(rows.positions, of_row, len(ranks))
        # What describes a whole shard is passed on by one part, so that the parts add up.
        told = [shard.fields[at] for shard in shards[part::parts]]
        return replace(
            rows,
            positions=held,
            worded=pa.concat_arrays([NO_TEXTS, *(each.worded for each in told)]),
            present=sum(each.present for each in told),
            usable=sum(each.usable for each in told),
            crowded=crowded,
        )

    ids = pd.concat([each.ids for each in pieces]).take(first).reset_index(drop=True)
    return Shard(ids, ranks, list(map(field, range(len(shards[0].fields)))))

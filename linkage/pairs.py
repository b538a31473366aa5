"""Compared pairs, read in batches so that only those worth keeping are ever in memory together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from linkfit.linkage.fields import Flags, Floats, Integers

BATCH_PAIRS = 1 << 17


@dataclass(frozen=True)
class Pairs:
    left: Integers
    right: Integers
    pattern: Integers
    # What a scoring method other than the default needs to know of each pair.
    extra: Floats | Integers

    @classmethod
    def from_arrow(cls, table: pa.Table | pa.RecordBatch) -> Self:
        left, right, pattern, *extra = (column.to_numpy() for column in table.columns)
        return cls(left, right, pattern, extra[0] if extra else np.zeros(len(left), np.int8))

    def __len__(self) -> int:
        return len(self.left)

    def take(self, rows: Integers) -> "Pairs":
        return Pairs(self.left[rows], self.right[rows], self.pattern[rows], self.extra[rows])


@dataclass(frozen=True)
class PairFiles:
    paths: Sequence[Path]

    def __len__(self) -> int:
        return sum(pq.read_metadata(path).num_rows for path in self.paths)

    def __iter__(self) -> Iterator[Pairs]:
        return map(Pairs.from_arrow, self._batches())

    def select(self, wanted: Callable[[Pairs], Flags]) -> Pairs:
        """The wanted pairs, in an order that partitions and threads have no say in."""
        kept = [batch.filter(wanted(Pairs.from_arrow(batch))) for batch in self._batches()]
        pairs = Pairs.from_arrow(pa.Table.from_batches(kept, pq.read_schema(self.paths[0])))
        return pairs.take(np.argsort(pairs.left.astype(np.int64) << 32 | pairs.right))

    def _batches(self) -> Iterator[pa.RecordBatch]:
        for path in self.paths:
            with pq.ParquetFile(path, pre_buffer=False) as file:
                yield from file.iter_batches(BATCH_PAIRS)

"""What a deduplication leaves in its stage: tables that are written and read a part at a time."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from linkfit.flows.pipeline.stages.stage import Output

PEOPLE, PAIRS, METRICS = "people.parquet", "pairs.parquet", "metrics.json"


def save_found(
    people: Iterable[pd.DataFrame],
    pairs: Iterable[pd.DataFrame],
    metrics: Mapping[str, float],
    folder: Path,
) -> None:
    """`people` has a part for each shard of the file."""
    save_parts(people, folder / PEOPLE)
    save_parts(pairs, folder / PAIRS)
    (folder / METRICS).write_text(json.dumps(metrics), encoding="utf-8")


def listed_pairs(duplicates: pd.DataFrame, kept_apart: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([duplicates.assign(joined=True), kept_apart.assign(joined=False)])


def load_metrics(found: Output) -> dict[str, float]:
    metrics: dict[str, float] = json.loads((found.folder / METRICS).read_text(encoding="utf-8"))
    return metrics


def save_parts(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """Each is a row group. There must be one at least."""
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    # An empty column of IDs has no type of its own.
    fields = [f.with_type(pa.string()) if pa.types.is_null(f.type) else f for f in first.schema]
    schema = pa.schema(fields, first.schema.metadata)
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(schema), row_group_size=max(len(table), 1))


def load_part(path: Path, at: int) -> pd.DataFrame:
    with path.open("rb") as file:
        frame: pd.DataFrame = pq.ParquetFile(file).read_row_group(at).to_pandas()
    return frame


def load_parts(path: Path) -> Iterator[pd.DataFrame]:
    with path.open("rb") as file:
        count = pq.read_metadata(file).num_row_groups
    return (load_part(path, at) for at in range(count))


def rows_with(path: Path, column: str, values: Collection[object]) -> pd.DataFrame:
    found = [part[part[column].isin(values)] for part in load_parts(path)]
    return pd.concat(found, ignore_index=True)

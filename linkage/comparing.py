"""The SQL that turns pairs of records into packed patterns of levels."""

import glob
from collections.abc import Sequence
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from linkfit.linkage.fields import EQUAL, MISSING, Field, Integers

EITHER_MISSING = "{l}_code < 0 OR {r}_code < 0"
FEWEST_RANDOM_PAIRS, MOST_RANDOM_PAIRS = 40_000, 1_000_000


def connect(folder: Path) -> duckdb.DuckDBPyConnection:
    """A database in memory that spills inside `folder`, and fetches no extension."""
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "preserve_insertion_order": False,
            "temp_directory": str(folder / "spill"),
        }
    )


def read(database: duckdb.DuckDBPyConnection, path: Path) -> duckdb.DuckDBPyRelation:
    """One Parquet file, even where a folder's name looks like a pattern or a partition."""
    return database.read_parquet(glob.escape(str(path.absolute())), hive_partitioning=False)


def patterns_sql(
    pairs: str, fields: Sequence[Field], implied_by: Sequence[Sequence[int]], extra: str = ""
) -> str:
    """Row numbers and the pattern of each pair in the query `pairs`, and any `extra` column."""
    measures = "".join(f", {_measure_sql(f)} AS m{f.index}" for f in fields if f.comparator.scale)
    levels = ", ".join(f"{_level_sql(field)} AS level{field.index}" for field in fields)
    pattern = " + ".join(
        _packed_sql(field, [fields[index] for index in implied_by[field.index]]) for field in fields
    )
    return f"""
        WITH measured AS (SELECT *{measures} FROM ({pairs})),
             levelled AS (SELECT *, {levels} FROM measured)
        SELECT l_row, r_row, {pattern} AS pattern{extra and f", {extra} AS extra"} FROM levelled
    """


def random_pair_patterns(
    records: dict[str, pa.Table],
    fields: Sequence[Field],
    implied_by: Sequence[Sequence[int]],
    rng: np.random.Generator,
    folder: Path,
) -> Integers:
    """Patterns of pairs drawn from the whole files, or of all pairs where those are few."""
    n_left, n_right = len(records["l"]), len(records["r"])
    wanted = int(np.clip(2 * (n_left + n_right), FEWEST_RANDOM_PAIRS, MOST_RANDOM_PAIRS))
    total = n_left * n_right
    drawn = np.arange(total) if total <= wanted else rng.integers(total, size=wanted)
    left, right = records["l"].take(drawn // n_right), records["r"].take(drawn % n_right)
    pairs = pa.table(left.columns + right.columns, names=left.column_names + right.column_names)
    with connect(folder) as database:
        database.register("random_pairs", pairs)
        query = patterns_sql("SELECT * FROM random_pairs", fields, implied_by)
        patterns: Integers = database.sql(query).to_arrow_table()["pattern"].to_numpy()
    return patterns


def _measure_sql(field: Field) -> str:
    assert field.comparator.scale
    return field.sql(
        "CASE WHEN {l}_code <> {r}_code THEN " + field.comparator.scale.measure + " END"
    )


def _level_sql(field: Field) -> str:
    conditions = [EITHER_MISSING, "{l}_code = {r}_code", *(n.condition for n in field.near_levels)]
    cases = " ".join(f"WHEN {when} THEN {level}" for level, when in enumerate(conditions))
    return field.sql(f"CASE {cases} ELSE {field.different} END")


def _packed_sql(field: Field, finer: Sequence[Field]) -> str:
    level = f"level{field.index}"
    if finer:
        said = " OR ".join(f"level{f.index} BETWEEN {EQUAL} AND {f.different - 1}" for f in finer)
        level = f"CASE WHEN {said} THEN {MISSING} ELSE {level} END"
    return f"({level})::BIGINT * {1 << field.shift}"

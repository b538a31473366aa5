"""The SQL that turns pairs of records into packed patterns of levels, and its execution."""

import os
from collections.abc import Sequence
from functools import lru_cache

import duckdb
import numpy as np
import pyarrow as pa

from linkfit.errors import InputError
from linkfit.linkage.features import borrowed_measure
from linkfit.linkage.fields import EQUAL, MISSING, SWAPPED, Field, Integers
from linkfit.linkage.pairs import Pairs
from linkfit.linkage.records import Records
from linkfit.linkage.settings import LinkSettings

EITHER_MISSING = "({l}_code | {r}_code) < 0"


def thread_count(settings: LinkSettings) -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return settings.threads or usable or 1


class Comparer:
    """Compares pairs in DuckDB. Several threads may call it at once, a query each."""

    def __init__(self, records: Records, settings: LinkSettings, extra_sql: str = "") -> None:
        self._records = records
        self._sql = _patterns_sql(records.fields, records.implied_by, extra_sql)
        borrowed = frozenset(field.comparator.borrowed for field in records.fields) - {""}
        self._database = _database(settings.memory_limit, borrowed, os.getpid())

    def listed(self, left: Integers, right: Integers, sides: str = "lr") -> Pairs:
        """Compare these pairs of rows. `sides` is "ll" or "rr" for pairs within one file."""
        columns = self._columns(sides[0], left, "l") | self._columns(sides[1], right, "r")
        return self._run("pairs", {"pairs": pa.table(columns)})

    def joined(self, left: Integers, right: Integers, keys: dict[str, list[Integers]]) -> Pairs:
        """Compare those pairs of these rows that share the last of the keys, and no other."""
        tables = {}
        for side, rows in (("l", left), ("r", right)):
            named = {f"{side}_key{at}": key[rows] for at, key in enumerate(keys[side])}
            tables[f"{side}_records"] = pa.table(self._columns(side, rows, side) | named)
        last = len(keys["l"]) - 1
        tests = [f"l_key{at} {'=' if at == last else '<>'} r_key{at}" for at in range(last + 1)]
        return self._run(f"l_records JOIN r_records ON {' AND '.join(tests)}", tables)

    def _columns(self, side: str, rows: Integers, prefix: str) -> dict[str, pa.Array]:
        columns = self._records.columns(side, rows, prefix, self._sql)
        return {f"{prefix}_row": rows.astype(np.int32), **columns}

    def _run(self, source: str, tables: dict[str, pa.Table]) -> Pairs:
        with self._database.cursor() as cursor:
            for name, table in tables.items():
                cursor.register(name, table)
            query = f"WITH candidates AS (SELECT * FROM {source}), {self._sql}"
            try:
                return Pairs.from_arrow(cursor.sql(query).to_arrow_table())
            except duckdb.OutOfMemoryException:
                raise InputError(
                    "memory_limit: too little to compare these files. Raise it, or lower `threads`."
                ) from None


@lru_cache(maxsize=4)
def _database(
    memory_limit: str | None, borrowed: frozenset[str], process: int
) -> duckdb.DuckDBPyConnection:
    """Kept, since opening one costs as much as a small query. It holds no data between queries."""
    database = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            # Each query is small, and identifiers must not spill to an unprotected folder.
            "temp_directory": "",
            "threads": 1,
            # Shared subexpressions would be computed for every pair, and not just when needed.
            "disabled_optimizers": "common_subexpressions",
            **({"memory_limit": memory_limit} if memory_limit else {}),
        }
    )
    for name in borrowed:
        measure = borrowed_measure(name)
        database.create_function(name, measure, ["VARCHAR", "VARCHAR"], "DOUBLE", type="arrow")
    return database


def _patterns_sql(fields: Sequence[Field], implied_by: Sequence[Sequence[int]], extra: str) -> str:
    measures = "".join(f", {_measure_sql(f)} AS m{f.index}" for f in fields if f.cuts)
    levels = ", ".join(f"{_level_sql(field)} AS level{field.index}" for field in fields)
    pattern = " | ".join(_packed_sql(field, fields, implied_by[field.index]) for field in fields)
    return f"""
        measured AS (SELECT *{measures} FROM candidates),
        levelled AS (SELECT *, {levels} FROM measured)
        SELECT l_row, r_row, {pattern} AS pattern{extra and f", {extra} AS extra"} FROM levelled
    """


def _measure_sql(field: Field) -> str:
    scale = field.comparator.scale
    assert scale
    return field.sql(
        f"CASE WHEN {{l}}_code = {{r}}_code OR {EITHER_MISSING} THEN NULL "
        f"WHEN {scale.within_reach(field.cuts[-1])} THEN {scale.measure} END"
    )


def _level_sql(field: Field) -> str:
    conditions = [EITHER_MISSING, "{l}_code = {r}_code", *(n.condition for n in field.near_levels)]
    cases = " ".join(f"WHEN {when} THEN {level}" for level, when in enumerate(conditions))
    return field.sql(f"CASE {cases} ELSE {field.different} END")


def _packed_sql(field: Field, fields: Sequence[Field], finer: Sequence[int]) -> str:
    """A field's level, unless another field has already said it."""
    said = [f"level{at} BETWEEN {EQUAL} AND {fields[at].different - 1}" for at in finer]
    said += [f"level{f.index} = {SWAPPED}" for f in fields if f.swaps_with == field.index]
    level = f"level{field.index}"
    if said:
        level = f"CASE WHEN {' OR '.join(said)} THEN {MISSING} ELSE {level} END"
    return f"(({level})::BIGINT * {1 << field.shift})"

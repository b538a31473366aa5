"""Turn pairs of records into packed patterns of levels."""

import os
from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.errors import InputError
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.compare.screening import OWN_VALUES, Screen
from linkfit.linkage.records.features import borrowed_measure
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import NO_VALUE, crossed, with_several
from linkfit.linkage.spec.fields import EQUAL, SWAPPED, Field, Integers
from linkfit.linkage.spec.settings import LinkSettings

# Few enough to stay in the processor's cache, and to bound memory.
SCREENED_AT_ONCE, COMPARED_AT_ONCE = 1 << 15, 1 << 18


class Comparer:
    """Joins and compares pairs in DuckDB. Several threads may call it at once, a query each."""

    def __init__(self, records: Records, settings: LinkSettings, extra_sql: str = "") -> None:
        self._records, self._screen = records, Screen(records.fields, records.values)
        self._level_sql = list(map(_level_sql, records.fields))
        self._extra_sql = extra_sql and f"SELECT {extra_sql} FROM pairs"
        borrowed = frozenset(field.comparator.borrowed for field in records.fields) - {""}
        self._database = _database(settings.memory_limit, borrowed, os.getpid())

    def on(self, records: Records) -> "Comparer":
        """For other records that share these ones' tables of values."""
        other = copy(self)
        other._records = records
        return other

    def joined(self, left: Integers, right: Integers, keys: dict[str, list[Integers]]) -> Pairs:
        """Compare those pairs of these rows that share the last of the keys, and no other."""
        tables = {
            side: {"row": rows.astype(np.int32)}
            | {f"key{n}": k[rows] for n, k in enumerate(keys[side])}
            for side, rows in (("l", left), ("r", right))
        }
        last = len(keys["l"]) - 1
        tests = [f"l.key{at} {'=' if at == last else '<>'} r.key{at}" for at in range(last + 1)]
        query = f"SELECT l.row, r.row FROM l JOIN r ON {' AND '.join(tests)}"
        return self.listed(*self._run(query, tables))

    def listed(self, left: Integers, right: Integers, sides: str = "lr") -> Pairs:
        """Compare these pairs of rows. `sides` is "ll" or "rr" for pairs within one file."""
        ours, theirs = (self._records.held[side] for side in sides)
        rows = left.astype(np.intp), right.astype(np.intp)
        codes = (
            [held.codes.take(rows[0]) for held in ours],
            [held.codes.take(rows[1]) for held in theirs],
        )
        levels, extra = self._levels(*codes), np.zeros(len(left), np.int8)
        if self._extra_sql:
            extra = np.concatenate(
                [extra[:0], *self._exact(self._extra_sql, *codes, np.arange(len(left)))]
            )
        for at, (own, other) in enumerate(zip(ours, theirs, strict=True)):
            if len(pairs := with_several(own, left, other, right)):
                which, *each = crossed(own, left[pairs], other, right[pairs])
                np.minimum.at(levels[at], pairs[which], self._levels_of_field(at, *each))
        narrow = left.astype(np.int32, copy=False), right.astype(np.int32, copy=False)
        return Pairs(*narrow, self._packed(levels), extra)

    def _levels_of_field(self, at: int, left: Integers, right: Integers) -> Integers:
        nothing = np.full(len(left), NO_VALUE, dtype=np.int32)
        fields = self._records.fields
        codes = ([own if f.index == at else nothing for f in fields] for own in (left, right))
        levels: Integers = self._levels(*codes)[at]
        return levels

    def _levels(self, left: list[Integers], right: list[Integers]) -> Integers:
        """From each field's codes, a row of levels for each field."""
        levels = np.zeros((len(left), len(left[0])), dtype=np.int8)
        close = np.zeros_like(levels)
        for start in range(0, len(left[0]), SCREENED_AT_ONCE):
            some = slice(start, start + SCREENED_AT_ONCE)
            codes = [each[some] for each in left], [each[some] for each in right]
            levels[:, some], close[:, some] = self._screen(*codes)
        for at, sql in enumerate(self._level_sql):
            if len(rows := np.flatnonzero(close[at])):
                chosen, positions = (
                    _each_once(left[at], right[at], close[at], rows)
                    if self._records.fields[at].kind == "name"
                    else (rows, np.arange(len(rows)))
                )
                exact = np.concatenate(list(self._exact(sql, left, right, chosen)))[positions]
                levels[at][rows[exact > 0]] = exact[exact > 0]
        return levels

    def _exact(
        self, sql: str, left: list[Integers], right: list[Integers], rows: Integers
    ) -> Iterator[Any]:
        """The query's one column for these pairs, in pieces."""
        for start in range(0, len(rows), COMPARED_AT_ONCE):
            some = rows[start : start + COMPARED_AT_ONCE]
            columns = self._records.columns(left, some, "l", sql)
            yield from self._run(
                sql, {"pairs": columns | self._records.columns(right, some, "r", sql)}
            )

    def _packed(self, levels: Integers) -> Integers:
        """A field counts as missing where another has already said what it would,
        and where it could only ever differ."""
        fields = self._records.fields
        narrowest = np.min_scalar_type(-(1 << sum(field.bits for field in fields)))
        patterns = np.zeros(levels.shape[1], dtype=narrowest)
        for field, finer in zip(fields, self._records.implied_by, strict=True):
            said = [(levels[at] >= EQUAL) & (levels[at] < fields[at].different) for at in finer]
            said += [levels[f.index] == SWAPPED for f in fields if f.swaps_with == field.index]
            if field.index in self._records.silent:
                continue
            level = levels[field.index] * ~np.any(said, axis=0) if said else levels[field.index]
            patterns |= np.left_shift(level, field.shift, dtype=narrowest)
        return patterns.astype(np.int64)

    def _run(self, query: str, tables: dict[str, dict[str, Any]]) -> list[Any]:
        """With one thread to a query, DuckDB keeps the rows of a table in order."""
        with self._database.cursor() as cursor:
            for name, columns in tables.items():
                cursor.register(name, pa.table(columns))
            try:
                found = cursor.sql(query).to_arrow_table()
            except duckdb.OutOfMemoryException:
                raise InputError(
                    "memory_limit: too little to compare these files. Raise it, or lower `threads`."
                ) from None
        return [column.to_numpy() for column in found.columns]


def _each_once(
    left: Integers, right: Integers, close: Integers, rows: Integers
) -> tuple[Integers, Integers]:
    """In a block the same two names meet often. A row of each meeting, and each row's own."""
    keys = left[rows].astype(np.int64) << 32 | right[rows]
    positions, distinct = pd.factorize(np.where(close[rows] == OWN_VALUES, keys, ~rows))
    chosen = np.empty(len(distinct), dtype=np.intp)
    chosen[positions] = rows
    return chosen, positions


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
        database.create_function(name, measure, ["varchar", "varchar"], "double", type="arrow")  # type: ignore[call-overload]
    return database


def _level_sql(field: Field) -> str:
    """The field's near level, or 0 where it has none."""
    levels = enumerate(field.near_levels, EQUAL + 1)
    near = [f"WHEN {level.condition} THEN {at}" for at, level in levels if level.condition]
    if (never := field.comparator.contradiction) and never.since <= field.version:
        near.insert(0, f"WHEN {never.condition} THEN 0")
    measure = field.comparator.scale.measure if field.comparator.scale else field.comparator.measure
    pairs = f"(SELECT *, {measure} AS {{measure}} FROM pairs)" if measure else "pairs"
    return field.sql(f"SELECT CASE {' '.join(near)} ELSE 0 END::TINYINT FROM {pairs}")

"""Count a field's values over all the shards, in DuckDB, which can spill to disk."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import InputError
from linkfit.linkage.records import precision
from linkfit.linkage.records.columns import Cleaned
from linkfit.linkage.records.counts import RARE_COUNT, Counts, WholeField
from linkfit.linkage.records.encoding import Encoded
from linkfit.linkage.records.names import first_words
from linkfit.linkage.records.values import Held
from linkfit.linkage.spec.fields import Field, Integers
from linkfit.linkage.spec.settings import LinkSettings

# Past this, counting goes on on disk.
MEMORY = "600MB"
BY_VALUE = """
CREATE TABLE by_value AS
SELECT text, sum(records)::BIGINT AS records, min(spelling) AS spelling, bool_or(kept) AS kept
FROM listed WHERE text <> '' GROUP BY text"""
BY_STEM = """
CREATE TABLE by_stem AS
SELECT split_part(coalesce(spelling, text), ' ', 1) AS text, sum(records)::BIGINT AS records,
    NULL::VARCHAR AS spelling, bool_or(kept) AS kept
FROM by_value GROUP BY 1"""


@dataclass(frozen=True)
class Listing:
    """How many right records hold each text. One that is not listed, and not in the left file, is
    held by one. So a field of national ID numbers has a short list."""

    # `text`, `records`, and for a name of several words its `spelling`.
    table: pa.Table
    times_held: list[int]
    total: int
    # In the two files.
    distinct: int

    def look_up(self, texts: pa.Array) -> tuple[Counts, pa.Array]:
        """The counts of these distinct texts, and their spellings."""
        found = pc.index_in(self.table["text"], texts)
        rows = np.full(len(texts), -1)
        rows[found.drop_null().to_numpy()] = np.flatnonzero(found.is_valid())
        listed = self.table.select(["records", "spelling"]).take(pa.array(rows, mask=rows < 0))
        records: Integers = listed["records"].fill_null(1).to_numpy()
        spellings = pc.coalesce(listed["spelling"].combine_chunks(), texts)
        return Counts(records, np.array(self.times_held), self.total), spellings


@dataclass(frozen=True)
class Tally:
    values: Listing
    # For a name, the same by first word.
    stems: Listing | None
    # As in WholeField.
    neighbours: pa.Array | None = None

    @staticmethod
    def of(
        field: Field,
        left: Cleaned,
        right: Iterable[Cleaned],
        settings: LinkSettings,
        scratch: Path | None,
    ) -> "Tally":
        """Identifiers spill only to `scratch`. With none, they are counted in memory."""
        limit = settings.memory_limit or (scratch and MEMORY)
        config: dict[str, str | bool | int | float | list[str]] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "temp_directory": str(scratch or ""),
            "preserve_insertion_order": False,
            # Each thread needs memory of its own, so the limit would otherwise follow the cores.
            "threads": min(settings.threads or 2, 2),
            **({"memory_limit": limit} if limit else {}),
        }
        try:
            with duckdb.connect(config=config) as database:
                return _counted(database, field, left, right)
        except duckdb.OutOfMemoryException:
            raise InputError(
                f'memory_limit: too little to count the values of "{field.left}". Raise it.'
            ) from None

    def encoded(self, field: Field, values: pa.Array, held: dict[str, Held]) -> Encoded:
        """As if the whole right file were at hand."""
        (counts, spellings), stems = self.values.look_up(values), None
        if self.stems:
            words = first_words(spellings)
            by_stem, _ = self.stems.look_up(words.dictionary)
            stems = Counts(by_stem.of_value[words.indices], by_stem.times_held, by_stem.total)
        vague = np.zeros(len(values), dtype=bool)
        if field.is_dated:
            every_date = pa.concat_arrays([values, *self.values.table["text"].chunks])
            vague = precision.vague(every_date)[: len(values)]
        whole = WholeField(counts, stems, self.neighbours)
        return Encoded(field, values, held, spellings, vague, [], whole)


def _counted(
    database: duckdb.DuckDBPyConnection, field: Field, left: Cleaned, right: Iterable[Cleaned]
) -> Tally:
    database.execute("CREATE TABLE listed (text TEXT, records INT, spelling TEXT, kept BOOL)")
    _insert(database, left.texts, np.zeros(len(left.texts), int), left.worded, kept=True)
    for each in right:
        _insert(database, each.texts, each.records, each.worded, kept=field.is_dated)
    database.execute(BY_VALUE).execute("DROP TABLE listed")
    if "words" not in field.comparator.features:
        return Tally(_listing(database, "by_value"), None)
    database.execute(BY_STEM)
    return Tally(_listing(database, "by_value"), _listing(database, "by_stem"))


def _insert(
    database: duckdb.DuckDBPyConnection,
    texts: pa.Array,
    records: Integers,
    worded: pa.Array,
    *,
    kept: bool,
) -> None:
    database.register("counted", pa.table({"text": texts, "records": records}))
    database.register("worded", pa.table({"spelling": worded}))
    database.execute(
        "INSERT INTO listed SELECT text, records, NULL, ? FROM counted "
        "UNION ALL SELECT replace(spelling, ' ', ''), 0, spelling, false FROM worded",
        [kept],
    )


def _listing(database: duckdb.DuckDBPyConnection, table: str) -> Listing:
    rare = ", ".join(f"count(*) FILTER (records = {n})" for n in range(RARE_COUNT + 2))
    sums = "coalesce(sum(records), 0), count(*) FILTER (kept OR records > 0)"
    ((*times_held, total, distinct),) = database.sql(
        f"SELECT {rare}, {sums} FROM {table}"
    ).fetchall()
    listed = database.sql(
        f"SELECT text, records, spelling FROM {table} "
        "WHERE kept OR records > 1 OR spelling IS NOT NULL"
    )
    return Listing(listed.to_arrow_table().combine_chunks(), times_held, total, distinct)

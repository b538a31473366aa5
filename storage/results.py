"""Write results.duckdb once, and open it read-only ever after."""

from collections.abc import Mapping
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa

from linkfit.errors import InputError
from linkfit.storage.database import connect, quoted_name, quoted_text
from linkfit.storage.schema import FORMAT_VERSION, TABLES


def write_results(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Create every table of the schema. A column that a frame lacks is NULL."""
    with connect() as connection:
        # This storage version also opens in DuckDB 1.x, which R users have.
        connection.execute(f"ATTACH {quoted_text(path)} AS results (STORAGE_VERSION 'v1.0.0')")
        connection.execute("BEGIN")
        for table, columns in TABLES.items():
            definitions = ", ".join(f"{quoted_name(name)} {kind}" for name, kind in columns.items())
            connection.execute(f"CREATE TABLE results.{table} ({definitions})")
        for table, frame in tables.items():
            if len(frame):
                # Through Arrow, because DuckDB guesses a pandas column's type from a sample.
                connection.register("incoming", pa.Table.from_pandas(frame, preserve_index=False))
                connection.execute(f"INSERT INTO results.{table} BY NAME FROM incoming")
        connection.execute("UPDATE results.run SET format_version = ?", [FORMAT_VERSION])
        connection.execute("COMMIT")
        connection.execute("CHECKPOINT results")


def open_results(path: Path) -> duckdb.DuckDBPyConnection:
    """A read-only connection, which any number of readers may hold at once."""
    try:
        connection = connect(path, read_only=True)
        versions = connection.execute("SELECT format_version FROM run").fetchall()
    except duckdb.Error as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{path} cannot be opened as linkfit results: {reason}") from None
    if versions and versions[0][0] > FORMAT_VERSION:
        connection.close()
        raise InputError(
            f"{path} has results format {versions[0][0]}, and this linkfit reads formats up to "
            f"{FORMAT_VERSION}. Upgrade linkfit to open it."
        )
    return connection

"""DuckDB connections that never reach for the network."""

from pathlib import Path

import duckdb


def connect(path: Path | None = None, *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(str(path or ":memory:"), read_only=read_only)
    # Set afterwards: DuckDB refuses a second connection to a file whose configuration differs,
    # and users hold results open with the default one.
    connection.execute("SET autoinstall_known_extensions = false")
    connection.execute("SET autoload_known_extensions = false")
    return connection


def quoted_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def quoted_text(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"

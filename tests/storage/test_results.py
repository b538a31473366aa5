import duckdb
import pandas as pd
import pytest

from linkfit.storage.results import open_results, write_results
from linkfit.storage.schema import FORMAT_VERSION, TABLES


@pytest.fixture
def database(tmp_path):
    path = tmp_path / "it's results.duckdb"
    write_results(path, {"run": pd.DataFrame({"run_id": ["first"], "warnings": [["a", "b"]]})})
    return path


def test_results_hold_every_table_and_open_beside_a_users_own_connection(database):
    with duckdb.connect(str(database), read_only=True), open_results(database) as results:
        assert {name for (name,) in results.sql("SHOW TABLES").fetchall()} == set(TABLES)
        run = results.sql("SELECT format_version, warnings FROM run").fetchall()
    assert run == [(FORMAT_VERSION, ["a", "b"])]

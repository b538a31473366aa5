import subprocess
import sys
from datetime import date

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from linkfit import InputError
from linkfit.storage.reading import ReadSettings, read_columns, read_table
from tests.storage.saving import plain

PEOPLE = pd.DataFrame(
    {
        "id": [123456789012345.0, 2.0, 3.0],
        "code": ["007", "010", "123"],
        "name": ["Müller", "Na", "Null"],
        "born": pd.to_datetime(["1950-03-25", None, "1972-11-02"]),
        "year": [1950.0, np.nan, 1972.0],
        "dose": [1.234, 72.125, np.nan],
        "smoker": ["yes", "no", "yes"],
    }
)


def to_duckdb(frame, path, name="people"):
    with duckdb.connect(str(path)) as database:
        database.from_df(frame).create(name)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False, na_rep="NA"),
    "tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", decimal=","),
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "dta": lambda frame, path: frame.to_stata(path, convert_dates={"born": "td"}, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, convert_dates={"born": "tc"}),
    "xpt": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "duckdb": to_duckdb,
}


def read(path, **settings):
    return read_table(path, ReadSettings(**{"id": "id", **settings}))


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_values(tmp_path, suffix):
    path = tmp_path / f"people [1].{suffix}"
    WRITERS[suffix](PEOPLE, path)
    table = read(path, decimal="," if suffix != "csv" else None)
    assert plain(table.text("id")) == ["123456789012345", "2", "3"]
    assert plain(table.text("code")) == ["007", "010", "123"]
    assert plain(table.text("name")) == ["Müller", "Na", "Null"]
    assert plain(table.dates("born")) == ["1950-03-25", None, "1972-11-02"]
    assert plain(table.text("born")) == ["1950-03-25", None, "1972-11-02"]
    assert plain(table.text("year")) == ["1950", None, "1972"]
    assert plain(table.text("dose")) == ["1.234", "72.125", None]
    assert plain(table.variable("dose")) == [1.234, 72.125, None]
    assert plain(table.variable("smoker")) == [1, 0, 1]
    assert table.warnings == []
    assert set(read_columns(path, ReadSettings()).names) >= set(PEOPLE)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "sav", "duckdb"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"people.{suffix}"
    WRITERS[suffix](PEOPLE, path)
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(InputError, match=f"people.{suffix}"):
        read(path)


def test_content_decides_the_format_before_the_name(tmp_path):
    PEOPLE.to_csv(tmp_path / "export.xls", sep="\t", index=False)
    PEOPLE.to_parquet(tmp_path / "export.csv")
    to_duckdb(PEOPLE, tmp_path / "export.db")
    assert [len(read(path)) for path in tmp_path.iterdir()] == [3, 3, 3]


def test_any_parquet_type_is_read_and_long_ids_keep_every_digit(tmp_path):
    columns = {
        "id": pa.array([2**63 + 1], pa.uint64()),
        "single": pa.array([72.1], pa.float32()),
        "at": pa.array([pd.Timestamp("2001-03-25", tz="Asia/Tokyo")]),
        "flag": [True],
        "level": pa.array(["a"]).dictionary_encode(),
        "nothing": [None],
        "nested": [[1, 2]],
        "bytes": [b"\xff"],
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    table = read(tmp_path / "a.parquet")
    first = [table.raw(name)[0] for name in list(columns)[:6]]
    assert first == ["9223372036854775809", "72.1", "2001-03-25", "true", "a", None]


CODED = pd.DataFrame({"id": [1.0, 2, 3], "sex": [1, 2, 2], "dead": [0, 1, 1], "age": [50, 99, 61]})
LABELS = {
    "sex": {1: "Male", 2: "Female"},
    "dead": {0: "Alive", 1: "Dead"},
    "age": {99: "Refused"},
}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_replace_codes_only_where_every_code_has_one(tmp_path, write):
    path = tmp_path / "coded"
    write(CODED, path, variable_value_labels=LABELS)
    table = read(path)
    assert plain(table.text("sex")) == plain(table.variable("sex")) == ["Male", "Female", "Female"]
    assert plain(table.variable("dead")) == [0, 1, 1]
    assert plain(table.variable("dead", categorical=True)) == ["Alive", "Dead", "Dead"]
    assert plain(table.variable("age")) == [50, 99, 61]
    assert 'column "age", 1 value (row 2): has a value label' in table.warnings[0]
    table = read(path, keep_codes=["sex"], missing=["Refused"])
    assert (plain(table.text("sex")), table.warnings) == (["1", "2", "2"], [])
    assert plain(table.variable("age")) == [50, None, 61]


def test_user_missing_codes_are_missing(tmp_path):
    frame = CODED.assign(word=["a", "?", "b"])
    ranges = {"age": [{"lo": 98, "hi": 99}], "word": ["?"]}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", missing_ranges=ranges)
    assert plain(read(tmp_path / "a.sav").text("word")) == ["a", None, "b"]
    tagged = CODED.assign(age=[50.0, "a", 61.0])
    pyreadstat.write_dta(tagged, tmp_path / "a.dta", missing_user_values={"age": ["a"]})
    for name in ("a.sav", "a.dta"):
        assert plain(read(tmp_path / name).variable("age")) == [50, None, 61]


def test_display_formats_give_dates_and_leading_zeros(tmp_path):
    frame = pd.DataFrame({"id": [7.0], "born": [-3569.0], "bare": [-3569.0]})
    formats = {"id": "Z3.", "born": "DDMMYYP10."}
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", variable_format=formats)
    formats = {"id": "%03.0f", "born": "%tdDD/NN/CCYY"}
    pyreadstat.write_dta(frame, tmp_path / "a.dta", variable_format=formats)
    for name in ("a.xpt", "a.dta"):
        table = read(tmp_path / name)
        found = table.text("id")[0], table.text("born")[0], table.dates("bare")[0]
        assert found == ("007", "1950-03-25", "1950-03-25")


def test_a_stata_float_reads_as_it_was_typed(tmp_path):
    pd.DataFrame({"id": [1], "x": np.float32([72.1])}).to_stata(tmp_path / "a.dta")
    assert read(tmp_path / "a.dta").variable("x")[0] == 72.1


def test_a_sas_file_in_a_western_code_page_is_read_with_a_warning(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"id": [1.0], "name": ["M_ller"]}), path)
    path.write_bytes(path.read_bytes().replace(b"M_ller", "Müller".encode("cp1252")))
    table = read(path)
    assert table.text("name")[0] == "Müller"
    assert "`encoding`" in table.warnings[0]
    assert read(path, encoding="latin1").warnings == []


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


RECORDS = [["id", "x", "born"], [7, 1.234, date(1950, 3, 25)], [8, "70,25", "26.03.1950"]]


def test_a_sheet_may_mix_typed_cells_with_text_and_show_leading_zeros(tmp_path):
    path = tmp_path / "a.xlsx"
    book = workbook(path, data=[*RECORDS, [9, "#DIV/0!"], [10, "=1+1"]])
    book["data"]["A2"].number_format = "000"
    book.save(path)
    table = read(path)
    assert "2 values (rows 4, 5): a spreadsheet error" in table.warnings[0]
    assert plain(table.text("id")) == ["007", "8", "9", "10"]
    assert plain(table.variable("x")) == [1.234, 70.25, None, None]
    assert plain(table.dates("born")) == ["1950-03-25", "1950-03-26", None, None]


def test_merged_cells_among_the_records_are_reported(tmp_path):
    book = workbook(tmp_path / "a.xlsx", data=RECORDS)
    book["data"].merge_cells("B2:B3")
    book.save(tmp_path / "a.xlsx")
    assert "row 2: cells are merged" in read(tmp_path / "a.xlsx").warnings[0]


def test_the_sheet_with_the_records_is_found_and_a_rival_is_refused(tmp_path):
    path = tmp_path / "a.xlsx"
    codebook = [["column", "meaning"], *([name, "text"] for name in ("id", "x", "born", "y", "z"))]
    workbook(path, notes=[["Read me"]], empty=[], codebook=codebook, data=RECORDS)
    assert read(path).part == "data"
    workbook(path, first=RECORDS, second=RECORDS[:2])
    with pytest.raises(InputError, match="Set `sheet`"):
        read(path)
    assert len(read(path, sheet="Second")) == len(read(path, sheet=2)) == 1
    with pytest.raises(InputError, match='Did you mean "second"'):
        read(path, sheet="secnd")
    workbook(path, empty=[])
    with pytest.raises(InputError, match="is empty"):
        read(path)


def test_a_stray_cell_in_the_far_corner_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = workbook(tmp_path / "a.xlsx", data=RECORDS)
    book["data"]["XFD20000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="past the limit of 100,000,000 cells"):
        read(tmp_path / "a.xlsx")


def test_a_duckdb_view_may_read_its_own_file_and_no_other(tmp_path):
    path, other = tmp_path / "it's.duckdb", tmp_path / "other.csv"
    other.write_text("id\n1\n")
    to_duckdb(PEOPLE, path)
    with duckdb.connect(str(path)) as database:
        database.execute('CREATE VIEW "odd "" name" AS FROM people WHERE id < 3')
        database.execute(f"CREATE VIEW outside AS FROM read_csv('{other}')")
    before = path.read_bytes()
    assert len(read(path, table='odd " name')) == 1
    with pytest.raises(InputError, match="reads other files"):
        read(path, table="outside")
    with pytest.raises(InputError, match="set `table`"):
        read(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("statement", ["SELECT 1", "DELETE FROM people"])
def test_a_duckdb_file_that_another_program_is_writing_is_refused(tmp_path, statement):
    path = tmp_path / "a.duckdb"
    to_duckdb(PEOPLE, path)
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); c.sql(sys.argv[2]); input('!')"
    command = [sys.executable, "-c", hold, path, statement]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.read(1)
        with pytest.raises(InputError, match="Close it there"):
            read(path)
        writer.communicate(b"\n")

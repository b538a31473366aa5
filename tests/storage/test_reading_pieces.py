"""Folders, patterns, and large files that are read a piece at a time."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkfit import InputError
from linkfit.errors import redacted
from linkfit.storage.reading import ReadSettings, read_columns, read_table
from linkfit.storage.reading.files import pieces_of
from linkfit.storage.reading.formats import cutting
from linkfit.storage.reading.pieces import left_out

BY_ID = ReadSettings(id="id")
PEOPLE = pd.DataFrame({"id": [f"p{n}" for n in range(90)], "age": range(90), "town": "Ely"})


def write_parts(folder, frame=PEOPLE, names=("a.parquet", "b.parquet", "c.parquet")):
    for at, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        part = frame[at * 30 : at * 30 + 30]
        (part.to_csv if name.endswith("csv") else part.to_parquet)(folder / name, index=False)
    return folder


def cells(table):
    return {name: table.raw(name).tolist() for name in table.columns.names}


def test_a_folder_and_a_pattern_read_as_the_one_file_does(tmp_path):
    PEOPLE.to_parquet(tmp_path / "whole.parquet")
    folder = write_parts(tmp_path / "the [parts]", names=("a.parquet", "b", "deep/c.parquet"))
    PEOPLE[:0].to_parquet(folder / "empty.parquet")
    write_parts(folder, names=("_temporary/a.parquet", ".b.parquet", "_SUCCESS"))
    texts = write_parts(tmp_path / "texts", names=("1.csv", "2.csv", "3.csv"))
    expected = cells(read_table(tmp_path / "whole.parquet", BY_ID))
    assert cells(read_table(folder, BY_ID)) == expected
    assert cells(read_table(texts / "*.csv", BY_ID)) == expected
    assert left_out(folder) == []


def test_a_partitions_folder_gives_its_column(tmp_path):
    names = ("year=2019/a.parquet", "year=2020/a.parquet", "year=__HIVE_DEFAULT_PARTITION__/a")
    table = read_table(write_parts(tmp_path, names=names), BY_ID)
    assert cells(table)["year"] == ["2019"] * 30 + ["2020"] * 30 + [None] * 30
    assert "year" in read_columns(tmp_path, BY_ID).names


def test_a_fault_names_its_file_and_row(tmp_path):
    ages = PEOPLE.age.astype(str).mask(PEOPLE.index == 64, "old")
    table = read_table(write_parts(tmp_path / "parts", PEOPLE.assign(age=ages)), BY_ID)
    with pytest.raises(InputError, match=r'parts, row 5 of c.parquet, column "age": "old" is not'):
        table.variable("age")
    write_parts(tmp_path / "parts", PEOPLE.replace({"p64": "p3"}))
    with pytest.raises(InputError, match=r'row 5 of c.parquet.* "p3" is a duplicate of row 4 of a'):
        read_table(tmp_path / "parts", BY_ID)


def test_the_files_warnings_are_counted_together(tmp_path):
    towns = PEOPLE.town.mask(PEOPLE.index.isin([1, 40, 41]), "#N/A")
    (warning,) = read_table(write_parts(tmp_path, PEOPLE.assign(town=towns)), BY_ID).warnings
    assert '"town", 3 values (row 2 of a.parquet, and elsewhere): a spreadsheet error' in warning


def test_what_is_not_one_table_is_refused_or_warned_of(tmp_path):
    with pytest.raises(InputError, match="is a folder with no Parquet file"):
        read_table(tmp_path, BY_ID)
    with pytest.raises(InputError, match="none fits it as a pattern"):
        read_table(tmp_path / "*.csv", BY_ID)
    write_parts(tmp_path, names=("a.parquet", "b.parquet", "smith.csv"))
    (warning,) = left_out(tmp_path)
    assert 'not read. To read files of another format, give a pattern. The first is "smi' in warning
    assert "smith" not in redacted(warning)
    PEOPLE[60:].drop(columns="town").to_parquet(tmp_path / "c.parquet")
    with pytest.raises(InputError, match=r'one of a.parquet and c.parquet has the column "town"'):
        read_table(tmp_path, BY_ID)
    (tmp_path / "c.parquet").write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"c.parquet is a damaged Parquet file"):
        read_table(tmp_path, BY_ID)


def test_numbered_rows_keep_their_ids_when_another_file_changes(tmp_path):
    numbered = ReadSettings(id="row", number_rows=True)
    ids = cells(read_table(write_parts(tmp_path), numbered))["row"]
    PEOPLE[:5].to_parquet(tmp_path / "a.parquet")
    assert cells(read_table(tmp_path, numbered))["row"][5:] == ids[30:]
    assert len(set(ids)) == 90


@pytest.mark.parametrize("group", [7, 30, 90])
def test_a_large_parquet_file_reads_the_same_in_pieces(tmp_path, monkeypatch, group):
    PEOPLE.to_parquet(path := tmp_path / "people.parquet", row_group_size=group)
    whole = read_table(path, BY_ID)
    monkeypatch.setattr(cutting, "PIECE_ROWS", 20)
    assert max(each.span.stop - each.span.start for each in pieces_of(path, BY_ID)) <= 20
    assert read_table(path, BY_ID).cells.equals(whole.cells)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    notes=st.lists(st.text('ab,"\né ', max_size=8), min_size=60, max_size=60),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252"]),
)
def test_a_large_text_file_reads_the_same_in_pieces(tmp_path_factory, notes, ending, encoding):
    text = io.StringIO()
    rows = [("id", "note", "age"), *((f"p{n}", note, n) for n, note in enumerate(notes))]
    csv.writer(text, lineterminator=ending, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    (path := tmp_path_factory.mktemp("text") / "notes.csv").write_bytes(
        text.getvalue().encode(encoding)
    )
    told = ReadSettings(id="id", encoding=encoding, skip_rows=[50])
    whole = read_table(path, told)
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(cutting, "PIECE_BYTES", 100)
        assert len(pieces_of(path, told)) > 4
        assert read_table(path, told).cells.equals(whole.cells)


def test_a_later_piece_names_the_line_of_the_file_and_a_stray_quote_stops_no_cut(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(cutting, "PIECE_BYTES", 200)
    text = PEOPLE.to_csv(index=False).replace("p3,3,Ely", 'p3,3,5" Ely')
    (path := tmp_path / "people.csv").write_text(text.replace("p80,80,", "p80,"), encoding="utf-8")
    assert len(pieces_of(path, BY_ID)) > 4
    with pytest.raises(InputError, match=r"people.csv, line 82, .* the row has 2 cells"):
        read_table(path, BY_ID)
    path.write_bytes(text.encode("utf-16"))
    assert len(pieces_of(path, BY_ID)) == 1

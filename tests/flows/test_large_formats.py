"""A file in shards reads as it does whole. These tests make "large" small."""

import bz2
import gzip
import lzma
import zipfile
from collections import Counter
from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pyreadstat
import pytest

from linkfit import InputError
from linkfit.data.registry import write_registry
from linkfit.flows.pipeline.reading import read_file
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages import cells
from linkfit.flows.study.people import Grouping
from linkfit.flows.study.preparation import Preparation
from linkfit.linkage.shards import linking
from linkfit.storage.reading import ReadSettings, Table
from linkfit.storage.reading.files import read_some
from linkfit.storage.reading.formats import cutting, decoding
from linkfit.storage.reading.joining import joined_warnings
from linkfit.storage.runs import OutputFolder
from tests.flows.large import make_large_small
from tests.flows.studies import REGISTRY_STUDY, query, run_direct
from tests.storage.saving import plain

pytestmark = pytest.mark.long

ROWS, PIECE = 120, 30
IDS = [f"p{n}" for n in range(ROWS)]


class Settings(ReadSettings, Preparation, Grouping):
    pass


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Gives a file's output and the stages that were run for it, in shards or `whole`."""

    def run(path, *, whole=False, **settings):
        runner = Runner(OutputFolder(tmp_path / f"out-{whole}"))
        with monkeypatch.context() as patched:
            if not whole:
                patched.setattr(linking, "SHARD_RECORDS", 10)
                patched.setattr(cutting, "PIECE_ROWS", PIECE)
                patched.setattr(cutting, "PIECE_BYTES", 250)
                patched.setattr(decoding, "CHUNK", 101)
            output = read_file("file", path, runner, Settings(**{"id": "id", **settings}))
        assert whole or len(cells.shards_of(output)) > 1
        return output, [each.name for each in runner.finished if not each.cached]

    return run


def everything(output):
    table = cells.load_table(output, cells.load_columns(output).names)
    findings = {name: frame.to_csv() for name, frame in output.tables().items()}
    return table.cells.to_pydict(), sorted(output.warnings()), findings, table.notation.label_of_one


def assert_reads_as_whole(read, path, **settings):
    """And gives the cells, and the stages that were run."""
    (whole, _), (sharded, stages) = (read(path, whole=each, **settings) for each in (True, False))
    assert everything(sharded) == everything(whole)
    return everything(sharded)[0], stages


def column_file(folder, first, rest, last=()):
    """Its first two shards hold only `first`, and `last` are its last cells."""
    x = [*np.resize(np.array(first, object), 60), *np.resize(np.array(rest, object), 60)]
    x[ROWS - len(last) :] = last
    pd.DataFrame({"id": IDS, "x": x}).to_parquet(folder / "a.parquet")
    return folder / "a.parquet"


def by_shard(output, convert):
    tables = [cells.load_table(shard, ["x"]) for shard in cells.shards_of(output)]
    converted = [value for table in tables for value in plain(convert(table, "x"))]
    return converted, sorted(joined_warnings(w for table in tables for w in table.warnings))


def category(table, name):
    return table.variable(name, categorical=True)


NAMES = [f"Name{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
# What the first shards hold, what the rest do, and the first value as the whole column reads it.
CONVENTIONS = {
    "day first": (Table.dates, ["01/02/1950"], ["25/03/1950"], "1950-02-01"),
    "month first": (Table.dates, ["01/02/1950"], ["03/25/1950"], "1950-01-02"),
    "lists": (Table.dates, ["01/02/1950"], ["03/04/1950;03/25/1950"], "1950-01-02"),
    "dates as text": (Table.text, ["1950-02"], [f"1950-03-{d}" for d in range(10, 29)], "1950-02"),
    "half converted": (Table.dates, ["1950-01-02"], ["25/03/1950"], "1950-01-02"),
    "months": (Table.dates, ["201011"], ["194401", "199512"], "2010-11"),
    "days": (Table.dates, ["1950", "30000"], ["31000", "32000"], "1905-05-03"),
    "few dates": (Table.dates, ["lost", "lost", "1950-01-02"], ["1950-01-03"], None),
    "thousands": (Table.variable, ["1.234"], ["0,5"], 1234),
    "decimals": (Table.variable, ["1,234"], ["0,5"], 1.234),
    "codes": (Table.text, ["1.50", "A1"], ["2.5"], "1.5"),
    "no numbers": (Table.text, ["1.50"], ["A1", "B2"], "1.50"),
    "categories": (category, ["1.0", "1"], ["A"], "1.0"),
    "yes and no": (Table.variable, ["t"], ["f"], 1),
    "maybe": (Table.variable, ["yes", "no"], ["maybe"], "yes"),
    "whole IDs": (Table.ids, ["7.0"], ["7.5"], "7.0"),
    "a name": (Table.text, ["NA", "LI"], [*map(str.upper, NAMES)], "NA"),
    "no name": (Table.text, ["NA"], NAMES, None),
}


@pytest.mark.parametrize("case", CONVENTIONS)
def test_a_shard_converts_a_column_as_the_whole_file_does(read, tmp_path, case):
    convert, first, rest, expected = CONVENTIONS[case]
    path = column_file(tmp_path, first, rest)
    (sharded, stages), (whole, _) = read(path), read(path, whole=True)
    assert by_shard(sharded, convert) == by_shard(whole, convert)
    assert by_shard(sharded, convert)[0][0] == expected
    assert not any("pass" in name for name in stages)


def test_a_stray_date_counts_as_invalid_though_its_shard_has_no_other(read, tmp_path):
    path = column_file(tmp_path, ["25/03/1950"], ["01/02/1950"], last=["03/25/1950"])
    converted, (warning,) = by_shard(read(path)[0], Table.dates)
    assert converted[-2:] == ["1950-02-01", "1950-25-03"]
    assert "(row 120): invalid as a date" in warning


@pytest.mark.parametrize(
    ("first", "rest", "convert", "message"),
    [
        (["25/03/1950"], ["03/25/1950"], Table.dates, 'row 61.* is in the order "mdy"'),
        (["01/02/1950"], ["03/25/1950", "25/03/1950"], Table.dates, "row 1,.* reads both ways"),
        (["01/02/1950"], ["03/04/1950"], Table.dates, "row 1,.* no date here settles it"),
        (["0.5", "1.234"], ["0,5"], Table.variable, "row 2,.* uses both decimal marks"),
    ],
)
def test_shards_are_refused_where_the_whole_is(read, tmp_path, first, rest, convert, message):
    path = column_file(tmp_path, first, rest)
    with pytest.raises(InputError):
        by_shard(read(path, whole=True)[0], convert)
    with pytest.raises(InputError, match=message):
        by_shard(read(path)[0], convert)


def test_an_extract_keeps_the_conventions_of_a_file_that_was_not_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(linking, "SHARD_RECORDS", 10)
    path = column_file(tmp_path, ["1.234"], ["0,5"])
    output = read_file("file", path, Runner(OutputFolder(tmp_path / "out")), Settings(id="id"))
    (folder := tmp_path / "extract").mkdir()
    cells.save_cells(cells.load_table(output, ["x"]).take(np.arange(2)), folder)
    assert plain(Table.load(folder / cells.CELLS).variable("x")) == [1234, 1234]


def test_where_and_derive_go_by_the_rows_that_reach_them(read, tmp_path):
    born = ["01/02/1950"] * 60 + ["03/25/1950"] * 30 + ["25/03/1950"] * 30
    weight = ["1.234"] * 119 + ["0,5"]
    frame = pd.DataFrame({"id": IDS, "born": born, "weight": weight, "n": range(ROWS)})
    frame.to_parquet(path := tmp_path / "a.parquet")
    steps = {"where": ["weight > 2", "n < 90"], "derive": {"month": "month(born)"}}
    found, _ = assert_reads_as_whole(read, path, **steps)
    assert found["month"] == ["1"] * 60 + ["3"] * 30
    with pytest.raises(InputError, match=r"derive.month: a.parquet, row 1, .* reads both ways"):
        read(path, derive=steps["derive"])


def test_plain_values_are_read_once_whatever_is_asked_of_them(read, tmp_path):
    days = [str(date(1950, 1, 1) + timedelta(n)) for n in range(ROWS)]
    frame = pd.DataFrame({"born": days, "n": np.arange(ROWS) / 4, "sex": ["f"] * 119 + ["m"]})
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    steps = {"where": "n > 1", "derive": {"y": "year(born)"}, "recode": {"sex": {"f": 1, "m": 2}}}
    _, stages = assert_reads_as_whole(read, path, number_rows=True, **steps)
    assert not any("pass" in name for name in stages)


def test_ids_people_and_recodes_go_by_the_whole_file(read, tmp_path):
    ids = [f"{n}.0" for n in range(ROWS - 1)]
    frame = pd.DataFrame(
        {"id": [*ids, "x"], "who": [*ids, "7"], "sex": ["f", "?"] * 59 + ["m"] * 2}
    )
    frame.to_parquet(path := tmp_path / "a.parquet")
    found, _ = assert_reads_as_whole(read, path, person="who", recode={"sex": {"f": 1, "m": 2}})
    assert found["id"][7] == "7.0"


def test_other_files_are_converted_again_only_if_a_convention_changes(read, tmp_path):
    def write(name, born, weight):
        frame = pd.DataFrame({"id": [name + each for each in IDS], "born": born, "x": weight})
        frame.to_parquet(tmp_path / f"{name}.parquet")

    def first_shard():
        output, stages = read(tmp_path / "*.parquet", derive={"month": "month(born)"})
        shard = cells.shards_of(output)[0]
        keys = [each.key for each in (cells.only(shard, ["born"]), cells.only(shard, ["x"]), shard)]
        table = cells.load_table(shard, ["month", "x"])
        return (table.raw("month")[0], table.variable("x")[0]), keys, len(stages)

    write("a", "01/02/1950", "1.234")
    write("b", "25/03/1950", "0.5")
    values, keys, stages = first_shard()
    assert (values, stages) == (("2", 1.234), 8 + 4 + 1)
    write("b", "26/03/1950", "0.7")
    assert first_shard() == (values, keys, 4 + 1)
    write("b", "26/03/1950", "0,7")
    values, new, stages = first_shard()
    assert (values, stages) == (("2", 1234), 4 + 1)
    assert [ours == theirs for ours, theirs in zip(keys, new, strict=True)] == [True, False, False]
    write("b", "03/26/1950", "0,7")
    assert first_shard()[0] == ("1", 1234)


def untidy_text(ending="\n"):
    rows = [f"{id};Ely;{n},5;" for n, id in enumerate(IDS)]
    rows[20] = 'p20;5" Ely;#N/A;'
    rows[22:28] = (f'{id};"Two{ending}""lines""{ending}";1.234;' for id in IDS[22:28])
    rows[100] = "p100;Besançon;1.234;late"
    rows[40:42] = ["Total;;7;", "", "id;town;x;", "p41;Ely;#N/A;"]
    return ending.join(["Export of people", "", "id;town;x;", *rows, "", "Total;;9;", "(120 rows)"])


def zipped(data, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", data)
    return path.read_bytes()


@pytest.mark.parametrize(
    ("pack", "encoding", "ending"),
    [
        (bytes, "utf-8", "\n"),
        (bytes, "cp1252", "\r"),
        (bytes, "utf-16", "\r\n"),
        (bytes, "utf-32", "\n"),
        (gzip.compress, "utf-8-sig", "\r\n"),
        (gzip.compress, "utf-16-be", "\n"),
        (bz2.compress, "cp1252", "\n"),
        (lzma.compress, "utf-8", "\r\r\n"),
        (zipped, "utf-8", "\n"),
    ],
)
def test_untidy_text_reads_as_it_does_whole(read, tmp_path, pack, encoding, ending):
    data, path = untidy_text(ending).encode(encoding), tmp_path / "a.csv"
    path.write_bytes(zipped(data, path) if pack is zipped else pack(data))
    found, _ = assert_reads_as_whole(read, path)
    assert (found["id"][40], found["id"][-1]) == ("Total", "p119")
    assert Counter(found["town"])['Two\n"lines"'] == 6
    assert "Besançon" in found["town"]
    numbered, _ = assert_reads_as_whole(read, path, id="row", number_rows=True, skip_rows=[9])
    assert numbered["row"] == [str(n) for n in range(1, ROWS)]


def test_what_ends_a_piece_is_not_taken_for_the_end_of_the_file(read, tmp_path):
    (path := tmp_path / "a.csv").write_text("name,x\n" + "Total,1\n" * 200 + "Lee,2\n")
    found, _ = assert_reads_as_whole(read, path, id=None)
    assert len(found["name"]) == 201
    path.write_text("name,x\n" + "Lee,1\n" * 35 + "# a note\n" * 20 + "Lee,2\n" * 200)
    with pytest.raises(InputError, match=r"line 37, .* the row has 1 cell"):
        read(path, id=None)


def test_the_first_rows_of_a_text_file_give_its_usual_decimal_mark(read, tmp_path):
    rows = [f"{id};1.234;{'0,5' if n < 5 else n}" for n, id in enumerate(IDS)]
    (path := tmp_path / "a.csv").write_text("\n".join(["id;x;y", *rows]))
    assert by_shard(read(path)[0], Table.variable)[0] == [1234] * ROWS


def test_a_stream_is_unpacked_once_and_its_faults_name_their_line(read, tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(untidy_text().encode()))
    assert read(path)[1].count("unpack file, shard 1 of 1") == 1
    assert read(path)[1] == []
    assert "unpack file, shard 1 of 1" not in read(path, missing=["Ely"])[1]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="is damaged or cut short"):
        read(path)
    lines = "".join(f"{id},Ely\n" for id in ["id", *IDS]).encode("utf-16")
    path.write_bytes(lines.replace("p99".encode("utf-16-le"), b"\0\xd8a\0"))
    with pytest.raises(InputError, match="line 101: this is not utf-16 text"):
        read(path)


@pytest.mark.parametrize(
    "fixed_width", [None, [6, 12, 9], {"id": [1, 6], "town": [7, 18], "x": [19, 27]}]
)
@pytest.mark.parametrize("in_bytes", [False, True])
def test_fixed_width_text_reads_as_it_does_whole(read, tmp_path, fixed_width, in_bytes):
    def line(id, town, x):
        return f"{id:6}{town:{12 - in_bytes * town.count('é')}}{x:{3 * in_bytes or 1}}"

    towns = ["Ely"] * 30 + ["Orléans"] * 60 + ["Ely"] * 30
    header = [] if isinstance(fixed_width, dict) else [line("id", "town", "x")]
    lines = [*header, *map(line, IDS, towns, map(str, range(ROWS)))]
    (path := tmp_path / "a.txt").write_text("\n".join(lines), encoding="utf-8")
    found, _ = assert_reads_as_whole(read, path, fixed_width=fixed_width)
    assert (found["town"], found["x"]) == (towns, [str(n) for n in range(ROWS)])


@pytest.mark.parametrize("suffix", ["dta", "sav", "zsav", "xpt", "v5.xpt", "por"])
def test_a_statistical_file_reads_as_it_does_whole(read, tmp_path, suffix):
    late = np.arange(ROWS) == ROWS - 1
    # The first of a month in the first shard, and then any day.
    days = np.where(np.arange(ROWS) < PIECE, 0, np.arange(ROWS))
    spss = suffix in ("sav", "zsav", "por")
    frame = pd.DataFrame({"ID": IDS, "SEEN": (days + 137_775) * 86_400.0 if spss else days * 1.0})
    frame = frame.assign(SMOKES=late * 1.0, GRADE=1.0 + late, WHY=8.0 + late)
    labels = {"SMOKES": {0: "never", 1: "ever"}, "GRADE": {1: "low"}, "WHY": {8: "?", 9: "?"}}
    shown = "MOYR8" if spss else "%tdCCYY-NN" if suffix == "dta" else "MONYY7."
    options = {"variable_format": {"SEEN": shown}}
    if labelled := suffix in ("dta", "sav", "zsav"):
        options["variable_value_labels"] = labels
    if suffix == "zsav":
        options["compress"] = True
    if suffix == "v5.xpt":
        options["file_format_version"] = 5
    writer = {"zsav": "sav", "xpt": "xport", "v5.xpt": "xport"}.get(suffix, suffix)
    getattr(pyreadstat, f"write_{writer}")(frame, path := tmp_path / f"a.{suffix}", **options)
    found, _ = assert_reads_as_whole(read, path)
    first = [found[name][0] for name in ("SEEN", "SMOKES", "GRADE", "WHY")]
    assert first == ["1960-01-01", *(["never", "1", "? (8)"] if labelled else ["0", "1", "8"])]


def test_labels_apply_to_every_file_of_a_pattern_or_to_none(read, tmp_path):
    for name, labels in (("a", {"x": {1: "low"}}), ("b", None)):
        frame = pd.DataFrame({"id": [name + each for each in IDS[:20]], "x": 1.0})
        pyreadstat.write_dta(frame, tmp_path / f"{name}.dta", variable_value_labels=labels)
    output, _ = read(tmp_path / "*.dta")
    assert set(everything(output)[0]["x"]) == {"1"}
    assert "has a value label" in output.warnings()[0]


@pytest.mark.parametrize("table", ["people", "sorted"])
def test_a_duckdb_table_or_view_reads_as_it_does_whole(read, tmp_path, table):
    with duckdb.connect(path := tmp_path / "a.duckdb") as database:
        database.execute("""
            CREATE TABLE people AS SELECT 'p' || n AS id, DATE '1950-01-01' + n::INT AS born,
                to_days(n::INT) AS stay, [n, 1] AS list, 'f'::ENUM('f', 'm') AS sex, n / 8 AS x
            FROM range(130) AS numbers(n);
            DELETE FROM people WHERE x BETWEEN 5 AND 6;
            CREATE VIEW sorted AS FROM people ORDER BY x DESC""")
    found, _ = assert_reads_as_whole(read, path, table=table)
    assert len(found["id"]) == 121


def test_a_draft_sees_only_some_of_a_stream(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "PIECE_BYTES", 200)
    monkeypatch.setattr(cutting, "PIECE_ROWS", PIECE)
    frame = pd.DataFrame({"id": IDS, "n": range(ROWS)})
    frame.to_csv(tmp_path / "a.csv.gz", index=False)
    with duckdb.connect(tmp_path / "a.duckdb") as database:
        database.from_df(frame).create("people")
    for name in ("a.csv.gz", "a.duckdb"):
        table, share = read_some(tmp_path / name, ReadSettings(), 40)
        assert len(table) == pytest.approx(share * ROWS, abs=15)
        assert 40 <= len(table) < 80
        assert table.raw("id").tolist() == ("p" + table.raw("n")).tolist()


def test_a_study_gives_the_same_numbers_from_a_packed_export_in_doubt(tmp_path, monkeypatch):
    make_large_small(monkeypatch)
    write_registry(tmp_path, 300, 6000, piece=3000, one_file=False)
    records = pd.read_parquet(tmp_path / "right")
    born = pd.to_datetime(records.birth_date, errors="coerce")
    # Only the last shards have a day past 12, and only the last record shows the decimal mark.
    records = records.assign(birth_date=born, y=(records.y * 100).round() + 5000)
    records = records.sort_values("birth_date", key=lambda days: days.dt.day, ignore_index=True)
    records.loc[5999, "y"] = 0.5
    records.to_parquet(tmp_path / "right.parquet")
    grouped = [f"{y:,.0f}".replace(",", ".") for y in records.y[:-1]]
    records.assign(y=[*grouped, "0,5"]).to_csv(
        tmp_path / "right.csv.gz", index=False, date_format="%m/%d/%Y"
    )
    monkeypatch.setattr(cutting, "PIECE_ROWS", 3000)
    monkeypatch.setattr(cutting, "PIECE_BYTES", 80_000)
    runs = []
    for name in ("right.parquet", "right.csv.gz"):
        study = tmp_path / "study.toml"
        study.write_text(REGISTRY_STUDY.replace('"right"', f'"{name}"'), encoding="utf-8")
        runs.append(run_direct(study))
    assert sum(name.startswith("sample registry, shard") for name in runs[1].stages) > 4
    for table in ("links", "estimates", "completeness"):
        typed, text = (query(r.database, f"FROM {table} ORDER BY ALL").round(10) for r in runs)
        assert text.to_csv() == typed.to_csv()

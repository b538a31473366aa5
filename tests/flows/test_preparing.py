"""`where`, `recode` and `derive` in whole studies."""

from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from linkfit import InputError
from linkfit.flows.cli import app
from linkfit.flows.pipeline.stages import read
from linkfit.flows.study import check_columns, load_study
from linkfit.storage.reading import ReadSettings
from tests.flows.studies import STUDY, computed, edit, query, run_direct, write_study

ESTIMATES = "SELECT method, term, estimate, std_error FROM estimates ORDER BY ALL"
COHORT = 'path = "cohort.csv"\n'


def with_keys(study, keys):
    edit(study, COHORT, f"{COHORT}{keys}\n")


def test_a_prepared_study_equals_one_on_files_prepared_by_a_script(tmp_path):
    (tmp_path / "script").mkdir()
    text = STUDY.replace("age + x", "band + z").replace(
        "\nformula", "\nsensitivity = false\nformula"
    )
    study, scripted = (
        write_study(each, text, size=300) for each in (tmp_path, tmp_path / "script")
    )
    cohort = pd.read_csv(tmp_path / "cohort.csv", dtype={"birth_year": "Int64"})
    cohort["consent"] = np.arange(len(cohort)) % 5 > 0
    cohort.assign(sex=cohort.sex.map({"M": 1, "F": 2})).to_csv(tmp_path / "cohort.csv", index=False)
    kept = cohort[cohort.consent & (cohort.age >= 2)]
    bands = np.where(kept.age < 5, "a", "b")
    kept.assign(z=2 * kept.x, band=bands).to_csv(scripted.parent / "cohort.csv", index=False)
    with_keys(
        study,
        """where = ["consent == 1", "age >= 2"]
        recode = { sex = { 1 = "M", 2 = "F" } }
        derive = { z = "2 * x", band = "cut(age, [5], labels=['a', 'b'])" }""",
    )
    run = run_direct(study)
    expected = query(run_direct(scripted).database, ESTIMATES)
    pd.testing.assert_frame_equal(query(run.database, ESTIMATES), expected)
    exclusions = query(run.database, "FROM exclusions ORDER BY step")
    assert list(exclusions.excluded) == [60, 240 - len(kept)]
    assert query(run.database, "FROM files WHERE name = 'cohort'").records[0] == 300
    assert sorted(query(run.database, "FROM cleaning").action) == ["derive", "derive", "recode"]

    for command in (["export", "--format", "csv"], ["audit"]):
        done = CliRunner().invoke(app, [*command, str(study)], catch_exceptions=False)
        assert done.exit_code == 0, done.output
    outputs = [each for each in tmp_path.rglob("*") if each.suffix in (".csv", ".html")]
    written = "".join(
        each.read_text()
        for each in outputs
        if each.name != "cohort.csv" and scripted.parent not in each.parents
    )
    stored = "".join(
        pd.read_parquet(each).to_csv() for each in run.database.parents[2].rglob("*.parquet")
    )
    assert kept.id.iloc[0] in stored
    assert sum(each in written for each in kept.id) > 100
    assert not [each for each in set(cohort.id) - set(kept.id) if each in written + stored]

    edit(study, "2 * x", "3 * x")
    assert "read cohort" in computed(run_direct(study))


def test_ids_need_be_unique_only_among_the_rows_that_are_kept(tmp_path):
    study = write_study(tmp_path, STUDY.partition("[[analyses]]")[0], size=100)
    cohort = pd.read_csv(tmp_path / "cohort.csv")
    pd.concat([cohort.assign(visit=2), cohort.assign(visit=1)]).to_csv(tmp_path / "cohort.csv")
    with_keys(study, 'where = "visit == 1"')
    assert query(run_direct(study).database, "FROM linkages").left_records[0] == 100


@pytest.fixture
def dated(tmp_path):
    study = write_study(tmp_path, size=20)
    edit(study, 'sex = "exact"', 'birth_date = "date"')
    return study


@pytest.mark.parametrize(
    ("derive", "term"),
    [
        ('v = "last_name"', "v"),
        ("""v = "join(sex, coalesce(first_name, 'x'))\"""", "v"),
        ('u = "if_else(x > 0, birth_date, birth_date)", v = "middle(u)"', "v"),
        ('v = "birth_date + 0"', "C(v)"),
        ("""v = "years(birth_date, date('2020-01-01'))\"""", "C(v)"),
        ("""v = "join(birth_date - date('1970-01-01'), sex)\"""", "v"),
        ('v = "100 * month(birth_date) + day(birth_date)"', "C(v)"),
    ],
)
def test_a_derived_column_cannot_publish_a_name_or_a_birth_date(dated, derive, term):
    with_keys(dated, f"derive = {{ {derive} }}")
    edit(dated, "age + x", term)
    with pytest.raises(InputError, match=r"gives away .* results hold no names or birth dates"):
        check_columns(load_study(dated))


def test_the_parts_of_a_compared_full_name_are_names_too(dated):
    with_keys(dated, 'derive = { name = "join(first_name, last_name)" }')
    edit(dated, 'first_name = "name"', 'name = { kind = "name", right = "first_name" }')
    edit(dated, "age + x", "first_name")
    with pytest.raises(InputError, match='"first_name" is compared as a name'):
        check_columns(load_study(dated))


def test_an_age_may_be_a_variable(dated):
    on = "birth_date, date('2020-01-01')"
    with_keys(dated, f'derive = {{ a = "age({on})", b = "years({on})", c = "cut(b, [50])" }}')
    edit(dated, "age + x", "C(a) + b + c")
    assert check_columns(load_study(dated))["cohort"].names[-3:] == ("a", "b", "c")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('where = "agee > 1"', 'files.cohort.where: no column "agee".*Did you mean "age"'),
        ('derive = { a = "b", b = "x" }', 'files.cohort.derive.a: no column "b"'),
        ('derive = { Age = "x" }', "derive.Age: cohort.csv already has this column"),
        ('derive = { a = "open(x)" }', 'files.cohort.derive.a: .* no function "open"'),
        ("recode = { id = { 1 = 2 } }", "IDs cannot be recoded"),
        ("recode = { sex = { 1 = 2 } }", "no value is one that `recode` lists"),
        ('where = "age < 0"', "no record of cohort.csv has"),
        ('where = "age"', "must be true or false"),
    ],
)
def test_a_fault_in_a_step_names_its_key(dated, keys, message):
    with_keys(dated, keys)
    with pytest.raises(InputError, match=message):
        run_direct(dated)


def test_a_view_that_gives_other_rows_is_read_again(tmp_path):
    path = tmp_path / "a.duckdb"
    with duckdb.connect(str(path)) as database:
        database.execute("CREATE TABLE fixed AS SELECT 1 AS id")
        database.execute("CREATE VIEW steady AS FROM fixed")
        database.execute("CREATE VIEW timed AS SELECT id, now() AS seen FROM fixed")
    for table, keys in (("fixed", 1), ("steady", 1), ("timed", 2)):
        assert (
            len({read.Reading.of("a", path, ReadSettings(table=table)).stage().key for _ in "12"})
            == keys
        )


def test_a_file_is_read_again_after_new_year_unless_its_century_is_set(tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_text("born\n25/03/50\n")

    def keys():
        settings = ReadSettings(), ReadSettings(latest_year=2000)
        return [read.Reading.of("a", path, each).stage().key for each in settings]

    before, next_year = keys(), date(date.today().year + 1, 1, 1)
    monkeypatch.setattr(read, "date", type("Later", (date,), {"today": lambda: next_year}))
    assert [old == new for old, new in zip(before, keys(), strict=True)] == [False, True]


def test_in_a_file_that_came_linked_a_derived_column_stays_on_its_side(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["x", "y"])
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    study = tmp_path / "study.toml"
    study.write_text(
        f"""[files.cohort]\n{COHORT}where = "x > 0"\nderive = {{ v = "2 * y" }}
        [errors]\nrate = 0.9\nlinked = ["y"]
        [[analyses]]\nname = "a"\nmodel = "linear"\nformula = "v ~ x"\nsensitivity = false"""
    )
    with pytest.raises(InputError, match="List it there too"):
        run_direct(study)
    edit(study, '["y"]', '["y", "v"]')
    assert "filtered-after-linkage" in set(query(run_direct(study).database, "FROM warnings").code)

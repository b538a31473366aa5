"""A study whose right file has a row for each admission, and goes by shards."""

import shutil

import numpy as np
import pandas as pd
import pytest

from linkfit import InputError
from linkfit.analysis.link_errors import extract
from linkfit.data.episodes import simulate_admissions
from linkfit.flows.pipeline.stages import cells
from tests.flows.large import command, make_large_small, numbers
from tests.flows.studies import computed, edit, query, run_direct

pytestmark = pytest.mark.long

STUDY = """\
files.cohort = { path = "cohort.parquet", id = "id" }
analyses = [
    { name = "stays", model = "poisson", formula = "stays ~ x + age", sensitivity = false },
    { name = "cost", model = "linear", formula = "cost ~ x + emergency", sensitivity = false },
]

[files.admissions]
path = "admissions"
id = "id"
person = "patient"
summarise = { stays = "count(admitted > recruited and admitted <= recruited + 365)" }

[[links]]
left = "cohort"
right = "admissions"
compare = { first_name = "name", last_name = "name", birth_date = "date" }
block_on = [["birth_date"], ["last_name"]]
unlinked = "no_event"
truth = "person"
"""
COHORT, ROWS = simulate_admissions(250, 3500, registered=False)
ROWS = ROWS.sort_values("admitted", ignore_index=True)


def write_rows(folder, rows, files):
    shutil.rmtree(folder / "admissions", ignore_errors=True)
    (folder / "admissions").mkdir()
    for at, part in enumerate(np.array_split(np.arange(len(rows)), files)):
        rows.iloc[part].to_parquet(folder / f"admissions/{at}.parquet", index=False)


def shrink(patched):
    make_large_small(patched)
    patched.setattr(extract, "DOUBTFUL_LINKS", 40)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("admissions")
    COHORT.to_parquet(folder / "cohort.parquet")
    write_rows(folder, ROWS, 3)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patched:
        shrink(patched)
        return folder, run_direct(folder / "study.toml")


@pytest.fixture
def study(finished, tmp_path, monkeypatch):
    shrink(monkeypatch)
    return shutil.copytree(finished[0], tmp_path / "copy", symlinks=True) / "study.toml"


def test_the_results_are_of_people_and_agree_with_a_run_in_memory(finished, study, monkeypatch):
    monkeypatch.undo()
    run, whole = finished[1], run_direct(study, recompute_from="read")
    assert "take people's rows from admissions, shard 3 of 3" in {*run.stages} - {*whole.stages}
    assert query(run.database, "FROM linkages").right_records[0] == ROWS.patient.nunique()
    for sql in ("FROM link_metrics WHERE metric = 'true_pairs'", "FROM completeness"):
        assert query(run.database, sql).to_csv() == query(whole.database, sql).to_csv()
    ours, theirs = (query(r.database, "FROM estimates WHERE headline") for r in (run, whole))
    assert len(ours) == 6
    assert (abs(ours.estimate - theirs.estimate) < theirs.std_error / 4).all()


def test_no_number_depends_on_which_shard_a_persons_rows_are_in(finished, study):
    write_rows(study.parent, ROWS, 5)
    assert numbers(run_direct(study)) == numbers(finished[1])


def test_a_linked_person_brings_every_row_and_nothing_loads_the_whole_file(study, monkeypatch):
    loaded, join = [], cells.joined_tables
    monkeypatch.setattr(
        cells, "joined_tables", lambda t: loaded.append(sum(map(len, t))) or join(t)
    )
    links = query(run_direct(study, recompute_from="link").database, "FROM links WHERE accepted")
    command("check", study)
    command("audit", study, "--size", 10)
    row = ROWS.id[ROWS.patient == links.right_id[0]].iloc[-1]
    assert f"{links.right_id[0]}: linked" in command("explain", study, links.left_id[0], row)
    command("export", study, study.with_name("out"), "--format", "parquet")
    exported = pd.read_parquet(study.parent / "out/admissions_rows.parquet")
    assert sorted(exported.row_id) == sorted(ROWS.id[ROWS.patient.isin(links.right_id)])
    assert max(loaded) < len(ROWS) * 0.6


def test_new_rows_leave_the_other_files_unread_and_uncleaned(study):
    later = ROWS[:50].assign(id=ROWS.id[:50] + "b")
    pd.concat([pd.read_parquet(last := study.parent / "admissions/2.parquet"), later]).to_parquet(
        last, index=False
    )
    redone = [name for name in computed(run_direct(study)) if name.startswith(("read", "clean"))]
    assert [name for name in redone if "shard" in name] == [
        "read admissions, shard 3 of 3",
        "clean admissions, shard 3 of 3",
    ]


def test_candidates_and_labels_may_name_rows(finished, study):
    pairs = COHORT.merge(ROWS, on="person")[["id_x", "id_y"]]
    pairs = pairs.set_axis(["left_id", "right_id"], axis=1)
    pairs.to_csv(study.with_name("pairs.csv"), index=False)
    pairs.drop_duplicates("left_id")[:20].assign(correct=1).to_csv(
        study.with_name("labels.csv"), index=False
    )
    given = 'candidates = "pairs.csv"\nlabels = "labels.csv"'
    edit(study, 'block_on = [["birth_date"], ["last_name"]]', given)
    run = run_direct(study)
    assert query(run.database, "FROM linkages").candidate_pairs[0] == pairs.left_id.nunique()
    assert query(run.database, "FROM link_metrics WHERE metric = 'precision'").value[0] == 1


def test_a_person_column_may_be_blank_in_some_shards_but_not_in_all(study):
    write_rows(study.parent, ROWS.assign(patient=ROWS.patient.mask(ROWS.index < 3000)), 3)
    people = 3000 + ROWS.patient[3000:].nunique()
    assert query(run_direct(study).database, "FROM linkages").right_records[0] == people
    write_rows(study.parent, ROWS.assign(patient="NA"), 3)
    with pytest.raises(InputError, match='"patient" is blank in every row'):
        run_direct(study)

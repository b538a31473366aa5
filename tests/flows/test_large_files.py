"""A study whose right file goes by shards. These tests make "large" small."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from linkfit import InputError
from linkfit.analysis.link_errors import extract
from linkfit.data.registry import write_registry
from linkfit.flows.pipeline.dag import run_study
from linkfit.flows.pipeline.pace import time_left
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages import cells
from linkfit.flows.study import load_study
from linkfit.linkage.shards import survey
from linkfit.storage.reading.formats import cutting
from linkfit.storage.runs import OutputFolder
from tests.flows.large import command, make_large_small, numbers
from tests.flows.studies import REGISTRY_STUDY, computed, edit, query, run_direct

pytestmark = pytest.mark.long

RECORDS = 9000


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("registry")
    write_registry(folder, 500, RECORDS, piece=3000, one_file=False)
    (folder / "study.toml").write_text(REGISTRY_STUDY, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patched:
        make_large_small(patched)
        return folder, run_direct(folder / "study.toml")


@pytest.fixture
def study(finished, tmp_path, monkeypatch):
    make_large_small(monkeypatch)
    return shutil.copytree(finished[0], tmp_path / "copy", symlinks=True) / "study.toml"


def change(path, how):
    how(pd.read_parquet(path)).to_parquet(path)


def test_the_results_describe_the_whole_registry_and_agree_with_a_run_in_memory(finished, tmp_path):
    folder, run = finished
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("linkfit-*"))
    whole = run_direct(copy / "study.toml")
    assert "sample registry, shard 3 of 3" in set(run.stages) - set(whole.stages)
    for sql in (
        "SELECT right_records, candidate_pairs, pool_on FROM linkages",
        "SELECT value FROM link_metrics WHERE metric = 'true_pairs'",
        *("FROM completeness", "FROM blocking_rules", "FROM files"),
    ):
        assert query(run.database, sql).to_csv() == query(whole.database, sql).to_csv()
    ours, theirs = (query(r.database, "FROM estimates WHERE headline") for r in (run, whole))
    assert (abs(ours.estimate - theirs.estimate) < theirs.std_error / 4).all()
    assert (abs(ours.estimate - [1, 2, 2]) < 3 * ours.std_error).all()


def test_no_number_depends_on_how_the_registry_is_stored(finished, study, monkeypatch):
    records = pd.read_parquet(study.with_name("right")).sort_values("birth_date")
    records.to_parquet(study.with_name("right.parquet"), row_group_size=700, index=False)
    monkeypatch.setattr(cutting, "PIECE_ROWS", 1500)
    edit(study, '"right"', '"right.parquet"')
    edit(study, "analyses =", 'dask = { scheduler = "unused", partitions = 5 }\nanalyses =')
    run = run_direct(study)
    assert "read registry, shard 7 of 7" in run.stages
    assert numbers(run) == numbers(finished[1])


def test_a_large_file_that_cannot_be_cut_is_one_shard(finished, study):
    pd.read_parquet(study.with_name("right")).to_csv(study.with_name("right.csv.gz"), index=False)
    edit(study, '"right"', '"right.csv.gz"')
    assert numbers(run_direct(study)) == numbers(finished[1])


def test_no_stage_loads_the_whole_registry(study, monkeypatch):
    loaded, join = [], cells.joined_tables
    monkeypatch.setattr(
        cells, "joined_tables", lambda t: loaded.append(sum(map(len, t))) or join(t)
    )
    run_direct(study, recompute_from="read")
    command("check", study)
    command("audit", study, "--size", 10)
    command("export", study, study.with_name("exported"))
    assert 3000 <= max(loaded) < RECORDS * 0.6


def test_a_changed_outcome_relinks_nothing_and_is_used(finished, study):
    change(study.parent / "right/part-00001.parquet", lambda part: part.assign(y=part.y + 30))
    change(study.parent / "left.parquet", lambda left: left.assign(x=-left.x))
    run = run_direct(study)
    redone = {name.split()[0] for name in computed(run)}
    assert redone.isdisjoint({"clean", "prepare", "probe", "train", "compare", "score"})
    before, after = (query(r.database, "FROM estimates WHERE headline") for r in (finished[1], run))
    assert after.estimate[0] - before.estimate[0] == pytest.approx(10, abs=3)


def test_only_a_changed_shard_is_read_and_cleaned_again(study):
    change(study.parent / "right/part-00001.parquet", lambda part: part[10:])
    shutil.move(study.parent / "right/part-00002.parquet", study.parent / "aside.parquet")
    redone = [name for name in computed(run_direct(study)) if name.startswith(("read", "clean"))]
    assert redone == [
        "read registry, shard 2 of 2",
        "read registry",
        "clean registry, shard 2 of 2",
    ]


def test_an_id_in_two_shards_is_refused(study):
    change(study.parent / "right/part-00002.parquet", lambda part: part.replace({"R6004": "R17"}))
    message = r'row 5 of part-00002.parquet.* "R17" is a duplicate of row 18 of part-00000.parquet'
    with pytest.raises(InputError, match=message):
        run_direct(study)


def test_a_filter_or_a_recode_may_find_nothing_in_some_shards_but_not_in_all(study):
    change(study.parent / "right/part-00000.parquet", lambda part: part.assign(sex="unknown"))
    steps = """where = "sex != 'unknown'", recode = { sex = { f = "F", m = "M" } }"""
    edit(study, '"right", id = "id"', f'"right", id = "id", {steps}')
    run = run_direct(study)
    assert query(run.database, "SELECT records, excluded FROM exclusions").values.tolist() == [
        [RECORDS, 3000]
    ]
    assert query(run.database, "FROM cleaning").records.tolist() == [6000]
    assert not any("never" in each or "no record" in each for each in run.warnings)
    edit(study, "sex != 'unknown'", "y > 100")
    with pytest.raises(InputError, match='no record of right has "y > 100"'):
        run_direct(study)


def test_the_tools_reach_every_shard(finished, study):
    links = query(finished[1].database, "FROM links WHERE accepted")
    registry = pd.read_parquet(study.with_name("right")).set_index("id").y
    checked = command("check", study)
    assert "as a sample suggests" in checked
    median = checked.partition(f"{registry.min():g} to {registry.max():g}, median ")[2].split()[0]
    assert (registry < float(median)).mean() == pytest.approx(0.5, abs=0.002)
    assert f"{links.right_id[0]}: linked" in command("explain", study, links.left_id[0])
    assert "R8999: not linked" in command("explain", study, links.left_id[0], "R8999")
    command("export", study, study.with_name("out"), "--format", "parquet")
    exported = pd.read_parquet(study.parent / "out/linked_data.parquet").set_index("right_id").y
    assert len(exported) == len(links)
    assert np.allclose(exported, registry[exported.index])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('["birth_date"], ', '["neighbours(birth_date, 3)"], '),
        ("truth =", 'scoring = "classic"\ntruth ='),
    ],
    ids=["neighbours", "classic"],
)
def test_settings_that_look_across_shards_give_the_links_of_one_piece(study, monkeypatch, old, new):
    edit(study, old, new)
    monkeypatch.setattr(survey, "RECORDS_SAMPLED", RECORDS)
    run = run_direct(study)
    assert "probe registry, shard 3 of 3" in run.stages
    monkeypatch.undo()
    whole = run_direct(study, recompute_from="read")
    sql = "SELECT left_id, right_id, round(score, 6), round(probability, 6) FROM links ORDER BY 1"
    assert query(run.database, sql).equals(query(whole.database, sql))


def test_imported_row_numbers_count_through_the_shards(finished, study):
    links = query(finished[1].database, "FROM links WHERE accepted ORDER BY left_id")
    numbered = {
        "inds.a": links.left_id.str[1:].astype(int) + 1,
        "inds.b": links.right_id.str[1:].astype(int) + 1,
    }
    scored = pd.DataFrame(numbered).assign(posterior=0.99)
    scored.to_csv(study.with_name("scored.csv"), index=False)
    text = REGISTRY_STUDY.partition("compare")[0] + 'scored = "scored.csv"'
    study.write_text(text, encoding="utf-8")
    found = query(run_direct(study).database, "FROM links ORDER BY left_id")
    assert list(found.right_id) == list(links.right_id)
    scored.assign(**{"inds.b": RECORDS + 1}).to_csv(study.with_name("scored.csv"), index=False)
    with pytest.raises(InputError, match="right file, from 1 to 9,000"):
        run_direct(study)


def test_a_registry_with_no_extract_is_exported_and_audited_from_its_shards(study, monkeypatch):
    monkeypatch.setattr(extract, "MOST_LINKED", 0)
    run = run_direct(study)
    assert not any(name.startswith("sample") for name in run.stages)
    command("export", study, study.with_name("out"), "--format", "parquet")
    exported = pd.read_parquet(study.parent / "out/linked_data.parquet")
    assert len(exported) == query(run.database, "FROM linkages").accepted[0]
    command("audit", study, "--size", 10)
    (page,) = study.parent.rglob("audit/*.html")
    born = pd.read_parquet(study.with_name("right")).set_index("id").birth_date
    drawn = re.findall(r'"(R\d+)"', shown := page.read_text(encoding="utf-8"))
    assert len(set(drawn)) == 10
    assert all(day in re.sub(r"<[^>]*>", "", shown) for day in born[drawn])


def test_a_gold_standard_may_name_records_that_are_in_no_pair(study):
    left, right = (pd.read_parquet(study.with_name(name)) for name in ("left.parquet", "right"))
    gold = left.merge(right, on="person")[["id_x", "id_y"]].set_axis(
        ["left_id", "right_id"], axis=1
    )
    gold.to_csv(study.with_name("gold.csv"), index=False)
    edit(study, 'truth = "person"', "")
    edit(study, "analyses =", 'files.gold = { path = "gold.csv" }\nanalyses =')
    edit(study, 'age + x"', 'age + x", gold = "gold"')
    run = run_direct(study)
    missed = query(run.database, "FROM error_split").links[0]
    assert (
        missed
        == len(gold)
        - gold.left_id.isin(query(run.database, "FROM links WHERE accepted").left_id).sum()
    )


def test_progress_says_how_long_the_rest_of_a_step_should_take(study):
    source, said = load_study(study), []
    shutil.rmtree(source.default_output)
    run_study(source, Runner(OutputFolder(source.default_output), lambda *told: said.append(told)))
    left = [told[2] for told in said if told[1] == "computed" and told[0].startswith("clean")]
    assert [" s left in this step, and perhaps " in each for each in left] == [False, True, False]
    assert time_left("probe registry", 3, 10, 20) == (
        "about 30 s left in this step, and perhaps 6 min in all"
    )


@pytest.mark.parametrize(
    ("key", "analysis"),
    [
        ('pool_on = ["year(birth_date)", "sex"]', 'model = "linear", formula = "y ~ age + x"'),
        ('unlinked = "no_event"', 'model = "logistic", formula = "event ~ x"'),
        ('scored = "scored.csv"', 'model = "linear", formula = "y ~ age + x"'),
    ],
    ids=["pool_on", "events", "scored"],
)
def test_other_kinds_of_study_agree_with_a_run_in_memory(
    finished, study, monkeypatch, key, analysis
):
    links = query(finished[1].database, "SELECT left_id, right_id, probability FROM links")
    links.to_csv(study.with_name("scored.csv"), index=False)
    text = REGISTRY_STUDY.partition("compare")[0] if "scored" in key else REGISTRY_STUDY
    text = text.replace('model = "linear", formula = "y ~ age + x"', analysis)
    study.write_text(text + key, encoding="utf-8")
    run = run_direct(study)
    assert "sample registry, shard 3 of 3" in run.stages
    monkeypatch.undo()
    whole = run_direct(study, recompute_from="read")
    assert "sample registry, shard 3 of 3" not in whole.stages
    ours, theirs = (query(r.database, "FROM estimates WHERE headline") for r in (run, whole))
    assert len(ours) > 1
    assert (abs(ours.estimate - theirs.estimate) < theirs.std_error / 4).all()

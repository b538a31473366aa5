import json
import sqlite3
import stat

import pandas as pd
import pytest

from tests.flows.studies import (
    CHOSEN_LINKS,
    COLLINEAR,
    SLOPE,
    STUDY,
    TREATMENT,
    linkfit,
    query,
    run_direct,
    write_study,
)

ESTIMATES = "FROM estimates ORDER BY analysis, method, term"


@pytest.mark.long
def test_through_prefect_a_study_recovers_the_slope_that_the_naive_fit_misses(tmp_path):
    study = write_study(tmp_path, size=3000)
    (tmp_path / "analysis.py").write_text("raise SystemExit('the wrong analysis')")
    home, out = tmp_path / "prefect", tmp_path / "elsewhere"
    done = linkfit("run", study, "--json", "--out", out, cwd=tmp_path, PREFECT_HOME=home)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    run = json.loads(done.stdout)

    slopes = query(run["database"], "FROM estimates WHERE term = 'x'").set_index("method")
    assert slopes.ci_high["naive"] < SLOPE
    assert slopes.ci_low["pool"] < SLOPE < slopes.ci_high["pool"]
    assert slopes.headline.to_dict() == {"pool": True, "naive": False}

    with sqlite3.connect(home / "prefect.db") as server:
        tasks = dict(server.execute("SELECT name, state_name FROM task_run"))
    assert tasks == dict.fromkeys([*run["stages"], "publish"], "Completed")
    direct = run_direct(study)
    pd.testing.assert_frame_equal(
        query(direct.database, ESTIMATES), query(run["database"], ESTIMATES)
    )


def test_a_regression_can_take_the_links_that_a_rule_chose(tmp_path):
    run = run_direct(write_study(tmp_path, STUDY + CHOSEN_LINKS + TREATMENT + 'rule = "etsr"'))
    chosen = query(run.database, "FROM threshold_path WHERE list_contains(rules, 'etsr')")
    used = query(run.database, "FROM estimates WHERE headline").groupby("analysis").n.first()
    assert used["on chosen links"] == used["effect"] == chosen.links.item()
    methods = query(run.database, "FROM estimates WHERE analysis = 'effect'").method
    assert set(methods) >= {"naive", "known", "mev", "etsr", "medov"}


def test_a_failed_analysis_is_named_and_the_others_are_published(tmp_path):
    done = linkfit("run", write_study(tmp_path, STUDY + COLLINEAR), "--direct", "--json")
    assert done.returncode == 2
    assert 'Analysis "twice" failed. I(2 * x) is collinear with x' in done.stderr
    database = json.loads(done.stdout)["database"]
    assert set(query(database, "FROM estimates").analysis) == {"pressure"}
    assert query(database, "FROM run").status.item() == "failed"


def test_names_stay_in_the_stage_store_which_only_its_owner_can_read(tmp_path):
    run = run_direct(write_study(tmp_path))
    names = set(pd.read_csv(tmp_path / "cohort.csv").last_name.dropna())
    tables = query(run.database, "SHOW TABLES").name
    published = " ".join(query(run.database, f"FROM {table}").to_csv() for table in tables)
    published = (published + run.report.read_text(encoding="utf-8")).casefold()
    assert not [name for name in names if len(name) > 6 and name.casefold() in published]
    store = tmp_path / "linkfit-output/study/stages"
    for path in [store, *store.rglob("*")]:
        assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


@pytest.mark.long
def test_the_demo_prints_the_true_value_beside_each_estimate(tmp_path):
    done = linkfit("demo", "--direct", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "simulated" in done.stdout
    header, bmi = (
        next(line.split() for line in done.stdout.splitlines() if line.startswith(f" {word} "))
        for word in ("pressure", "bmi")
    )
    assert header[:3] == ["pressure", "true", "naive"]
    assert float(bmi[1]) == pytest.approx(float(bmi[5]), rel=0.1)

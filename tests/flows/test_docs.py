"""Follow the tutorial and the README as a reader would."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from linkfit.flows.cli import app
from tests.flows.studies import query, write_study

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
STUDY = Path("study.toml")
# These start a Prefect server unless told not to. Tests of their own cover that.
WITH_SERVER, ENDLESS = ("demo", "run"), ("serve",)


def follow(page):
    """Run a page's linkfit commands and its Python, and add its TOML to study.toml."""
    variables = {}
    text = (ROOT / page).read_text(encoding="utf-8")
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml":
            with STUDY.open("a", encoding="utf-8") as study:
                study.write(f"\n{block}")
        elif language == "python":
            exec(block, variables)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in block.splitlines()):
                if words[:1] == ["linkfit"] and words[1] not in ENDLESS:
                    command(*words[1:], *["--direct"] * (words[1] in WITH_SERVER))
    return variables


def command(*words):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def databases():
    return sorted(Path("linkfit-output/study/runs").glob("*/results.duckdb"))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_runs_and_finds_what_it_says():
    quoted = follow("docs/tutorial.md")["quoted"].set_index("term")
    before, after = (
        query(path, "FROM estimates WHERE term = 'bmi'").set_index("method") for path in databases()
    )
    assert round(before.estimate["naive"], 1) == 1.9
    assert before.ci_high["naive"] < 2
    assert round(before.estimate["pool"], 1) == 2
    assert before.std_error["pool"] > before.std_error["naive"]
    assert 0.4 < after.std_error["pool"] / before.std_error["pool"] < 0.6
    assert quoted.ci_low["bmi"] < 2 < quoted.ci_high["bmi"]

    report = Path("linkfit-output/study/latest/report.html").read_text(encoding="utf-8")
    manual = (ROOT / "docs/report.md").read_text(encoding="utf-8")
    assert all(f"| {title} |" in manual for title in re.findall(r"</span> (.*)</h2>", report))
    names = set(pd.read_csv("sample/cohort.csv").first_name.dropna())
    words = set(re.findall(r"\w+", report.split("<body>")[1].lower()))
    # Short names, such as Max, are also ordinary words.
    assert not {name for name in names if len(name) > 6} & words


def test_the_tutorial_of_deaths_runs_and_finds_what_it_says():
    estimates = follow("docs/tutorial-deaths.md")["estimates"].set_index(["method", "term"])
    corrected, naive = estimates.loc["likelihood"], estimates.loc["naive"]
    assert corrected.ci_low["smoker"] < np.log(2) < corrected.ci_high["smoker"]
    risks = corrected.index[corrected.index.str.startswith("risk")]
    assert len(risks) == 2 and (corrected.estimate[risks] > naive.estimate[risks]).all()
    report = Path("linkfit-output/study/latest/report.html").read_text(encoding="utf-8")
    promised = ["consent == 1", "Numbers at risk", "person-years", "Proportional hazards: smoker"]
    assert all(each in report for each in [*promised, "Identifiers are as", "missed-link rate"])


def test_the_examples_in_the_readme_run():
    write_study(Path(), text="")
    STUDY.unlink()
    cohort = pd.read_csv("cohort.csv", dtype=str)
    cohort["region"] = ["north", "south"] * (len(cohort) // 2)
    cohort.to_csv("cohort.csv", index=False)
    follow("README.md")
    assert set(query(databases()[-1], "FROM estimates").method) >= {"naive", "pool"}

"""A small study on simulated people, and ways to run it."""

import os
import subprocess
import sys

import duckdb
import numpy as np

from linkfit.data.people import simulate_people
from linkfit.flows.pipeline.dag import run_study
from linkfit.flows.pipeline.overrides import Overrides
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.study import load_study
from linkfit.storage.runs import OutputFolder

SLOPE = 2.0
STUDY = """\
[files.cohort]
path = "cohort.csv"
id = "id"

[files.registry]
path = "registry.csv"
id = "id"

[[links]]
left = "cohort"
right = "registry"
compare = { first_name = "name", last_name = "name", birth_year = "exact", sex = "exact" }
block_on = [["birth_year"], ["last_name"]]

[[analyses]]
name = "pressure"
model = "linear"
formula = "sbp ~ age + x"
"""
# Of the files of `write_registry`.
REGISTRY_STUDY = """\
files.cohort = { path = "left.parquet", id = "id" }
files.registry = { path = "right", id = "id" }
analyses = [{ name = "linear", model = "linear", formula = "y ~ age + x" }]

[[links]]
left = "cohort"
right = "registry"
compare = { first_name = "name", last_name = "name", birth_date = "date", sex = "exact" }
block_on = [["birth_date"], ["last_name", "first_name"]]
truth = "person"
"""
TREATMENT = """
[[analyses]]
name = "effect"
model = "treatment_effect"
outcome = "sbp"
treatment = "treated"
covariates = "age + x"
regression = true
"""
CHOSEN_LINKS = """
[[analyses]]
name = "on chosen links"
model = "linear"
formula = "sbp ~ x"
links_from = "effect"
"""
COLLINEAR = """
[[analyses]]
name = "twice"
model = "linear"
formula = "sbp ~ x + I(2 * x)"
"""


def write_study(folder, text=STUDY, size=600, seed=0):
    """cohort.csv, registry.csv and study.toml. Both files have the truth in `person`."""
    left, right = simulate_people(size, 3 * size, overlap=0.6, name_variety=0.01, seed=seed)
    rng = np.random.default_rng(seed)
    people = max(left.person.max(), right.person.max()) + 1
    x, treated = rng.normal(size=people).round(3), rng.integers(0, 2, people)
    year = np.full(people, 1970.0)
    for file in (right, left):
        year[file.person] = file.birth_year.astype(float).fillna(1970)
    age = (2020 - year) / 10
    sbp = (1 + age + SLOPE * x + 0.5 * treated + rng.normal(0, 0.5, people)).round(3)
    left = left.assign(age=age[left.person], x=x[left.person], treated=treated[left.person])
    left.to_csv(folder / "cohort.csv", index=False)
    right.assign(sbp=sbp[right.person]).to_csv(folder / "registry.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def run_direct(study, **overrides):
    source = load_study(study)
    return run_study(source, Runner(OutputFolder(source.default_output)), Overrides(**overrides))


def computed(run):
    return [name for name, status in run.stages.items() if status == "computed"]


def isolated_environment(**environment):
    """One that never leads to the developer's Prefect server."""
    inherited = {name: v for name, v in os.environ.items() if not name.startswith("PREFECT_")}
    return inherited | {name: str(value) for name, value in environment.items()}


def linkfit(*arguments, cwd=None, **environment):
    """The command, in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "linkfit", *map(str, arguments)],
        cwd=cwd,
        env=isolated_environment(**environment),
        capture_output=True,
        text=True,
        check=False,
    )


def query(database, sql):
    with duckdb.connect(str(database), read_only=True) as connection:
        return connection.sql(sql).df()

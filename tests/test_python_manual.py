import re
import subprocess
import sys
from pathlib import Path

import pytest

from linkfit.data.measurements import simulate_measurements
from linkfit.data.people import simulate_people

MANUAL = Path(__file__).parents[1] / "docs/python.md"
COVARIATES = ["age", "x", "school", "exposed", "treated"]


@pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")
def test_the_examples_run_and_find_the_simulated_slope(tmp_path, monkeypatch):
    left, right = simulate_people(1000, 2000, name_variety=0.02, seed=0)
    people = simulate_measurements(left, right, 0)
    monkeypatch.chdir(tmp_path)
    left.join(people[COVARIATES], on="person").to_csv("cohort.csv", index=False)
    right.join(people.drop(columns=COVARIATES), on="person").to_csv("registry.csv", index=False)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert abs(names["fit"].params["x"] - 2) < 4 * names["fit"].bse["x"]


def test_analysis_imports_neither_prefect_nor_duckdb():
    code = "import sys, linkfit.analysis; print({'prefect', 'duckdb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

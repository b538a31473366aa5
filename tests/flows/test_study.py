# ruff: noqa: E501
import re

import pytest

from linkfit import InputError
from linkfit.flows.study import check_columns, load_study
from tests.flows.studies import STUDY, TREATMENT, edit, linkfit, write_study

FAULTS = [
    ("sbp ~", "spb ~", 'analyses[0].formula: no column "spb" in cohort or registry. Did you mean "sbp"?'),
    ("formula =", "formla =", 'analyses[0].formla: unknown key "formla". Did you mean "formula"?'),
    ("block_on", "blockon", 'links[0].blockon: unknown key "blockon". Did you mean "block_on"?'),
    ('"linear"', '"liner"', 'analyses[0].model: unknown option "liner". Did you mean "linear"?'),
    ('path = "cohort.csv"', "", "files.cohort.path: this key is required."),
    ('"cohort.csv"', '"absent.csv"', "files.cohort.path: there is no file"),
    ('right = "registry"', 'right = "registy"', 'links[0].right: no file "registy" in [files]. Did'),
    ("{ first_name", "{ firstname", 'links[0].compare: no column "firstname" in cohort.csv. Did'),
    ('sex = "exact"', 'sex = "exakt"', 'links[0].compare.sex: no kind of comparison "exakt". Did'),
    ('sex = "exact"', 'sex = { kind = "exact", rigt = "s" }', 'Did you mean "right"?'),
    ("regression = true", 'rule = "etrs"', 'analyses[1].rule: unknown option "etrs". Did you mean'),
    ("regression = true", 'known = "exakt"', 'analyses[1].known: unknown option "exakt". Did you'),
    ("regression = true", 'rule = "fixed"', 'analyses[1]: rule = "fixed" needs `threshold`'),
    ("regression = true", "k = -1", "analyses[1].k: input should be greater than or equal to 0."),
    ('name = "effect"', 'name = "pressure"', 'analyses[0].name: "pressure" is used twice.'),
    ("formula =", 'links_from = "efect"\nformula =', 'Did you mean "effect"?'),
    ("sbp ~ age", "sbp ~ print(age)", 'analyses[0].formula: The term "print(age)" is not allowed'),
    ("block_on", 'block_by = "last_name"\nblock_on', "hold no names or birth dates"),
    ("[[links]]", "[[links]", "study.toml is not valid TOML"),
]  # fmt: skip


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_refused_with_its_place_and_a_suggestion(tmp_path, old, new, message):
    study = write_study(tmp_path, STUDY + TREATMENT, size=20)
    edit(study, old, new)
    with pytest.raises(InputError, match=re.escape(message)):
        check_columns(load_study(study))


def test_a_faulty_study_exits_2_with_no_traceback_and_starts_nothing(tmp_path):
    study = write_study(tmp_path, STUDY.replace("sbp ~", "spb ~"), size=20)
    before = set(tmp_path.iterdir())
    done = linkfit("run", study, PREFECT_HOME=tmp_path / "prefect")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: study.toml, analyses[0].formula")
    assert set(tmp_path.iterdir()) == before

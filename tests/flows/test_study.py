# ruff: noqa: E501, SIM905
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkfit import InputError
from linkfit.flows.study import check_columns, load_study
from linkfit.flows.study.loading import StudyFile, validated
from tests.flows.studies import STUDY, TREATMENT, edit, linkfit, write_study

FAULTS = [
    ("sbp ~", "spb ~", 'analyses[0].formula: no column "spb" in cohort or registry. Did you mean "sbp"?'),
    ("formula =", "formla =", 'analyses[0].formla: unknown key "formla". Did you mean "formula"?'),
    ("block_on", "blockon", 'links[0].blockon: unknown key "blockon". Did you mean "block_on"?'),
    ('"linear"', '"liner"', 'analyses[0].model: unknown option "liner". Did you mean "linear"?'),
    ('path = "cohort.csv"', "", "files.cohort.path: this key is required."),
    ('"cohort.csv"', '"absent.csv"', "files.cohort.path: there is no file"),
    ('right = "registry"', 'right = "registy"', 'links[0].right: no file "registy" in [files]. Did'),
    ("{ first_name", "{ frist_name", 'links[0].compare: no column "frist_name" in cohort.csv. Did'),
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
    ('"cohort.csv"', "“cohort.csv”", "Use straight quotes"),
    ('"cohort.csv"', r'"C:\Users\cohort.csv"', "Write paths with /"),
    ('"cohort.csv"', r'"data\new.csv"', "write paths with /"),
    ('"cohort.csv"', "cohort.csv", "Put quotes around text."),
    ('"cohort.csv"', '"cohrt.csv"', 'Did you mean "cohort.csv"?'),
    ('"cohort.csv"', '"~$cohort.csv"', "there is no file"),
    ('id = "id"', 'id = "id"\nencoding = "ansii"', 'files.cohort.encoding: no encoding "ansii"'),
    ('id = "id"', 'id = "id"\ndate_order = "dym"', 'date_order: unknown option "dym". Did you'),
    ('id = "id"', 'id = "id"\nmissing = { agee = [99] }', 'no column "agee" in cohort.csv'),
    ("[[links]]", "#" * 2**20, "past the limit of 1 MiB"),
    ("age + x", "x" + " + x" * 5000, "longer than the limit of 20,000"),
    ("age + x", "*".join("abcdefghijklmnop"), "past the limit of 2,000 terms"),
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_is_the_same_study(tmp_path, encoding):
    study = write_study(tmp_path, size=20)
    clean = load_study(study)
    study.write_text(STUDY, encoding=encoding, newline="\r\n")
    assert load_study(study) == clean


seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
WORDS = st.sampled_from(
    ["", "x", "id", "sex", "name", "date", "cohort", "registry", "cox", "mixed", "table", "\0"]
)
VALUES = st.recursive(
    WORDS | st.text(max_size=4) | st.integers() | st.floats() | st.booleans() | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)
TOKENS = (
    "sbp x age ~ + - * : / ** ^ | ( ) { } [ ] ` ' , . 0 1 2 C( I( log( bs( == %in% é \\".split()
)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return load_study(write_study(tmp_path_factory.mktemp("study"), STUDY + TREATMENT, size=20))


def accepted_or_refused_by_name(load):
    try:
        assert "cohort" in check_columns(load())
    except InputError as refusal:
        assert str(refusal).startswith("study.toml")


@seeded
@given(data=st.data(), value=VALUES)
def test_any_value_for_any_key_is_accepted_or_refused_by_name(sound, data, value):
    tables, study = tomllib.loads(sound.text), sound.study
    parts = [
        (tables, study),
        (tables["files"]["cohort"], study.files["cohort"]),
        (tables["links"][0], study.links[0]),
        *zip(tables["analyses"], study.analyses, strict=True),
    ]
    table, model = parts[data.draw(st.integers(0, len(parts) - 1))]
    table[data.draw(st.sampled_from(sorted(type(model).model_fields)))] = value
    accepted_or_refused_by_name(lambda: StudyFile(sound.path, "", validated(tables, "study.toml")))


@seeded
@given(start=st.sampled_from(["", "sbp ~ "]), tokens=st.lists(st.sampled_from(TOKENS), max_size=7))
def test_any_formula_is_accepted_or_refused_by_name(sound, start, tokens):
    tables = tomllib.loads(sound.text)
    tables["analyses"][0]["formula"] = start + "".join(tokens)
    accepted_or_refused_by_name(lambda: StudyFile(sound.path, "", validated(tables, "study.toml")))


@seeded
@given(at=st.integers(0, len(STUDY)), cut=st.integers(0, 30), typed=st.binary(max_size=3))
def test_any_slip_in_the_text_is_accepted_or_refused_by_name(sound, at, cut, typed):
    sound.path.write_bytes(STUDY.encode()[:at] + typed + STUDY.encode()[at + cut :])
    accepted_or_refused_by_name(lambda: load_study(sound.path))

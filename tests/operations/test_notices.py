"""[notify], from `linkfit run --direct`. test_serving.py has served runs and Prefect's blocks."""

import json
import logging

import pytest

from linkfit.flows.orchestration import channels
from tests.flows.studies import edit
from tests.operations.helpers import command, configure, output_of, rewrite
from tests.operations.servers import free_port

pytestmark = pytest.mark.long

SECRET = "/s3cret"


@pytest.fixture
def study(study, listener, monkeypatch):
    text = study.read_text(encoding="utf-8")
    study.write_text(f'{text}\n[notify]\nwebhook_from = "LINKFIT_HOOK"\n', encoding="utf-8")
    monkeypatch.setenv("LINKFIT_HOOK", listener.url + SECRET)
    monkeypatch.setattr(channels, "PAUSES", (0, 0))
    return study


def run(study):
    return command("run", study, "--direct")


def events(listener):
    return [notice["event"] for notice in listener.to(SECRET)]


def test_each_failure_and_the_recovery_are_told_and_good_runs_are_not(study, listener):
    assert run(study).code == 0
    configure(study, "gates = { min_link_rate = 0.99 }")
    assert [run(study).code, run(study).code] == [1, 1]
    edit(study, "0.99", "0.1")
    assert [run(study).code, run(study).code] == [0, 0]
    assert events(listener) == ["failed", "failed", "recovered"]
    failed, _, recovered = listener.to(SECRET)
    assert (failed["study"], failed["reasons"]) == ("heart", ["Gate min_link_rate failed."])
    assert recovered["run_id"] == output_of(study).run_ids()[1]


def test_a_notice_holds_no_cell_and_the_output_holds_no_secret(study, listener, caplog):
    caplog.set_level(logging.INFO)
    cohort = study.with_name("cohort.csv")
    rewrite(cohort, lambda rows: rows.assign(x=rows.x.mask(rows.index == 3, "Oyelaran")))
    done = run(study)
    (notice,) = listener.to(SECRET)
    assert 'Analysis "pressure" failed.' in notice["reasons"]
    assert "Oyelaran" in done.err
    assert "Oyelaran" not in json.dumps(notice)
    assert SECRET not in done.out + done.err + caplog.text
    files = filter(lambda path: path.is_file(), study.parent.rglob("*"))
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ('"cohort.csv"', '"gone.csv"'),
        ('model = "linear"', 'model = "lineal"'),
        ('model = "linear"', "model = linear"),
        ("seed = 0", "seed = = 0"),
    ],
)
def test_a_fault_in_the_study_file_is_told_and_so_is_its_mending(study, listener, good, bad):
    configure(study, 'seed = 0\noutput = "linkfit-output/study/../elsewhere"')
    edit(study, good, bad)
    assert run(study).code == 2
    edit(study, bad, good)
    assert run(study).code == 0
    assert events(listener) == ["failed", "recovered"]


@pytest.mark.parametrize("fault", ["refused", "error", "redirect", "silent", "unset", "no URL"])
def test_a_dead_endpoint_fails_no_run_and_hears_of_the_recovery_later(
    study, listener, monkeypatch, fault
):
    configure(study, "gates = { min_link_rate = 0.99 }")
    run(study)
    edit(study, "0.99", "0.1")
    with monkeypatch.context() as broken:
        urls = {"refused": f"http://127.0.0.1:{free_port()}{SECRET}", "unset": "", "no URL": SECRET}
        broken.setenv("LINKFIT_HOOK", urls.get(fault, listener.url + SECRET))
        broken.setattr(listener, "status", {"error": 500, "redirect": 302}.get(fault))
        broken.setattr(channels, "SECONDS_FOR_A_REQUEST", 0.05)
        done = run(study)
    assert done.code == 0
    assert "Warning: [notify]" in done.err
    assert SECRET not in done.err
    listener.heard.clear()
    run(study)
    assert events(listener)[-1] == "recovered"


def test_a_missing_variable_is_said_before_anything_fails(study, monkeypatch):
    monkeypatch.delenv("LINKFIT_HOOK")
    assert "LINKFIT_HOOK is not set" in run(study).err


def test_a_url_in_the_study_file_is_refused_and_not_repeated(study, listener):
    edit(study, "LINKFIT_HOOK", listener.url + SECRET)
    done = run(study)
    assert done.code == 2
    assert "notify.webhook_from: give the name of an environment variable" in done.err
    assert SECRET not in done.err

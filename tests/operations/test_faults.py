import errno
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import pytest

from linkfit import InputError
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages import read
from linkfit.storage import faults
from linkfit.storage.publishing import draft_folder, remove_abandoned_drafts
from tests.flows.studies import query, run_direct
from tests.operations import disturbed
from tests.operations.helpers import command, configure, numbers, output_of, rewrite

pytestmark = pytest.mark.long

# Each of the study's eight stages has an output, and the results are the last.
RESULTS = 8
NAMESPACE = ["unshare", "--map-root-user", "--mount"]


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["linkfit.flows.pipeline.dag"])
    return context


@pytest.fixture
def undisturbed(study):
    """The numbers of the study's first run, whose stage files are then removed."""
    output = output_of(study)
    assert len(output.stages.stored_keys()) == RESULTS
    shutil.rmtree(output.stages.root)
    return numbers(output.database(output.latest_good()))


def assert_every_published_run_is_whole(study, expected):
    output = output_of(study)
    published = [path for path in output.runs.iterdir() if not path.name.startswith(".")]
    for folder in [*published, output.root / "latest"]:
        assert numbers(folder / "results.duckdb") == expected
        assert (folder / "report.html").read_text(encoding="utf-8").endswith("</html>")
    return len(published)


@pytest.mark.parametrize(
    ("output_number", "midway"), [*((n, True) for n in range(RESULTS + 1)), (RESULTS, False)]
)
def test_sigkill_at_any_stage_loses_nothing(study, undisturbed, processes, output_number, midway):
    victim = processes.Process(target=disturbed.killed_run, args=(study, output_number, midway))
    victim.start()
    victim.join()
    assert victim.exitcode == -signal.SIGKILL
    assert assert_every_published_run_is_whole(study, undisturbed) == (1 if midway else 2)

    run = run_direct(study)
    assert numbers(run.database) == undisturbed
    assert list(run.stages.values()).count("cached") == output_number
    assert not list(output_of(study).root.rglob(".unfinished-*"))


def test_a_full_disk_exits_1_with_a_message_and_loses_nothing(study, undisturbed, tmp_path):
    if not shutil.which("unshare") or subprocess.run([*NAMESPACE, "true"], check=False).returncode:
        pytest.skip("This machine allows no private mount to fill.")
    (disk := tmp_path / "disk").mkdir()
    script = [*NAMESPACE, sys.executable, "-m", disturbed.__name__, study, disk]
    attempts = json.loads(subprocess.check_output(script, cwd=Path(__file__).parents[2]))
    *full, roomy = attempts
    assert {attempt["code"] for attempt in full} == {1}
    assert all("No space is left on the disk" in attempt["err"] for attempt in full)
    # The disk filled at the first stage, at the results, and at a stage between.
    stages_done = {attempt["err"].count("computed") for attempt in full}
    assert stages_done > {0, RESULTS}
    assert roomy["code"] == 0
    assert len(roomy["published"]) == 2
    assert all(each["latest"] == undisturbed and not each["drafts"] for each in attempts)


@pytest.mark.parametrize("damage", [Path.unlink, lambda p: os.truncate(p, p.stat().st_size // 2)])
def test_a_deleted_or_truncated_file_of_any_stage_is_made_again(study, damage):
    output = output_of(study)
    expected = numbers(output.database(output.latest_good()))
    for key in output.stages.stored_keys():
        damage(max(output.stages.path(key).rglob("*.*"), key=lambda path: path.stat().st_size))
    run = run_direct(study)
    assert set(run.stages.values()) == {"computed"}
    assert assert_every_published_run_is_whole(study, expected) == 2


def test_a_stage_file_deleted_during_the_run_is_not_left_out_of_the_results(study, monkeypatch):
    publish = Runner.publish

    def delete_first(runner, findings):
        (findings.outputs[-1].folder / "tables/estimates.parquet").unlink()
        return publish(runner, findings)

    monkeypatch.setattr(Runner, "publish", delete_first)
    assert command("run", study, "--direct").code == 1
    assert len(output_of(study).run_ids()) == 1


def test_two_runs_at_once_both_publish_the_same_numbers(study, undisturbed, processes):
    barrier = processes.Barrier(2)
    runs = [processes.Process(target=disturbed.run_together, args=(study, barrier)) for _ in "ab"]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    assert [run.exitcode for run in runs] == [0, 0]
    assert assert_every_published_run_is_whole(study, undisturbed) == 3
    output = output_of(study)
    assert (output.root / "latest").resolve().name == output.run_ids()[0]


def test_a_draft_in_use_is_not_taken_for_an_abandoned_one(tmp_path):
    with draft_folder(tmp_path) as draft:
        remove_abandoned_drafts(tmp_path)
        assert draft.exists()


@pytest.mark.parametrize("read_only", [True, False])
def test_a_reader_holding_the_last_results_blocks_no_run_gate_or_diff(study, processes, read_only):
    configure(study, "gates = { max_links_lost = 0 }")
    latest = output_of(study).root / "latest/results.duckdb"
    expected, alone = numbers(latest), processes.Barrier(1)
    with duckdb.connect(str(latest.resolve()), read_only=read_only) as notebook:
        run = processes.Process(target=disturbed.run_together, args=(study, alone))
        run.start()
        run.join()
        assert "No change in links" in command("diff", study).out
        assert notebook.sql("SELECT count(*) FROM run").fetchall() == [(1,)]
    output = output_of(study)
    assert latest.resolve().parent.name == output.run_ids()[0]
    assert assert_every_published_run_is_whole(study, expected) == 2


@pytest.fixture
def failing_reads(monkeypatch):
    """Errors to put in this list, which reading a file then raises one by one."""
    errors, read_records = [], read.read_records

    def flaky(path, settings):
        if errors:
            raise errors.pop()
        return read_records(path, settings)

    monkeypatch.setattr(read, "read_records", flaky)
    monkeypatch.setattr(faults, "RETRY_SECONDS", (0, 0, 0))
    return errors


def test_ctrl_c_inside_a_duckdb_query_stops_the_run(study, undisturbed, monkeypatch):
    def long_query(path, settings):
        press = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
        press.start()
        # It must end, because DuckDB may not look for Ctrl-C until its scan is over.
        duckdb.connect().sql("SELECT sum(hash(range)) FROM range(5e8::BIGINT)").fetchall()
        press.join()

    monkeypatch.setattr(read, "read_records", long_query)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    done = command("run", study, "--direct")
    signal.signal(signal.SIGINT, inherited)
    assert done.code == 130
    assert "failed" not in done.err


def test_passing_faults_are_retried(study, undisturbed, failing_reads):
    failing_reads += [
        OSError(errno.ESTALE, "stale"),
        duckdb.IOException(f"Could not read: {os.strerror(errno.EIO)}"),
    ]
    assert numbers(run_direct(study).database) == undisturbed


@pytest.mark.parametrize(
    ("error", "code", "attempts"),
    [
        (InputError("a bad row"), 2, 1),
        (PermissionError(errno.EACCES, "denied"), 1, 1),
        (OSError(errno.EIO, "lasting"), 1, 4),
    ],
)
def test_other_faults_are_not_retried_for_ever(study, failing_reads, error, code, attempts):
    rewrite(study.with_name("cohort.csv"), lambda rows: rows[1:])
    failing_reads += [error] * 10
    assert command("run", study, "--direct").code == code
    assert len(failing_reads) == 10 - attempts


@pytest.mark.parametrize("restored", [False, True])
def test_a_file_that_changes_while_it_is_read_is_refused(study, undisturbed, monkeypatch, restored):
    read_records, cohort = read.read_records, study.with_name("cohort.csv")
    whole = cohort.read_bytes()

    def while_it_is_copied(piece, settings):
        if piece.path != cohort:
            return read_records(piece, settings)
        cohort.write_bytes(whole[: whole.index(b"\n", len(whole) // 2) + 1])
        table = read_records(piece, settings)
        if restored:
            cohort.write_bytes(whole)
        return table

    with monkeypatch.context() as patched:
        patched.setattr(read, "read_records", while_it_is_copied)
        with pytest.raises(InputError, match=r"cohort\.csv changed while it was being read"):
            run_direct(study)
    cohort.write_bytes(whole)
    assert numbers(run_direct(study).database) == undisturbed


def test_a_quoted_cell_stays_out_of_the_results(study):
    rewrite(
        study.with_name("cohort.csv"),
        lambda rows: rows.assign(x=rows.x.mask(rows.index == 3, "Oyelaran")),
    )
    run = run_direct(study)
    recorded = query(run.database, "FROM run, analyses").to_csv()
    assert "line 5" in recorded
    assert "Oyelaran" not in recorded

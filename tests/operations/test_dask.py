"""A real scheduler and two worker processes on loopback."""

import json
import shutil
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from distributed import Client

from linkfit.data.registry import write_registry
from linkfit.linkage.shards.linking import SHARD_RECORDS
from tests.flows.studies import REGISTRY_STUDY, edit, linkfit, run_direct
from tests.operations.helpers import configure, numbers, output_of
from tests.operations.servers import Background, eventually, free_port

pytestmark = pytest.mark.slow

# Loaded by each worker. It notes the stages that the worker writes, and can hold or fail one.
WITNESS = """
import errno, os, time
from pathlib import Path
from linkfit.storage import publishing, stage_store

def told(order):
    given = Path(order).exists()
    Path(order).unlink(missing_ok=True)
    return given

def witnessed(draft, destination):
    hold, fail = told("hold " + destination.name), told("fail " + destination.name)
    with open("written", "a") as file:
        print(os.getpid(), destination.name, file=file)
    if hold:
        time.sleep(3600)
    if fail:
        raise OSError(errno.ESTALE, "Stale file handle")
    publishing.publish(draft, destination)

stage_store.publish = witnessed
"""


@pytest.fixture
def cluster(tmp_path_factory):
    root, port = tmp_path_factory.mktemp("dask"), free_port()
    (root / "witness.py").write_text(WITNESS, encoding="utf-8")
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    work = ["worker", address, "--nthreads", 1, "--no-nanny", "--preload", "witness.py"]
    with ExitStack() as stack:

        def start(name, *arguments):
            process = Background(
                root / name, "dask", *arguments, *local, PREFECT_HOME=root / "home"
            )
            return stack.enter_context(process)

        start("scheduler.log", "scheduler", "--port", port)
        workers = [start(f"worker-{n}.log", *work) for n in range(2)]
        for worker in workers:
            worker.wait_to_say("Registered to")
        yield SimpleNamespace(root=root, address=address, workers=workers)


@pytest.fixture
def one_machine(study, cluster):
    """The numbers of the study's run without Dask. The study then names the cluster."""
    output = output_of(study)
    configure(study, f'dask = {{ scheduler = "{cluster.address}", partitions = 6 }}')
    shutil.rmtree(output.stages.root)
    (cluster.root / "written").write_text("", encoding="utf-8")
    return numbers(output.database(output.latest_good()))


def writers(cluster, key):
    lines = map(str.split, (cluster.root / "written").read_text(encoding="utf-8").splitlines())
    return [int(pid) for pid, written in lines if written == key]


def test_two_workers_share_the_work_and_give_one_machines_numbers(
    server, cluster, study, one_machine
):
    done = linkfit("run", study, "--json", **server.environment)
    assert done.returncode == 0, done.stderr
    run = json.loads(done.stdout)
    assert numbers(run["database"]) == one_machine
    keys = output_of(study).stage_keys(run["run_id"])
    for fanned_out in ("compare", "fit"):
        stages = [key for name, key in keys.items() if name.startswith(fanned_out)]
        shared_by = {pid for key in stages for pid in writers(cluster, key)}
        assert shared_by == {worker.process.pid for worker in cluster.workers}
    (recorded,) = server.ask("/flow_runs/filter", {"sort": "END_TIME_DESC", "limit": 1})
    assert set(server.task_states(recorded["id"])) == {*run["stages"], "publish"}


def test_a_killed_worker_and_a_passing_fault_change_no_number(
    server, cluster, study, one_machine, tmp_path
):
    output = output_of(study)
    rehearsal = run_direct(study).run_id
    key = output.stage_keys(rehearsal)["compare cohort with registry, part 4 of 6"]
    (cluster.root / f"hold {key}").touch()
    (cluster.root / f"fail {output.stage_keys(rehearsal)['read cohort']}").touch()
    arguments = "linkfit", "run", study, "--recompute-from", "read"
    with Background(tmp_path / "run.log", *arguments, **server.environment) as run:
        eventually(lambda: writers(cluster, key) or run.process.poll() is not None)
        assert writers(cluster, key), run.said
        (victim,) = (
            each for each in cluster.workers if [each.process.pid] == writers(cluster, key)
        )
        victim.kill()
        assert run.exit_code() == 0, run.said
    assert len(set(writers(cluster, key))) == 2
    assert output.latest_good() != rehearsal
    assert numbers(output.database(output.latest_good())) == one_machine
    (recorded,) = server.ask("/flow_runs/filter", {"sort": "END_TIME_DESC", "limit": 1})
    server.task_states(recorded["id"])
    tasks = {task["name"]: task for task in server.of_run("task_runs", recorded["id"])}
    # Dask repeats a partition that the dead worker had finished, which then shows as Cached.
    assert {task["state_type"] for task in tasks.values()} == {"COMPLETED"}
    assert tasks["read cohort"]["run_count"] == 2


@pytest.fixture(scope="module")
def rehearsed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("registry")
    write_registry(folder, 2000, SHARD_RECORDS + 20_000, piece=260_000, one_file=False)
    (folder / "study.toml").write_text(REGISTRY_STUDY, encoding="utf-8")
    run = run_direct(folder / "study.toml")
    shutil.rmtree(output_of(folder / "study.toml").stages.root)
    return folder, run


@pytest.fixture
def registry(rehearsed, cluster, tmp_path):
    """A study in shards that names the cluster, and its run and its stages' keys without it."""
    folder, run = rehearsed
    study = shutil.copytree(folder, tmp_path / "copy", symlinks=True) / "study.toml"
    configure(study, f'dask = {{ scheduler = "{cluster.address}" }}')
    (cluster.root / "written").touch()
    return study, run, output_of(study).stage_keys(run.run_id)


def test_the_shards_of_a_large_registry_are_shared_out_and_outlive_a_worker(
    server, cluster, registry, tmp_path
):
    study, rehearsal, keys = registry
    (cluster.root / f"fail {keys['read registry, shard 2 of 4']}").touch()
    (cluster.root / f"hold {(held := keys['probe registry, shard 1 of 2'])}").touch()
    with Background(tmp_path / "run.log", "linkfit", "run", study, **server.environment) as run:
        eventually(lambda: writers(cluster, held) or run.process.poll() is not None)
        pids = {worker.process.pid: worker for worker in cluster.workers}
        pids[writers(cluster, held)[0]].kill()
        assert run.exit_code() == 0, run.said
    for step in ("read registry, shard", "clean"):
        stages = [key for name, key in keys.items() if name.startswith(step)]
        assert {pid for key in stages for pid in writers(cluster, key)} == set(pids)
    output = output_of(study)
    assert output.latest_good() != rehearsal.run_id
    assert numbers(output.database(output.latest_good())) == numbers(rehearsal.database)
    (recorded,) = server.ask("/flow_runs/filter", {"sort": "END_TIME_DESC", "limit": 1})
    assert "clean registry, in shards" in server.task_states(recorded["id"])
    tasks = {task["name"]: task for task in server.of_run("task_runs", recorded["id"])}
    assert tasks["read registry, in shards"]["run_count"] == 2


def test_ctrl_c_waits_for_no_worker_and_calls_off_the_waiting_shards(
    server, cluster, registry, tmp_path
):
    study, _, keys = registry
    shards = [key for name, key in keys.items() if name.startswith("read registry, shard")]
    for key in shards:
        (cluster.root / f"hold {key}").touch()
    with Background(tmp_path / "run.log", "linkfit", "run", study, **server.environment) as run:
        eventually(lambda: sum(len(writers(cluster, key)) for key in shards) == 2)
        run.process.send_signal(signal.SIGINT)
        assert run.exit_code() == 130, run.said
    assert "Traceback" not in run.said
    with Client(cluster.address) as client:
        eventually(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )


def test_a_fault_in_a_shard_is_told_in_full_to_the_terminal_alone(server, cluster, registry):
    study, *_ = registry
    edit(study, '"right", id = "id"', '"right", id = "id", derive = { z = "last_name + 1" }')
    done = linkfit("run", study, **server.environment)
    assert done.returncode == 2
    assert "last_name" in done.stderr
    assert not any("last_name" in worker.said for worker in cluster.workers)

"""Runs that go wrong, each meant for a process of its own."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

from linkfit.storage import publishing
from tests.flows.studies import run_direct
from tests.operations.helpers import command, numbers, output_of, without_charts


def killed_run(study, output_number, midway):
    """Die while the run's nth output is half written, or else just after it was renamed."""
    outputs = itertools.count()

    def publish(draft, destination):
        if next(outputs) != output_number:
            return publishing.publish(draft, destination)
        if midway:
            for path in filter(Path.is_file, draft.rglob("*")):
                os.truncate(path, path.stat().st_size // 2)
        else:
            publishing.publish(draft, destination)
        return os.kill(os.getpid(), signal.SIGKILL)

    with (
        without_charts(),
        patch("linkfit.storage.stage_store.publish", publish),
        patch("linkfit.storage.runs.publish", publish),
    ):
        run_direct(study)


def run_together(study, barrier):
    barrier.wait()
    with without_charts():
        run_direct(study)


def runs_on_a_full_disk(study, disk):
    """Give the run ever more room until it fits. Needs a mount namespace of its own."""
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", disk], check=True)
    study = shutil.copytree(study.parent, disk / "heart", symlinks=True) / study.name
    output, ballast = output_of(study), disk / "ballast"
    for room in (0, *(2**power * 1024 for power in range(4, 15))):
        shutil.rmtree(output.stages.root, ignore_errors=True)
        ballast.unlink(missing_ok=True)
        ballast.write_bytes(bytes(shutil.disk_usage(disk).free - room))
        with without_charts():
            done = command("run", study, "--direct")
        good = output.database(output.latest_good())
        yield vars(done) | {
            "published": [len(numbers(output.database(run))) for run in output.run_ids()],
            "latest": numbers(good),
            "drafts": len(list(output.root.rglob(".unfinished-*"))),
        }
        if done.code == 0:
            return


if __name__ == "__main__":
    print(json.dumps(list(runs_on_a_full_disk(*map(Path, sys.argv[1:])))))

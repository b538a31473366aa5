"""A whole `linkfit run` of a cohort against a large registry: time, memory and F1.

python -m benchmarks.registry make FOLDER [--left N] [--right N] [--rows N] [--parts]
python -m benchmarks.registry run FOLDER [--direct] [--dask] [--beside CHECKOUT] [--rules]
    [--people person|deduplicate]

`--beside` also runs the code in a checkout of another commit. `--dask` starts two workers.
`--rules` blocks on the three rules of the Splink benchmark, and not automatically.
`--people` is for a registry that was made with several `--rows` for each person.
"""

import argparse
import json
import os
import re
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd
import psutil

from benchmarks.tables import markdown
from linkfit.data.registry import write_registry

STUDY = """
{dask}
files.cohort = {{ path = "{folder}/left.parquet", id = "id" }}
files.registry = {{ path = "{right}", id = "id"{people} }}
analyses = [{{ name = "linear", model = "linear", formula = "y ~ age + x" }}]

[[links]]
left = "cohort"
right = "registry"
compare = {{ first_name = "name", last_name = "name", birth_date = "date", sex = "exact", postcode = "code" }}
{rules}
"""  # noqa: E501
RULES = """block_on = [["birth_date"], ["first_name", "last_name"], ["postcode", "last_name"]]
max_pairs = 1_000_000_000"""
PEOPLE = {None: "", "person": ', person = "person"', "deduplicate": ", deduplicate = true"}
# Loaded, more than once, by each worker, which runs one stage at a time.
STOPWATCH = """
import time
from linkfit.flows.orchestration import tasks
from linkfit.flows.pipeline.stages.stage import execute

def timed(stage, store):
    started = time.process_time()
    output = execute(stage, store)
    with open("cpu.log", "a") as log:
        print(time.process_time() - started, stage.name, file=log)
    return output

tasks.execute = timed
"""
F1 = """
WITH l AS (FROM '{folder}/left.parquet'), r AS (FROM read_parquet(?)), named AS (
    SELECT DISTINCT {linked}::TEXT AS id, person FROM r
    WHERE {linked}::TEXT IN (SELECT right_id FROM links)
), found AS (
    SELECT count(*) AS links, count(*) FILTER (l.person = r.person) AS correct
    FROM links JOIN l ON l.id = left_id JOIN named r ON r.id = right_id WHERE accepted)
SELECT 2 * correct / (links + (SELECT count(*) FROM l SEMI JOIN r USING (person))) FROM found"""


def right_of(folder):
    return folder / "right" if (folder / "right").is_dir() else folder / "right.parquet"


@contextmanager
def two_workers(scratch):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    (scratch / "stopwatch.py").write_text(STOPWATCH, encoding="utf-8")
    address, local = f"tcp://127.0.0.1:{port}", "--host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    worker = f"worker {address} --nthreads 1 --no-nanny --memory-limit 0 --preload stopwatch.py"
    with ExitStack() as stack:
        started = []
        for command in (f"scheduler --port {port}", worker, worker):
            words = [sys.executable, "-m", "dask", *f"{command} {local} --no-dashboard".split()]
            log = stack.enter_context((scratch / "dask.log").open("a"))
            started.append(stack.enter_context(subprocess.Popen(words, cwd=scratch, stderr=log)))
            stack.callback(started[-1].terminate)
        yield address, [psutil.Process(each.pid) for each in started]


def watched(command, environment, others):
    """Its output, seconds and CPU seconds; and the peak GB of one process, and of all at once."""
    started, largest, together = time.perf_counter(), 0, 0
    running = psutil.Popen(command, env=environment, stdout=subprocess.PIPE)
    while not (ended := os.wait4(running.pid, os.WNOHANG))[0]:
        sizes = []
        for process in (running, *running.children(recursive=True), *others):
            with suppress(psutil.NoSuchProcess):
                sizes.append(process.memory_info().rss)
        largest, together = max(largest, *sizes), max(together, sum(sizes))
        time.sleep(0.1)
    _, status, usage = ended
    if status:
        sys.exit(f"{command} failed.")
    cpu = usage.ru_utime + usage.ru_stime + sum(sum(each.cpu_times()[:2]) for each in others)
    largest = max(largest, usage.ru_maxrss * 1024)
    seconds = time.perf_counter() - started
    return (
        json.loads(running.stdout.read()),
        seconds,
        cpu,
        largest / 1e9,
        max(together, largest) / 1e9,
    )


def measure(folder, options, checkout=None):
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(dir=folder)))
        on_dask = options.dask and not checkout
        address, cluster = stack.enter_context(two_workers(scratch)) if on_dask else (None, [])
        dask = f'dask.scheduler = "{address}"' if address else ""
        text = STUDY.format(
            dask=dask,
            folder=folder,
            right=right_of(folder),
            people=PEOPLE[options.people],
            rules=RULES * options.rules,
        )
        (scratch / "study.toml").write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "linkfit", "run", scratch / "study.toml", "--json"]
        environment = os.environ | ({"PYTHONPATH": str(checkout / "src")} if checkout else {})
        run, seconds, cpu, *peaks = watched(
            command + ["--direct"] * options.direct, environment, cluster
        )
        disk = sum(path.stat().st_size for path in scratch.rglob("*") if path.is_file())
        with duckdb.connect(run["database"], read_only=True) as results:
            ((pairs,),) = results.sql("SELECT candidate_pairs FROM linkages").fetchall()
            right = (
                right_of(folder) / "*.parquet" if right_of(folder).is_dir() else right_of(folder)
            )
            linked = "person" if options.people == "person" else "id"
            ((f1,),) = results.execute(
                F1.format(folder=folder, linked=linked), [str(right)]
            ).fetchall()
        row = {
            "Code": checkout.name if checkout else "this",
            "Pairs": f"{pairs:,}",
            "Seconds": round(seconds),
            "CPU seconds": round(cpu),
            "Peak GB, one process": f"{peaks[0]:.2f}",
            "Peak GB, all": f"{peaks[1]:.2f}",
            "Disk GB": f"{disk / 1e9:.1f}",
            "F1": f"{f1:.4f}",
        }
        if not on_dask:
            return row, pd.DataFrame()
        steps = cpu_by_step(scratch / "cpu.log")
        sharded = sum(each for name, each in steps.items() if name.endswith("shards"))
        steps["Publishing, Prefect, Dask and imports"] = cpu - steps.total()
        table = (
            pd.Series(steps).round().astype(int).rename_axis("Step").reset_index(name="CPU seconds")
        )
        return row | {"CPU in sharded stages": f"{sharded / cpu:.0%}"}, table


def cpu_by_step(log):
    steps = Counter()
    for line in log.read_text(encoding="utf-8").splitlines():
        seconds, name = line.split(" ", 1)
        steps[re.sub(r"shard \d+ of \d+", "in shards", name)] += float(seconds)
    return steps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["make", "run"])
    parser.add_argument("folder", type=lambda text: Path(text).absolute())
    parser.add_argument("--left", type=int, default=100_000)
    parser.add_argument("--right", type=int, default=10_000_000)
    parser.add_argument("--parts", action="store_true", help="a folder of files, and not one")
    parser.add_argument("--rows", type=int, default=1)
    parser.add_argument("--people", choices=["person", "deduplicate"])
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--direct", action="store_true")
    parser.add_argument("--dask", action="store_true")
    parser.add_argument("--beside", type=lambda text: Path(text).absolute())
    options = parser.parse_args()
    if options.command == "make":
        shape = {"piece": 1_000_000 // options.rows, "rows_each": options.rows}
        sizes = options.left, options.right
        write_registry(options.folder, *sizes, one_file=not options.parts, **shape)
        return
    checkouts = [None, *filter(None, [options.beside])]
    rows, steps = zip(*(measure(options.folder, options, each) for each in checkouts), strict=True)
    print(
        markdown(pd.DataFrame(rows)), *(markdown(each) for each in steps if len(each)), sep="\n\n"
    )


if __name__ == "__main__":
    main()

"""Bias and coverage from raw files, linking afresh in every replicate.

    python -m benchmarks.coverage RLDATA10000.csv OUT.csv [--replicates 150] [--jobs 2]

Each estimate is added to OUT.csv, and a later run carries on from what is there.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from benchmarks.coverage.designs import DESIGNS
from benchmarks.coverage.replicate import COLUMNS, run
from benchmarks.coverage.summary import report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rldata", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--replicates", type=int, default=150)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    out = arguments.out
    if not out.exists():
        pd.DataFrame(columns=COLUMNS).to_csv(out, index=False)
    done = set(pd.read_csv(out, usecols=["design", "replicate"]).itertuples(index=False, name=None))
    waiting = [
        (design, replicate, arguments.rldata)
        for replicate in range(arguments.replicates)
        for design in DESIGNS
        if (design.name, replicate) not in done
    ]
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        for rows in pool.map(run, *zip(*waiting, strict=True)):
            pd.DataFrame(rows).to_csv(out, mode="a", header=False, index=False)
    print(report(pd.read_csv(out).query("replicate < @arguments.replicates")))


if __name__ == "__main__":
    main()

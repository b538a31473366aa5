"""Time and peak memory of a whole linkage, training included, beside Splink.

python -m benchmarks.linkage_speed FOLDER... [--splink [advised] [lean]]

Each folder holds left.parquet and right.parquet, as benchmarks.registry makes them. Reading
them into pandas is not timed, but counts towards the peak memory of both programs.
"""

import argparse
import warnings

import pandas as pd

from benchmarks.linkage_cases import population_cases
from benchmarks.measure import isolated, timed
from benchmarks.tables import markdown

SETUPS = ["advised", "lean"]


def identifiers(folder):
    case = population_cases(folder)[0]
    columns = ["id", "person", *case.compare]
    files = [pd.read_parquet(f"{folder}/{s}.parquet", columns=columns) for s in ("left", "right")]
    return case, *files


def with_linkfit(folder):
    from linkfit.linkage import link

    warnings.simplefilter("ignore")
    case, left, right = identifiers(folder)
    with timed():
        linkage = link(left, right, id="id", compare=case.compare, block_on=case.rules)
    return linkage.links, linkage.candidate_pairs


def with_splink(folder, lean):
    from benchmarks import splink_peer

    case, left, right = identifiers(folder)
    true_pairs = left["person"].isin(right["person"]).sum()
    comparisons = splink_peer.LEAN_COMPARISONS if lean else splink_peer.COMPARISONS
    with timed():
        pairs = splink_peer.predict(
            left, right, case.compare, case.rules, case.training_rules, true_pairs, comparisons, 0.5
        )
    return splink_peer.best_links(pairs), None


def rows_for(folder, splink):
    from linkfit.linkage import evaluate

    runs = {"linkfit": isolated(with_linkfit, folder)}
    runs |= {f"Splink, {each}": isolated(with_splink, folder, each == "lean") for each in splink}
    _, left, right = identifiers(folder)
    ours, pairs = runs["linkfit"], runs["linkfit"].value[1]
    for program, run in runs.items():
        yield {
            "Records": f"{len(left):,} x {len(right):,}",
            "Pairs": f"{pairs:,}",
            "Program": program,
            "Seconds": f"{run.seconds:.1f}",
            "Times linkfit's": f"{run.seconds / ours.seconds:.1f}",
            "CPU seconds": f"{run.cpu_seconds:.1f}",
            "Seconds per million pairs": f"{1e6 * run.seconds / pairs:.2f}",
            "Peak GB": f"{run.peak_gb:.2f}",
            "F1": f"{evaluate(run.value[0], left, right, id='id', truth='person').f1:.4f}",
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--splink", nargs="*", choices=SETUPS, default=SETUPS)
    options = parser.parse_args()
    rows = [row for folder in options.folders for row in rows_for(folder, options.splink)]
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()

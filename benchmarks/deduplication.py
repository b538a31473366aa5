"""Accuracy, time and memory of `deduplicate`, beside Splink.

python -m benchmarks.deduplication accuracy [--rldata rldata10000.csv] [--seed N]
python -m benchmarks.deduplication speed [--rows N]
python -m benchmarks.deduplication crowd
python -m benchmarks.deduplication parts [--seed N]
python -m benchmarks.deduplication large [--rows N]
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from benchmarks import duplicate_cases as cases
from benchmarks.duplicate_cases import PEOPLE, RULES, TRAINING_RULES, Case, f1, pair_counts
from benchmarks.measure import isolated, timed
from benchmarks.tables import markdown
from linkfit.data.duplicates import simulate_rows

THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999, 0.9999)
ROWS_PER_PERSON = 1.6


def with_linkfit(case):
    from linkfit.linkage import deduplicate

    warnings.simplefilter("ignore")
    with timed():
        return deduplicate(case.frame, id="id", compare=case.compare, block_on=case.rules)


def with_splink(case):
    from benchmarks import splink_peer

    true_pairs = pair_counts(case.frame["person"], case.frame["person"])[0]
    kinds = {"postcode": splink_peer.COMPARISONS["code"]} | splink_peer.COMPARISONS
    with timed():
        return splink_peer.predict(
            case.frame, None, case.compare, case.rules, case.training_rules, true_pairs, kinds
        )


def best_of_splink(pairs, frame):
    """Its F1 at the best threshold: for the pairs as they are, and for their clusters."""
    pairs, truth = pairs.sort_values("match_weight", ascending=False), frame["person"].to_numpy()
    left, right = (pd.Index(frame["id"]).get_indexer(pairs[end]) for end in ("id_l", "id_r"))
    true = pair_counts(truth, truth)[0]
    as_pairs = f1(np.cumsum(truth[left] == truth[right]), np.arange(1, len(pairs) + 1), true)
    clustered = []
    for threshold in THRESHOLDS:
        kept = pairs["match_probability"].to_numpy() >= threshold
        graph = sparse.coo_array((np.ones(kept.sum()), (left[kept], right[kept])), [len(frame)] * 2)
        clustered.append(f1(*pair_counts(connected_components(graph, directed=False)[1], truth)))
    return as_pairs.max(), max(clustered)


def accuracy(rldata, seed):
    public = [*(cases.rldata_cases(rldata) if rldata else ()), *cases.febrl_cases()]
    for case in (*public, *cases.simulated_cases(seed)):
        found = with_linkfit(case)
        right, joined, true = pair_counts(found.people["person"], case.frame["person"])
        as_pairs, clustered = best_of_splink(with_splink(case), case.frame)
        yield {
            "File": case.name,
            "Rows": f"{len(case.frame):,}",
            "F1": f"{f1(right, joined, true):.4f}",
            "Splink's pairs": f"{as_pairs:.4f}",
            "Splink's clusters": f"{clustered:.4f}",
            "False / expected": f"{joined - right:,} / {found.metrics['expected_false']:,.0f}",
            "Missed / expected": f"{true - right:,} / {found.metrics['missed_pairs']:,.0f}",
        }


def on_file(program, path):
    return program(Case("", pd.read_parquet(path), PEOPLE, RULES, TRAINING_RULES))


def measured(program, frame):
    with tempfile.TemporaryDirectory() as folder:
        frame[["id", "person", *PEOPLE]].to_parquet(path := Path(folder, "rows.parquet"))
        run = isolated(on_file, program, path)
    if program is with_splink:
        score = max(best_of_splink(run.value, frame))
    else:
        score = f1(*pair_counts(run.value.people["person"], frame["person"]))
    return {
        "Rows": f"{len(frame):,}",
        "Seconds": f"{run.seconds:.1f}",
        "CPU seconds": f"{run.cpu_seconds:.1f}",
        "Peak GB": f"{run.peak_gb:.2f}",
        "F1": f"{score:.4f}",
    }


def speed(rows):
    frame = simulate_rows(round(rows / ROWS_PER_PERSON))
    for name, program in {"linkfit": with_linkfit, "Splink": with_splink}.items():
        yield {"Program": name} | measured(program, frame)


def crowd():
    others = simulate_rows(10_000)
    for rows in (0, 10_000, 40_000, 160_000):
        frame = cases.with_crowd(others, rows, seed=0, error_rate=0.15) if rows else others
        yield {"One person's rows": f"{rows:,}"} | measured(with_linkfit, frame)


def write_study(case, folder, rows_to_a_file):
    from linkfit.flows.tools.drafting.spelling import toml

    (folder / "rows").mkdir()
    frame = case.frame[["id", *case.compare]]
    for at in range(0, len(frame), rows_to_a_file):
        frame[at : at + rows_to_a_file].to_parquet(folder / f"rows/{at:09}.parquet", index=False)
    how = {"compare": case.compare} | ({"block_on": case.rules} if case.rules else {})
    file = {"path": "rows", "id": "id", "deduplicate": how}
    (folder / "study.toml").write_text(f"files.rows = {toml(file)}", encoding="utf-8")
    return folder / "study.toml"


def in_a_study(path):
    """The output of the stage that stands for the file."""
    from linkfit.flows.pipeline.deduplicating import deduplicated
    from linkfit.flows.pipeline.reading import read_named
    from linkfit.flows.pipeline.runner import Runner
    from linkfit.flows.tools.deduplicating.studies import study_for
    from linkfit.storage.runs import OutputFolder

    source = study_for(str(path), print)
    runner = Runner(OutputFolder(source.default_output))
    return deduplicated(source, "rows", read_named(source, ["rows"], runner)["rows"], runner)


def scores(grouped, frame):
    from linkfit.flows.pipeline.stages.duplicates import load_people

    right, joined, true = pair_counts(load_people(grouped)["person"], frame["person"])
    facts = grouped.tables()["deduplications"].iloc[0]
    return {
        "F1": f"{f1(right, joined, true):.4f}",
        "False / expected": f"{joined - right:,} / {facts.expected_false:,.0f}",
        "Missed / expected": f"{true - right:,} / {facts.missed_pairs:,.0f}",
    }


def whole_and_by_parts(case, parts=5):
    """With the limits cut down, so that a part is a fifth of the file, and a sample half."""
    size, row = len(case.frame), {"File": case.name, "Rows": f"{len(case.frame):,}"}
    for way, most_held in {"whole": size, "by parts": size // parts}.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            patch("linkfit.linkage.shards.linking.SHARD_RECORDS", most_held),
            patch("linkfit.linkage.large_grouping.file.ROWS_AT_ONCE", most_held),
            patch("linkfit.linkage.large_grouping.file.ROWS_SAMPLED", size // 2),
        ):
            grouped = in_a_study(write_study(case, Path(folder), size // 3 + 1))
            row |= {f"{name}, {way}": each for name, each in scores(grouped, case.frame).items()}
    return row


def by_parts(seed):
    yield from map(whole_and_by_parts, (*cases.febrl_cases(), *cases.simulated_cases(seed)))


def held_whole(path):
    with patch("linkfit.linkage.shards.linking.SHARD_RECORDS", np.inf):
        return in_a_study(path)


def large(rows):
    case = Case("", simulate_rows(round(rows / ROWS_PER_PERSON)), PEOPLE, RULES, TRAINING_RULES)
    for way, program in {"By parts": in_a_study, "Whole": held_whole}.items():
        with tempfile.TemporaryDirectory() as folder:
            run = isolated(program, write_study(case, Path(folder), 500_000))
            yield {
                f"{len(case.frame):,} rows": way,
                "CPU seconds": f"{run.cpu_seconds:.0f}",
                "Peak GB": f"{run.peak_gb:.2f}",
            } | scores(run.value, case.frame)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["accuracy", "speed", "crowd", "parts", "large"])
    parser.add_argument("--rldata")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    tables = {
        "accuracy": accuracy(options.rldata, options.seed),
        "speed": speed(options.rows),
        "crowd": crowd(),
        "parts": by_parts(options.seed),
        "large": large(options.rows),
    }
    print(markdown(pd.DataFrame(tables[options.table])))


if __name__ == "__main__":
    main()

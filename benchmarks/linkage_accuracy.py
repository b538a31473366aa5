"""F1 and calibration of linkfit beside Splink, on the same fields and blocking rules.

python -m benchmarks.linkage_accuracy [--rldata CSV] [--population FOLDER] [--splits N]
"""

import argparse
import warnings

import pandas as pd

from benchmarks import linkage_cases, splink_peer
from benchmarks.tables import markdown
from linkfit.linkage import evaluate, link


def measure(case, splits):
    rows = []
    for seed in range(splits):
        left, right = case.files(seed)
        ours = link(left, right, id="id", compare=case.compare, block_on=case.rules, seed=seed)
        found = evaluate(ours, left, right, id="id", truth="person")
        pairs = splink_peer.predict(
            left, right, case.compare, case.rules, case.training_rules, found.true_pairs
        )
        theirs = evaluate(splink_peer.best_links(pairs), left, right, id="id", truth="person")
        lost = ours.metrics.get("lost_to_blocking"), truly_lost(left, right, case.rules)
        figures = [(each.f1, each.false_links, each.expected_false) for each in (found, theirs)]
        rows.append((*figures[0], *figures[1], *lost))
    total = pd.DataFrame(rows, dtype=float).sum(skipna=False)
    return {
        "Files and fields": case.name,
        "F1": f"{total[0] / splits:.4f}",
        "Splink's F1": f"{total[3] / splits:.4f}",
        "False / expected": f"{total[1]:.0f} / {total[2]:.1f}",
        "Splink's": f"{total[4]:.0f} / {total[5]:.1f}",
        "Lost to blocking / estimated": f"{total[7]:.0f} / {total[6]:.0f}",
    }


def truly_lost(left, right, rules):
    true = left.merge(right, on="person")
    meets = [
        pd.concat([true[f"{c}_x"].eq(true[f"{c}_y"]).fillna(False) for c in rule], axis=1).all(
            axis=1
        )
        for rule in rules
    ]
    return int((~pd.concat(meets, axis=1).any(axis=1)).sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rldata", help="RLdata10000 as CSV; see benchmarks/rldata.py")
    parser.add_argument("--population", help="a folder with left.parquet and right.parquet")
    parser.add_argument("--splits", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = linkage_cases.rldata_cases(options.rldata) if options.rldata else []
    cases += linkage_cases.febrl_cases() + linkage_cases.simulated_cases()
    rows = [measure(case, options.splits) for case in cases]
    if options.population:
        rows += [measure(case, 1) for case in linkage_cases.population_cases(options.population)]
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()

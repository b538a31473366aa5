"""Rerun the four regression papers' simulation tables: printed against ours, as Markdown.

python -m benchmarks.papers [chambers kim samart vo] [--replicates N]
"""

import argparse
import warnings
from importlib import import_module

from linkfit.errors import LinkfitWarning

PAPERS = ("chambers", "kim", "samart", "vo")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--replicates", type=int, help="by default, each paper's own count")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"no paper named {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", LinkfitWarning)
    for paper in arguments.papers or PAPERS:
        tables = import_module(f"benchmarks.papers.{paper}").tables(arguments.replicates)
        print(tables, end="\n\n", flush=True)


if __name__ == "__main__":
    main()

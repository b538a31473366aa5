"""Time the reader on a large CSV file, beside pandas reading the same file as text.

python -m benchmarks.reading [RECORDS]
"""

import csv
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measure import isolated
from benchmarks.tables import markdown
from linkfit.data.people import simulate_people
from linkfit.storage.reading import ReadSettings, read_table


def by_linkfit(path):
    return len(read_table(path, ReadSettings(id="id")))


def by_pandas(path):
    return len(pd.read_csv(path, dtype=str, keep_default_na=False))


def main(records):
    people, _ = simulate_people(records, 1_000, overlap=0, seed=0)
    ways = {
        "plain": {},
        "quoted, CRLF": {"quoting": csv.QUOTE_ALL, "lineterminator": "\r\n"},
    }
    rows = []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "people.csv"
        for way, options in ways.items():
            people.to_csv(path, index=False, **options)
            for name, read in (("linkfit", by_linkfit), ("pandas", by_pandas)):
                run = isolated(read, path)
                rows.append(
                    (way, name, f"{run.value:,}", f"{run.seconds:.1f}", f"{run.peak_gb:.2f}")
                )
    print(markdown(pd.DataFrame(rows, columns=["File", "Reader", "Records", "Seconds", "Peak GB"])))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)

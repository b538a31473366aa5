"""Keep a results database of the current format: python -m tests.storage.keep_format

Run it once for each new format. A released format's file is never made again.
"""

import gzip
import tempfile
from pathlib import Path

from linkfit.storage.schema import FORMAT_VERSION
from tests.flows.studies import STUDY, TREATMENT, run_direct, write_study


def kept(version):
    return Path(__file__).with_name("formats") / f"results-{version}.duckdb.gz"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run = run_direct(write_study(Path(folder), STUDY + TREATMENT))
        assert not run.failures, run.failures
        with kept(FORMAT_VERSION).open("xb") as file:
            file.write(gzip.compress(run.database.read_bytes(), mtime=0))

"""A column's specimens settle what the column itself does."""

from collections import Counter
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from linkfit.storage.reading.values import specimens
from linkfit.storage.reading.values.conventions import CONVENTIONS
from linkfit.storage.reading.values.distinct import Notation, Values
from linkfit.storage.reading.values.settling import every_convention

DAYS = pd.date_range("1900-01-01", periods=6000, freq="5D")
IN_DOUBT = pd.date_range("1700-01-01", periods=6000, freq="MS")
RECENT = pd.date_range("2001-01-01", periods=6000)
GROUPED = [f"{n // 1000}.{n % 1000:03}" for n in range(1000, 7000)]
NAMES = ["".join("abcdefghij"[int(digit)] for digit in str(n)).title() for n in range(6000)]
# Many values, and a few among them that matter.
COLUMNS = {
    "iso": (DAYS.strftime("%Y-%m-%d"), [None, "NA"]),
    "one day": (IN_DOUBT.strftime("%d/%m/%Y"), ["25/03/1950"]),
    "one month": (IN_DOUBT.strftime("%d/%m/%Y"), ["03/25/1950"]),
    "both": (IN_DOUBT.strftime("%d/%m/%Y"), ["03/25/1950", "25/03/1950"]),
    "unpadded": ([f"{day.day}.{day.month}.{day.year}" for day in IN_DOUBT], ["3.25.1950"]),
    "digits": (IN_DOUBT.strftime("%d%m%Y"), ["03251950"]),
    "timed": (IN_DOUBT.strftime("%d/%m/%Y 10:30"), ["03/25/1950 10:30"]),
    "short": (RECENT[RECENT.day < 29].strftime("%d/%m/%y"), ["13/03/99"]),
    "months": (IN_DOUBT[1200:4500].strftime("%Y%m"), []),
    "comma": (GROUPED, ["0,5"]),
    "zero": (GROUPED, ["0.500"]),
    "signed zero": ([f"-{each}" for each in GROUPED], ["-0.500"]),
    "fraction": ([f"{n}.0" for n in range(6000)], ["1000.5"]),
    "code": ([str(n) for n in range(100_000, 106_000)], ["012345"]),
    "text": ([str(n) for n in range(30_000, 36_000)], ["<5"]),
    "names": (NAMES, ["NA"] * 3 + ["LI"] * 3),
    "names and gaps": (NAMES, ["NA"] * 3 + [None]),
}


@pytest.mark.parametrize("case", COLUMNS)
def test_a_rare_value_settles_as_much_among_specimens(case, monkeypatch):
    monkeypatch.setattr(specimens, "MOST_POOLED", 1000)
    many, few = COLUMNS[case]
    cells = pa.array([*many[:1234], *few, *many[1234:]], pa.large_string())
    pieces = [specimens.specimens_of(cells[at : at + 2000]) for at in range(0, len(cells), 2000)]
    pooled = reduce(specimens.pool, pieces, Counter())
    assert len(pooled) <= 1000
    assert pooled.total() == len(cells)
    found = every_convention("x", pooled, Notation())
    whole = Values("a.csv", "x", cells, np.arange(len(cells)), Notation())
    assert found == {name: CONVENTIONS[name](whole) for name in found}

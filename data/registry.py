"""A cohort and a registry of any size, written in pieces, with the true links known."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase, digits

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.random import Generator
from numpy.typing import NDArray

from linkfit.data.people import SYLLABLES
from linkfit.errors import InputError

FIRST_NAMES, LAST_NAMES, PEOPLE_PER_POSTCODE = 5_000, 80_000, 60
BIRTH_DATES = np.arange("1940-01-01", "2000-01-01", dtype="datetime64[D]").astype("S10")
OVERLAP = 0.7
# The chance that a registry's field is wrong, for a careless and for a careful clerk.
CARELESS_SHARE, CARELESS_RISK, CAREFUL_RISK = 0.25, 0.45, 0.05
# Of those errors. The rest are blanks.
MISTYPED, SOMEONE_ELSES = 0.6, 0.2

Texts = NDArray[np.bytes_]
People = dict[str, NDArray[np.generic]]


@dataclass(frozen=True)
class _Country:
    first_names: Texts
    last_names: Texts
    postcodes: int

    def people(self, first: int, size: int, rng: Generator) -> People:
        day, x = rng.integers(len(BIRTH_DATES), size=size), rng.normal(size=size)
        age = (0.5 - day / len(BIRTH_DATES)) * np.sqrt(12)
        postcodes = (10_000 + np.arange(self.postcodes)).astype("S")
        return {
            "person": np.arange(first, first + size),
            "first_name": _common_first(self.first_names, 8, size, rng),
            "last_name": _common_first(self.last_names, 25, size, rng),
            "birth_date": BIRTH_DATES[day],
            "sex": rng.choice(np.array([b"f", b"m"]), size),
            "postcode": rng.choice(postcodes, size),
            "age": age.round(4),
            "x": x.round(4),
            "y": (1 + 2 * age + 2 * x + rng.normal(size=size)).round(4),
        }


def write_registry(
    folder: Path,
    n_left: int,
    n_right: int,
    *,
    piece: int = 1_000_000,
    one_file: bool = True,
    rows_each: int = 1,
    seed: int = 0,
) -> None:
    """Write left.parquet, and right.parquet or else a folder `right` with a file for each piece.

    Records of one person share the column `person`. The left file has `age`, which follows the
    birth date, and `x`. The right has y = 1 + 2 age + 2 x + noise, and all the errors. Each of
    its `n_right` people is written down `rows_each` times, afresh.
    """
    if not 0 < OVERLAP * n_left <= n_right:
        raise InputError(f"write_registry: {OVERLAP:.0%} of the cohort must fit in the registry.")
    rng, shared = np.random.default_rng(seed), round(OVERLAP * n_left)
    names = _names(FIRST_NAMES, rng), _names(LAST_NAMES, rng)
    country = _Country(*names, postcodes=max(n_right // PEOPLE_PER_POSTCODE, 20))
    members = rng.choice(n_right, shared, replace=False)
    cohort = [_table(country.people(n_right, n_left - shared, rng))]
    (folder if one_file else folder / "right").mkdir(parents=True, exist_ok=True)
    schema = _identified(cohort[0].drop_columns(["age", "x"]), "R", 0).schema
    with ExitStack() as stack:
        whole = one_file and stack.enter_context(pq.ParquetWriter(folder / "right.parquet", schema))
        for at, first in enumerate(range(0, n_right, piece)):
            people = country.people(first, min(piece, n_right - first), rng)
            rows = members[(first <= members) & (members < first + piece)] - first
            cohort.append(_table({name: column[rows] for name, column in people.items()}))
            copies = [_table(_recorded(people, rng)) for _ in range(rows_each)]
            table = pa.concat_tables(copies).drop_columns(["age", "x"])
            table = _identified(table, "R", first * rows_each)
            if whole:
                whole.write_table(table)
            else:
                pq.write_table(table, folder / "right" / f"part-{at:05d}.parquet")
    left = pa.concat_tables(cohort).drop_columns(["y"]).take(rng.permutation(n_left))
    pq.write_table(_identified(left, "L", 0), folder / "left.parquet")


def _names(count: int, rng: Generator) -> Texts:
    """Of two or three syllables, some of which end in a consonant."""
    syllables = [each + end for each in SYLLABLES for end in ("", *"lnrs")]
    drawn = rng.choice(syllables, (count, 3)).tolist(), rng.integers(2, 4, count)
    return np.array(["".join(parts[:length]) for parts, length in zip(*drawn, strict=True)], "S")


def _common_first(values: Texts, offset: int, size: int, rng: Generator) -> Texts:
    """By the Zipf-Mandelbrot law."""
    frequency = 1 / (np.arange(len(values)) + offset)
    return rng.choice(values, size, p=frequency / frequency.sum())


def _recorded(people: People, rng: Generator) -> People:
    size = len(people["person"])
    risk = np.where(rng.random(size) < CARELESS_SHARE, CARELESS_RISK, CAREFUL_RISK)
    keys = {"first_name": ascii_lowercase, "last_name": ascii_lowercase, "postcode": digits}
    spoilt = {name: _spoilt(people[name], keys[name], risk, rng) for name in keys}
    others = rng.permutation(people["birth_date"])
    born = np.where(rng.random(size) < risk / 3, others, people["birth_date"])
    return people | spoilt | {"birth_date": born}


def _spoilt(
    values: NDArray[np.generic], keys: str, risk: NDArray[np.float64], rng: Generator
) -> Texts:
    luck, texts = rng.random(len(values)) / risk, values.astype("S")
    rows = np.flatnonzero(luck < MISTYPED)
    letters = texts.view(np.uint8).reshape(len(texts), -1)
    at = rng.integers(np.count_nonzero(letters[rows], axis=1))
    letters[rows, at] = rng.choice(np.frombuffer(keys.encode(), np.uint8), len(rows))
    kinds = [luck < MISTYPED, luck < MISTYPED + SOMEONE_ELSES, luck < 1]
    return np.select(kinds, [texts, rng.permutation(values), np.array(b"")], texts)


def _table(people: People) -> pa.Table:
    def column(values: NDArray[np.generic]) -> pa.Array:
        texts = values.dtype.kind == "S"
        return pa.array(values, pa.string(), values == b"") if texts else pa.array(values)

    return pa.table({name: column(values) for name, values in people.items()})


def _identified(table: pa.Table, prefix: str, first: int) -> pa.Table:
    numbers = pa.array(np.arange(first, first + len(table))).cast(pa.string())
    return table.add_column(0, "id", pc.binary_join_element_wise(prefix, numbers, ""))

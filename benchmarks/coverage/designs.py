"""Identifiers and linking fields that give about 2%, 5% and 15% false links."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from benchmarks import rldata
from linkfit.data.febrl import febrl_files
from linkfit.data.people import simulate_people

KINDS = {
    "first_name": "name",
    "last_name": "name",
    "first_initial": "exact",
    "birth_date": "date",
    "birth_year": "exact",
    "birth_month": "exact",
    "sex": "exact",
    "state": "exact",
    "postcode": "code",
}


@dataclass(frozen=True)
class Design:
    source: str
    aim: str
    # From a seed and the path of RLdata10000: two files with id, person and birth_year.
    files: Callable
    fields: tuple[str, ...]
    block_on: tuple[tuple[str, ...], ...]

    @property
    def name(self):
        return f"{self.source}, {self.aim}"

    @property
    def settings(self):
        compare = {field: KINDS[field] for field in self.fields}
        return {"compare": compare, "block_on": [list(rule) for rule in self.block_on]}


@cache
def _rldata_records(path):
    return rldata.load(path)


def _rldata(seed, path):
    records, rng = _rldata_records(path), np.random.default_rng(seed)
    files = rldata.split(records, rng, same_birth_year=False)
    names = {"fname_c1": "first_name", "lname_c1": "last_name"}
    names |= {"by": "birth_year", "bm": "birth_month"}
    return [_with_initial(file.rename(columns=names).astype({"person": int})) for file in files]


def _febrl(shared, left_only, right_only, seed, _):
    fields = ["first_name", "last_name", "birth_year", "state", "postcode"]
    files = febrl_files(seed, fields, shared=shared, left_only=left_only, right_only=right_only)
    return [_with_initial(file) for file in files]


def _synthetic(variety, seed, _):
    files = simulate_people(
        2000, 5000, overlap=0.6, error_rate=0.1, name_variety=variety, seed=seed
    )
    return [_with_initial(file) for file in files]


def _relatives(seed, path):
    """Households of four, who share a surname, a postcode and, through `family`, much else."""
    left, right = _synthetic(0.03, seed, path)
    people = max(left.person.max(), right.person.max()) + 1
    family = np.random.default_rng(seed).permutation(people) // 4
    surnames = right.last_name.dropna().to_numpy()
    return [
        file.assign(
            family=family[file.person],
            last_name=surnames[family[file.person]],
            postcode=(10_000 + family[file.person] // 5).astype(str),
        )
        for file in (left, right)
    ]


def _with_initial(file):
    return file.assign(first_initial=file.first_name.str[0])


def _design(source, aim, files, fields, *rules):
    return Design(source, aim, files, tuple(fields.split()), tuple(tuple(r.split()) for r in rules))


NAMES = "first_name last_name"
DESIGNS = [
    _design(
        "RLdata10000",
        "2%",
        _rldata,
        f"{NAMES} birth_year",
        NAMES,
        "first_name birth_year",
        "last_name birth_year",
    ),
    _design(
        "RLdata10000",
        "5%",
        _rldata,
        f"{NAMES} birth_year birth_month",
        NAMES,
        "birth_year birth_month",
    ),
    _design(
        "RLdata10000",
        "15%",
        _rldata,
        "first_name birth_year birth_month",
        "first_name birth_year",
        "birth_year birth_month",
    ),
    _design(
        "FEBRL4",
        "2%",
        partial(_febrl, 1400, 600, 2000),
        f"{NAMES} birth_year",
        "first_name",
        "last_name",
    ),
    _design(
        "FEBRL4",
        "5%",
        partial(_febrl, 1400, 700, 2500),
        "first_name birth_year state",
        "first_name",
        "birth_year state",
    ),
    _design(
        "FEBRL4", "15%", partial(_febrl, 1200, 1300, 2500), "first_name birth_year", "first_name"
    ),
    _design(
        "Synthetic",
        "2%",
        partial(_synthetic, 0.015),
        f"{NAMES} birth_date sex",
        NAMES,
        "birth_date",
    ),
    _design(
        "Synthetic",
        "5%",
        partial(_synthetic, 0.02),
        f"{NAMES} birth_year sex",
        "last_name",
        "first_name birth_year",
    ),
    _design("Synthetic", "15%", partial(_synthetic, 0.03), "last_name birth_year sex", "last_name"),
    _design("Relatives", "any", _relatives, "first_initial last_name postcode sex", "postcode"),
]

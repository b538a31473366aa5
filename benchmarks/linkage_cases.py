"""The pairs of files on which linkage is measured."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import rldata
from linkfit.data.febrl import FIELDS, febrl_files
from linkfit.data.people import simulate_people

KINDS = {
    **dict.fromkeys(["first_name", "last_name", "street", "suburb"], "name"),
    "birth_date": "date",
    **dict.fromkeys(["postcode", "security_number"], "code"),
}
NAMES = "first_name last_name"
ALL_FIVE = f"{NAMES} birth_date sex postcode"
THREE_RULES = f"birth_date, {NAMES}, postcode last_name"


@dataclass(frozen=True)
class Case:
    name: str
    # From a seed to a left and a right file, each with `id` and `person`.
    files: object
    fields: str
    blocking: str
    # Splink's EM sessions. By default they are the blocking rules.
    training: str = ""

    @property
    def compare(self):
        return {field: KINDS.get(field, "exact") for field in self.fields.split()}

    @property
    def rules(self):
        return [rule.split() for rule in self.blocking.split(",")]

    @property
    def training_rules(self):
        return [rule.split() for rule in (self.training or self.blocking).split(",")]


def rldata_cases(path):
    records = rldata.load(path).rename(
        columns={"fname_c1": "first_name", "lname_c1": "last_name", "by": "birth_year"}
    )
    parts = records.birth_year, records.bm.str.zfill(2), records.bd.str.zfill(2)
    records["birth_date"] = parts[0].str.zfill(4) + "-" + parts[1] + "-" + parts[2]

    def files(seed):
        return rldata.split(records, np.random.default_rng(seed), same_birth_year=False)

    return [
        Case(
            "RLdata10000: names, birth date", files, f"{NAMES} birth_date", f"birth_date, {NAMES}"
        ),
        Case(
            "RLdata10000: names, year, month, day",
            files,
            f"{NAMES} birth_year bm bd",
            f"birth_year, bm bd, {NAMES}",
            f"birth_year bm bd, {NAMES}",
        ),
        Case(
            "RLdata10000: names, birth year", files, f"{NAMES} birth_year", f"birth_year, {NAMES}"
        ),
    ]


def febrl_cases():
    def files(seed):
        left, right = febrl_files(seed, FIELDS)
        iso = r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3"
        return [
            f.assign(birth_date=f.birth_date.str.replace(*iso, regex=True)) for f in (left, right)
        ]

    each = "first_name, last_name, birth_year"
    return [
        Case("FEBRL4: names, birth year, state", files, f"{NAMES} birth_year state", each),
        Case("FEBRL4: names, state", files, f"{NAMES} state", "first_name, last_name"),
        Case(
            "FEBRL4: nine fields",
            files,
            f"{NAMES} birth_date street_number street suburb postcode state security_number",
            "first_name, last_name, birth_date, postcode",
            f"birth_date, {NAMES}",
        ),
    ]


def population_cases(folder):
    def files(_):
        return [pd.read_parquet(Path(folder, f"{side}.parquet")) for side in ("left", "right")]

    return [
        Case("Population: five fields", files, ALL_FIVE, THREE_RULES, f"birth_date, {NAMES}"),
        Case(
            "Population: names, birth year, sex",
            files,
            f"{NAMES} birth_year sex",
            f"{NAMES}, birth_year first_name, birth_year last_name",
        ),
    ]


def simulated_cases():
    def people(**options):
        return lambda seed: simulate_people(4000, 8000, seed=seed, **options)

    rules, training = "birth_date, first_name, last_name, postcode", f"birth_date, {NAMES}"
    return [
        Case(
            "Simulated: many errors and gaps",
            people(error_rate=0.25, name_variety=0.1),
            ALL_FIVE,
            rules,
            training,
        ),
        Case(
            "Simulated: households",
            people(household_size=4, name_variety=0.05),
            f"{NAMES} birth_year sex postcode",
            f"postcode, {NAMES}",
        ),
        Case(
            "Simulated: a tenth overlap",
            people(overlap=0.1, name_variety=0.03),
            f"{NAMES} birth_year sex",
            f"birth_year, {NAMES}",
        ),
        Case(
            "Simulated: complete overlap",
            people(overlap=1, name_variety=0.01),
            f"{NAMES} birth_year sex",
            f"birth_year, {NAMES}",
        ),
    ]

"""What each column of a file holds."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import InputError
from linkfit.flows.pipeline.preparing import prepare
from linkfit.flows.study.preparation import Preparation
from linkfit.flows.tools.drafting.spelling import in_formula, unused
from linkfit.flows.tools.drafting.vocabulary import (
    BIRTH_PARTS,
    SEXES,
    Role,
    names_an_event,
    names_an_id,
    names_someone_else,
    role_of,
)
from linkfit.storage.reading import ReadSettings, Table
from linkfit.storage.reading.files import read_some
from linkfit.storage.reading.values.contents import content_of
from linkfit.storage.reading.values.distinct import LIST_SEPARATOR, flags
from linkfit.storage.reading.values.variables import NO, YES

Shape = Literal["empty", "yes or no", "date", "whole number", "measurement", "code", "words"]
SAMPLED_RECORDS = 20_000
# With fewer values than this, a column is a category, and unrelated ones may look alike.
MANY_VALUES = 15
# A column has a form if this share of its values do. The rest may be mistyped.
MOSTLY = 0.8
# With more values than this, a number is an amount and a word is a name.
MOST_CATEGORIES = 120
# A stray semicolon in fewer cells than this does not make a column one of lists.
LISTED_SHARE = 0.02
# How each shape is written, once the reader has given numbers one spelling.
SHAPES: dict[Shape, str] = {
    "whole number": r"[+-]?\d+|\d+([ -]\d+)+",
    "measurement": r"[+-]?\d+(\.\d+)?",
    "words": r"\D+",
}
WITH_HOUSE_NUMBER = r"(\w+ )?\d+\w?\b[ ,/\d-]*[^\W\d]{2,}.*|[^\W\d]{4,}\D* \d+ ?\w?"
# What a column is, if its values are written so and there are many of them.
FORMS = {
    Role.POSTCODE: r"[a-z]{1,2}\d[a-z\d]? ?\d[a-z]{2}|[a-z]\d[a-z] ?\d[a-z]\d|\d{4} ?[a-z]{2}",
    Role.EMAIL: r"\S+@\S+\.\w+",
    Role.STREET: r"(\w+ )?\d+\w?,? [^\W\d]{3,}(\W+[^\W\d]{2,})+.*",
}
# The least and the greatest value of each part of a date, and the fewest values that it takes.
PART_VALUES = {
    Role.BIRTH_MONTH: (1, 12, 10),
    Role.BIRTH_DAY: (1, 31, 25),
    Role.BIRTH_YEAR: (1700, 2100, 20),
}
# Of a larger file, no further piece is read.
RECORDS_PROFILED = 1_000_000


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    shape: Shape
    role: Role | None
    # Each record's text, in lower case.
    texts: pa.Array
    # Why the column cannot be read as it stands.
    fault: str | None = None
    # Whether a cell may hold several values, of which `texts` has the first.
    listed: bool = False
    # Whether its role was judged from its values, and not from its name.
    guessed: bool = False
    # For a column that the file lacks: the columns it is made of, and how to derive it.
    made_of: "tuple[Profile, ...]" = ()
    expression: str | None = None

    @classmethod
    def of(cls, name: str, texts: pd.Series, role: Role | None, *, dated: bool) -> "Profile":
        lower = pc.utf8_lower(pa.array(texts, pa.string(), from_pandas=True))
        lists = flags(pc.match_substring(lower, LIST_SEPARATOR)).sum()
        listed = bool(lists > LISTED_SHARE * (len(lower) - lower.null_count))
        first = pc.replace_substring_regex(lower, f" *{LIST_SEPARATOR}.*", "") if listed else lower
        profile = cls(name, "date", role, first, listed=listed)
        return profile if dated and profile.filled else replace(profile, shape=_shape(profile))

    @property
    def filled(self) -> float:
        return float(1 - self.texts.null_count / len(self.texts))

    @cached_property
    def shares(self) -> pd.Series:
        """The share of the filled cells that each value takes, in a sample."""
        filled = self.texts.drop_null()
        rows = np.random.default_rng(0).permutation(len(filled))[:SAMPLED_RECORDS]
        return filled.take(rows).to_pandas().value_counts(normalize=True)

    @property
    def distinct(self) -> int:
        return len(self.shares)

    @property
    def variety(self) -> float:
        """1 if no value repeats."""
        return self.distinct / self._sampled

    @property
    def chance_of_agreeing(self) -> float:
        """For two records. A record's agreement with itself is taken out."""
        return float((self.key_shares**2).sum() - 1 / self._sampled)

    @property
    def _sampled(self) -> int:
        return max(1, min(SAMPLED_RECORDS, int(len(self.texts) - self.texts.null_count)))

    @property
    def is_category(self) -> bool:
        """Few values, each of which comes up often."""
        return self.distinct <= MOST_CATEGORIES and self.variety < 0.1

    @property
    def holds_years(self) -> bool:
        return self.shape == "whole number" and _within(self, Role.BIRTH_YEAR)

    @property
    def is_serial(self) -> bool:
        """Numbers of one length, as years and postcodes are, and measurements seldom."""
        widths = (self.share_like(rf"\d{{{width}}}") for width in range(4, 13))
        return self.distinct >= MANY_VALUES and max(widths) > 0.95

    def share_like(self, pattern: str) -> float:
        return float(self.shares[self.shares.index.str.fullmatch(pattern)].sum())

    def keys(self, rows: np.ndarray | None = None) -> pd.Series:
        """Each record's value, without the spaces, signs and leading zeros that files differ in."""
        return _keys(self.texts if rows is None else self.texts.take(rows), self.shape).to_pandas()

    @cached_property
    def key_shares(self) -> pd.Series:
        keys = _keys(pa.array(self.shares.index, pa.string()), self.shape)
        return self.shares.groupby(keys.to_numpy(zero_copy_only=False)).sum()

    def likeness(self, other: "Profile") -> float:
        """From 0 to 1: the overlap of the two distributions. Dates count by their decade."""
        own, others = self._coarse, other._coarse
        return sum(min(own[key], others[key]) for key in own.keys() & others.keys())

    @cached_property
    def _coarse(self) -> dict[str, float]:
        if self.shape != "date":
            return dict(self.key_shares.items())
        return dict(self.shares.groupby(self.shares.index.str[:3]).sum().items())

    def as_role(self, role: Role) -> "Profile":
        return replace(self, role=role, guessed=True)


def _keys(texts: pa.Array, shape: Shape) -> pa.Array:
    if shape in ("date", "measurement"):
        return texts
    if shape == "words":
        # "Lee, Ann" is "Ann Lee".
        encoded = pc.dictionary_encode(texts)
        words = (sorted(re.findall(r"[^\W_]+", text)) for text in encoded.dictionary.to_pylist())
        return pa.array(map("".join, words), pa.string()).take(encoded.indices)
    return pc.replace_substring_regex(texts, r"^0+([0-9])|[^\pL\pN]", r"\1")


@dataclass(frozen=True)
class FileProfile:
    path: Path
    table: Table
    columns: list[Profile]
    id: str | None
    # Why a column that is named like an ID cannot serve as one.
    id_fault: str | None
    # Of a large file, `table` holds only this share.
    share: float = 1.0
    # The columns that were made of others, and how.
    _derived: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, argument: str) -> "FileProfile":
        """`argument` is a path, with any sheet or table after a colon."""
        path, part = _path_and_part(argument)
        table, share = read_some(path, ReadSettings(sheet=part, table=part), RECORDS_PROFILED)
        if not len(table):
            raise InputError(f"{path.name} has a header but no records.")
        columns = _with_birth_parts([_profile(table, name) for name in table.columns.names])
        return cls(path, table, columns, *_find_id(table, columns), share)

    @property
    def records(self) -> float:
        return len(self.table) / self.share

    @property
    def size(self) -> str:
        read = f"{len(self.table):,} records"
        return read if self.share == 1 else f"about {self.records:,.0f} records, judged by {read}"

    def derive(self, name: str, role: Role, template: str, *parts: Profile) -> Profile:
        """A new column. Each {} of the template stands for one of `parts`."""
        name = unused(name, [*self.table.columns.names, *self._derived])
        expression = template.format(*(in_formula(each.name, self.table.columns) for each in parts))
        try:
            steps = Preparation(derive=self._derived | {name: expression})
            table = prepare("", replace(self.table, warnings=[]), steps).table
            profile, self._derived[name] = _profile(table, name, role), expression
        except ValueError as error:
            profile = _unreadable(name, role, len(self.table), error)
        guessed = any(each.guessed for each in parts)
        return replace(profile, guessed=guessed, made_of=parts, expression=expression)


def _path_and_part(argument: str) -> tuple[Path, str | None]:
    file, _, part = argument.rpartition(":")
    if file and not Path(argument).exists() and Path(file).is_file():
        return Path(file), part
    return Path(argument), None


def _profile(table: Table, name: str, role: Role | None = None) -> Profile:
    table, role = replace(table, warnings=[]), role or role_of(name)
    dated = content_of(table.values(name)) == "date"
    try:
        profile = Profile.of(name, (table.dates if dated else table.text)(name), role, dated=dated)
        if role is Role.BIRTH_DATE and profile.shape not in ("date", "empty"):
            # A column named "born" may hold years, and one named "birth_day" days of the month.
            for part in (Role.BIRTH_DAY, Role.BIRTH_YEAR):
                if _within(profile, part):
                    return replace(profile, role=part)
            return Profile.of(name, table.dates(name), role, dated=True)
    except InputError as error:
        return _unreadable(name, role, len(table), error)
    return _judged_by_values(profile)


def _unreadable(name: str, role: Role | None, records: int, error: ValueError) -> Profile:
    """The draft may be passed on, so the reason quotes no cell."""
    reason = error.message.redacted if isinstance(error, InputError) else "It cannot be derived."
    return Profile(name, "empty", role, pa.nulls(records, pa.string()), reason)


def _shape(profile: Profile) -> Shape:
    if not profile.filled:
        return "empty"
    if set(profile.shares.index) <= {*YES, *NO}:
        return "yes or no"
    return next((shape for shape, form in SHAPES.items() if profile.share_like(form) > 0.9), "code")


def _judged_by_values(profile: Profile) -> Profile:
    role = profile.role
    if profile.shape == "date" and role in BIRTH_PARTS:
        return replace(profile, role=Role.BIRTH_DATE)
    if role in (Role.BIRTH_MONTH, Role.BIRTH_DAY) and profile.shares.iloc[:31].sum() < MOSTLY:
        return replace(profile, role=None)
    if role is Role.FULL_NAME and profile.share_like(r".*\w[ ,*^/]+\w.*") < MOSTLY:
        return replace(profile, role=None)
    if role or names_an_event(profile.name) or names_someone_else(profile.name):
        return profile
    sexes = {SEXES.get(value) for value in profile.key_shares.index}
    if {"male", "female"} <= sexes and profile.share_like("|".join(SEXES)) > 0.9:
        return profile.as_role(Role.SEX)
    for role, form in FORMS.items():
        if profile.distinct >= MANY_VALUES and profile.share_like(form) > MOSTLY:
            return profile.as_role(role)
    return profile


def _within(profile: Profile, part: Role) -> bool:
    numbers = pd.to_numeric(profile.shares.index, errors="coerce")
    least, greatest, _ = PART_VALUES[part]
    return bool(profile.shares[(numbers >= least) & (numbers <= greatest)].sum() > 0.9)


def _with_birth_parts(columns: list[Profile]) -> list[Profile]:
    """Three neighbours that hold days, months and the years of a generation are a birth date."""
    if any(each.role in (Role.BIRTH_DATE, *BIRTH_PARTS) for each in columns):
        return columns

    def part_of(column: Profile) -> Role | None:
        if column.shape != "whole number" or column.role or names_an_event(column.name):
            return None
        fitting = (p for p, (*_, fewest) in PART_VALUES.items() if column.distinct >= fewest)
        return next((part for part in fitting if _within(column, part)), None)

    parts = list(map(part_of, columns))
    for at in range(len(columns)):
        if set(parts[at : at + 3]) == set(BIRTH_PARTS):
            found = zip(columns[at : at + 3], parts[at : at + 3], strict=True)
            return [*columns[:at], *(c.as_role(p) for c, p in found if p), *columns[at + 3 :]]
    return columns


def _find_id(table: Table, columns: list[Profile]) -> tuple[str | None, str | None]:
    """A column that is named like an ID or stands first, and is complete and unique."""
    named = [each for each in columns if each.role is None and names_an_id(each.name)]
    named.sort(key=lambda each: each.name.casefold() != "id")
    first = [each for each in columns[:1] if each.role is None]
    fault = None
    for column in (*named, *first):
        ids = replace(table, warnings=[]).ids(column.name)
        missing = int((ids.isna() | ids.isin(["NA", "NULL", ".", "NaN"])).sum())
        repeated = int(ids.dropna().duplicated().sum())
        if column in named and (missing or repeated):
            counts = f"{missing:,} missing and {repeated:,} repeated values"
            fault = fault or f'"{column.name}" cannot be the ID: it has {counts}.'
        elif not (missing or repeated) and (
            column in named or column.shape in ("whole number", "code")
        ):
            return column.name, fault
    return None, fault

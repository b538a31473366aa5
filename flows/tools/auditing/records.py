"""The two records of each drawn link, in the columns that a reviewer may see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.errors import InputError, suggestion
from linkfit.flows.pipeline.stages.lookup import load_rows_of
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study import StudyFile
from linkfit.flows.study.columns import Headers, origins, variables_of
from linkfit.flows.study.links import Link
from linkfit.flows.tools.auditing.subject import Subject
from linkfit.flows.tools.drafting.vocabulary import role_of
from linkfit.storage.reading import Columns

MOST_SHOWN = 8


@dataclass(frozen=True)
class Shown:
    """A column of each file, set side by side. A file that has no such column has None."""

    left: str | None
    right: str | None

    @property
    def label(self) -> str:
        return " / ".join(dict.fromkeys(name for name in (self.left, self.right) if name))


# For each field, the left and the right record's text in every drawn link.
Records = dict[Shown, tuple[list[str], list[str]]]


def shown_fields(
    source: StudyFile, link: Link, headers: Headers, further: Sequence[str]
) -> list[Shown]:
    """The linking fields, then the further identifiers that the user asked for."""
    left, right = headers[link.left], headers[link.right]
    fields = [Shown(left.find(n), right.find(link.right_name(n))) for n in link.left_columns()]
    modelled = {
        (place.file, headers[place.file].find(place.column))
        for analysis in source.study.analyses
        for variable in variables_of(analysis, source.study, headers)
        for place, _ in origins(variable, source.study, headers)
    }
    # What the scorer saw, a reviewer may see.
    modelled -= {place for field in fields for place in _places(field, link)}
    for asked in further:
        field = _named(asked, link, headers)
        if used := [column for _, column in _places(field, link) & modelled]:
            raise InputError(
                f'--show: an analysis uses "{used[0]}". Labels that lean on it would bias that '
                "analysis, so show identifiers only."
            )
        if not any(_places(field, link) <= _places(other, link) for other in fields):
            paired = _with_counterpart(field, left, right)
            fields.append(field if _places(paired, link) & modelled else paired)
    if not fields:
        raise InputError(
            f"The link to {link.right} compares no columns, so a reviewer would see nothing. "
            "Name the identifiers to show, as in: --show last_name --show birth_date"
        )
    return list(dict.fromkeys(fields))


def _places(field: Shown, link: Link) -> set[tuple[str, str | None]]:
    sides = (link.left, field.left), (link.right, field.right)
    return {(file, column) for file, column in sides if column}


def _named(asked: str, link: Link, headers: Headers) -> Shown:
    """A column of either file or of both, or LEFT=RIGHT."""
    left, right = headers[link.left], headers[link.right]
    if (field := Shown(left.find(asked), right.find(asked))).label:
        return field
    of_left, paired, of_right = asked.partition("=")
    if not paired:
        hint = suggestion(asked, [*left.names, *right.names])
        raise InputError(f'--show: no column "{asked}" in {link.left} or {link.right}. {hint}')
    try:
        return Shown(left.require(of_left), right.require(of_right))
    except InputError as error:
        raise InputError(f"--show {asked}: ", error) from None


def _with_counterpart(field: Shown, left: Columns, right: Columns) -> Shown:
    """Beside a column of one file, the other file's only column for the same thing."""

    def counterpart(name: str, own: Columns, other: Columns) -> str | None:
        role = role_of(name)
        alike = [each for each in other.names if role_of(each) == role and not own.find(each)]
        return alike[0] if role and len(alike) == 1 else None

    if field.left and not field.right:
        return Shown(field.left, counterpart(field.left, left, right))
    if field.right and not field.left:
        return Shown(counterpart(field.right, right, left), field.right)
    return field


def records_of(subject: Subject, drawn: pd.DataFrame, fields: list[Shown]) -> Records:
    linking = subject.linking
    left_id, right_id = map(linking.linked_id, (0, 1))
    left_dates, right_dates = subject.link.date_columns()
    left = _texts(linking.left, left_id, drawn["left_id"], [f.left for f in fields], left_dates)
    right = _texts(
        linking.right, right_id, drawn["right_id"], [f.right for f in fields], right_dates
    )
    return dict(zip(fields, zip(left, right, strict=True), strict=True))


def _texts(
    read: Output, id_column: str, ids: pd.Series, names: list[str | None], dates: list[str]
) -> list[list[str]]:
    table = load_rows_of(read, id_column, ids, [*filter(None, names)])
    owners = table.raw(id_column)
    rows = np.flatnonzero(owners.isin(ids))
    dated = {table.columns.find(name) for name in dates}

    def texts(name: str | None) -> list[str]:
        if name is None:
            return [""] * len(ids)
        written = table.raw(name).iloc[rows]
        # One spelling for both files. What is no date is shown as it was written.
        shown = table.dates(name).iloc[rows].fillna(written) if name in dated else written
        return list(shown.dropna().groupby(owners).agg(_each_once).reindex(ids).fillna(""))

    return [texts(name) for name in names]


def _each_once(values: pd.Series) -> str:
    """A person's values. How often each occurs would hint at their outcomes, so it is not shown."""
    distinct = values.value_counts().index
    return "; ".join([*sorted(distinct[:MOST_SHOWN]), *["…"] * (len(distinct) > MOST_SHOWN)])

"""Stored files whose rows belong to people."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import InputError
from linkfit.flows.pipeline.preparing import Prepared
from linkfit.flows.study.people import PERSON, Grouping, summarised_column
from linkfit.people import ALONE, blank_people
from linkfit.storage.reading import Columns, Table
from linkfit.storage.reading.values.contents import content_of
from linkfit.storage.reading.values.distinct import NO_VALUE, blanked
from linkfit.storage.reading.values.identifiers import id_texts


def name_people(prepared: Prepared, column: str) -> None:
    """As People.of does. A placeholder such as NA names no one."""
    table, id_column = prepared.table, prepared.table.notation.settings.id
    values = table.values(column)
    names = blanked(id_texts(values), values.placeholders(NO_VALUE)).take(values.positions)
    table.warnings += values.warnings
    if names.null_count == len(names):
        prepared.refuse_unless_elsewhere(blank_people(column, everywhere=True))
    if names.null_count and not id_column:
        raise InputError(blank_people(column, everywhere=False))
    if names.null_count:
        row_ids = table.cells[table.columns.require(str(id_column))].combine_chunks()
        alone = pc.utf8_replace_slice(row_ids, 0, 0, ALONE)
        names = pc.coalesce(names, alone)
    prepared.table = with_people(table, names)


def with_people(table: Table, of_each_row: pd.Series | pa.Array) -> Table:
    return table.with_column(PERSON, pa.array(of_each_row, pa.string()))


@dataclass(frozen=True)
class Summarising:
    """The summaries of a link's two files, and the columns that they read."""

    files: Mapping[str, Grouping]
    headers: Mapping[str, Columns]

    @property
    def texts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = (file.summarise for file in self.files.values())
        return left, right

    def is_stored(self, file: str, column: str) -> bool:
        return self.headers[file].find(column) not in self.files[file].summarise

    def columns(self, file: str) -> list[str]:
        places = (
            summarised_column(name, owner, self.headers)
            for owner, own in self.files.items()
            for summary in own.summaries.values()
            for name in summary.columns
        )
        return [place.column for place in places if place.file == file and self.is_stored(*place)]


def as_summarised(table: Table, column: str) -> pd.Series:
    """Yes and no stay words, which a summary can still read as 1 and 0."""
    content = content_of(table.values(column))
    if content == "date":
        return table.dates(column)
    if content == "number" and not table.raw(column).dropna().head(100).str.isalpha().all():
        return table.variable(column)
    return table.text(column)

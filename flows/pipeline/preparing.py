"""Apply a file's `recode`, `derive` and `where`, and count what each did."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.analysis.core.expressions import Expression, decide, evaluate
from linkfit.errors import Count, InputError, Message, code_of
from linkfit.flows.pipeline.table_records import TableRecords
from linkfit.flows.study.preparation import Preparation
from linkfit.storage.reading import Columns, Table
from linkfit.storage.reading.formats.typed import TEXT, as_text
from linkfit.storage.reading.joining import joined_cleaning, joined_warnings
from linkfit.storage.reading.source import Held
from linkfit.storage.reading.table import Cleaning
from linkfit.storage.reading.values.polling import Poll
from linkfit.storage.reading.values.recoding import recoded

EXCLUSIONS = ["step", "rule", "records", "excluded", "undecided"]
NEVER_OCCURS = "text-never-occurs"


@dataclass
class Prepared:
    """`name` is what the study calls the file."""

    name: str
    table: Table
    # As many as were read.
    records: int
    exclusions: list[tuple[int, str, int, int, int]] = field(default_factory=list)
    # Only of a piece of a file: the faults that count if every other piece has them too.
    unless_elsewhere: list[Message] | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Rows for results.duckdb."""
        cleaning = pd.DataFrame(self.table.cleaning, columns=Cleaning._fields)
        frames = {
            "exclusions": pd.DataFrame(self.exclusions, columns=EXCLUSIONS),
            "cleaning": cleaning,
        }
        return {key: frame.assign(file=self.name) for key, frame in frames.items() if len(frame)}

    def recode(self, column: str, codes: Mapping[str, str]) -> None:
        values = self.table.values(column)
        cells, changed = recoded(values, codes, self.table.poll or Poll())
        if not changed and len(values.texts):
            self.refuse_unless_elsewhere(
                f'{values.file_name}, column "{values.name}": no value is one that `recode` lists. '
                "List the values as the file has them. With value labels, list the labels."
            )
        self.table = self.table.with_column(values.name, cells)
        self.table.warnings += values.warnings
        detail = ", ".join(f"{old} to {new or 'missing'}" for old, new in codes.items())
        self.table.cleaning.append(Cleaning(values.name, "recode", detail, changed))

    def derive(self, column: str, expression: Expression) -> None:
        with self._at(f"derive.{column}") as records:
            value = evaluate(expression, records)
        cells = as_text(pa.array(value.data, pa.float64() if value.kind == "number" else TEXT))
        held_as: Held | None = "date" if value.kind == "date" else None
        self.table = self.table.with_column(column, cells, held_as, value.levels)
        obtained = len(cells) - cells.null_count
        self.table.cleaning.append(Cleaning(column, "derive", expression.text, obtained))

    def keep(self, condition: Expression) -> None:
        with self._at("where") as records:
            holds = decide(condition, records)
            kept, undecided = holds.data == 1, int(holds.missing.sum())
        if not kept.any():
            nobody = f'no record of {self.table.file_name} has "{condition.text}".'
            self.refuse_unless_elsewhere(f"files.{self.name}.where: {nobody}")
        if undecided:
            doubt = (
                f' records were left out by "{condition.text}" because a value that it needs is '
                "missing. To keep them, add `or missing(column)`."
            )
            records.warn(Message("filter-undecided", Count(undecided), doubt))
        counts = len(kept), int(np.sum(~kept)), undecided
        self.exclusions.append((len(self.exclusions) + 1, condition.text, *counts))
        self.table = replace(self.table, cells=self.table.cells.filter(kept))

    def next_step(self) -> None:
        if self.table.poll:
            self.table.poll.step += 1

    def refuse_unless_elsewhere(self, fault: str) -> None:
        if self.unless_elsewhere is None:
            raise InputError(fault)
        self.unless_elsewhere.append(Message("", fault))

    @contextmanager
    def _at(self, key: str) -> Iterator[TableRecords]:
        place = f"files.{self.name}.{key}"
        self.next_step()
        try:
            yield TableRecords(self.table, place)
        except InputError as error:
            raise InputError(f"{place}: ", error) from None


def prepare(name: str, table: Table, steps: Preparation, *, whole: bool = True) -> Prepared:
    """A column is derived as late as it can be, so that rows which are left out stop nothing."""
    prepared, pending = Prepared(name, table, len(table), [], None if whole else []), steps.derived
    columns = Columns(table.file_name, (*table.columns.names, *pending))
    for column, codes in steps.recode.items():
        prepared.recode(column, codes)
    for condition in steps.filters:
        needed = {source for each in condition.columns for source in steps.sources(each, columns)}
        for column in [column for column in pending if column in needed]:
            prepared.derive(column, pending.pop(column))
        prepared.keep(condition)
    for column, expression in pending.items():
        prepared.derive(column, expression)
    prepared.next_step()
    return prepared


def joined_preparations(pieces: Sequence[Prepared]) -> Prepared:
    """What was done to the whole file. Its table has no cells."""
    first, tables = pieces[0], [piece.table for piece in pieces]
    for fault in first.unless_elsewhere or ():
        if all(fault in (piece.unless_elsewhere or ()) for piece in pieces):
            raise InputError(fault)
    warnings = joined_warnings(
        warning
        for table in tables
        for warning in table.warnings
        if code_of(warning) != NEVER_OCCURS or all(warning in other.warnings for other in tables)
    )
    cleaning = joined_cleaning(step for table in tables for step in table.cleaning)
    exclusions = [
        (*steps[0][:2], *np.sum([step[2:] for step in steps], axis=0).tolist())
        for steps in zip(*(piece.exclusions for piece in pieces), strict=True)
    ]
    table = replace(first.table, warnings=warnings, cleaning=cleaning)
    return Prepared(first.name, table, sum(piece.records for piece in pieces), exclusions)

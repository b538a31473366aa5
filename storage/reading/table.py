"""A file's cells as text, and their conversion to what a linkage or a model needs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray
from pydantic import TypeAdapter

from linkfit.errors import Aside, InputError, Part
from linkfit.storage.reading.columns import Columns
from linkfit.storage.reading.source import Held, Lines
from linkfit.storage.reading.values.dates import iso_dates
from linkfit.storage.reading.values.distinct import LIST_SEPARATOR, Notation, Values, flags, repeats
from linkfit.storage.reading.values.identifiers import comparable_texts, id_texts
from linkfit.storage.reading.values.polling import Poll
from linkfit.storage.reading.values.specimens import Specimens, specimens_of
from linkfit.storage.reading.values.variables import model_variable

# The column that holds each record's line in the user's file.
LINE = "\x1fline"
Fact = TypeVar("Fact")
NOTATION = TypeAdapter(Notation)


class Cleaning(NamedTuple):
    """Something that was done to a column, and the number of records that it touched."""

    field: str
    action: str
    detail: str
    records: int


@dataclass
class Table:
    """Trimmed text, null where missing. Conversions add to `warnings`."""

    file_name: str
    cells: pa.Table
    notation: Notation = field(default_factory=Notation)
    warnings: list[str] = field(default_factory=list)
    # The sheet or table that was read.
    part: str | None = None
    cleaning: list[Cleaning] = field(default_factory=list)
    # While it is being read as one piece of a file.
    poll: Poll | None = None

    def save(self, path: Path) -> None:
        facts = {"file_name": self.file_name, "notation": NOTATION.dump_json(self.notation)}
        with path.open("wb") as file:
            cells = self.cells.replace_schema_metadata(facts)
            pq.write_table(
                cells,
                file,
                use_dictionary=[f.name for f in cells.schema if pa.types.is_dictionary(f.type)],
                dictionary_pagesize_limit=1 << 30,
                column_encoding={LINE: "DELTA_BINARY_PACKED"},
                write_statistics=False,
            )

    @classmethod
    def load(
        cls, path: Path, names: Iterable[str] | None = None, *, coded: bool = False
    ) -> "Table":
        """The named columns of a saved table, or all. Those saved `coded` may be left so."""
        with path.open("rb") as opened, pq.ParquetFile(opened) as file:
            facts = file.schema_arrow.metadata
            columns = _columns(facts[b"file_name"].decode(), file.schema_arrow.names)
            wanted = dict.fromkeys(columns.names if names is None else map(columns.require, names))
            notation = NOTATION.validate_json(facts[b"notation"])
            cells = file.read([*wanted, LINE])
        table = cls(columns.file_name, cells, notation)
        return table if coded else table.decoded()

    def decoded(self) -> "Table":
        columns = map(_decoded, self.cells.columns)
        return replace(self, cells=pa.table([*columns], self.cells.column_names))

    def coded(self) -> "Table":
        """With each value that repeats held once. It can be saved and converted, and no more."""
        columns = (
            each if name in (LINE, self.notation.settings.id) else _coded(each)
            for name, each in zip(self.cells.column_names, self.cells.columns, strict=True)
        )
        return replace(self, cells=pa.table([*columns], self.cells.column_names))

    @cached_property
    def columns(self) -> Columns:
        return _columns(self.file_name, self.cells.column_names)

    @property
    def lines(self) -> Lines:
        return np.asarray(self.cells[LINE])

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    def with_column(
        self, header: str, cells: pa.Array, held_as: Held | None = None, levels: Sequence[str] = ()
    ) -> "Table":
        """Add or replace a column. Whatever the file said about the old one no longer holds."""
        names, old = self.cells.column_names, self.notation
        kept = self.cells.drop_columns([header] if header in names else [])
        at = names.index(header if header in names else LINE)
        notation = replace(
            old,
            label_of_one=_with(old.label_of_one, header, None),
            held_as=_with(old.held_as, header, held_as),
            levels=_with(old.levels, header, list(levels)),
            conventions=_with(old.conventions, header, None),
        )
        return replace(self, cells=kept.add_column(at, header, cells), notation=notation)

    def raw(self, name: str) -> pd.Series:
        """The cells as written."""
        cells = self.cells[self.columns.require(name)]
        return cells.to_pandas(deduplicate_objects=not self._is_id(name)).rename(name)

    def in_arrow(self, name: str) -> pd.Series:
        """As `raw`, at no cost."""
        return pd.Series(pd.arrays.ArrowExtensionArray(self.cells[self.columns.require(name)]))

    def ids(self, name: str) -> pd.Series:
        if self._is_id(name):
            return self.raw(name)
        return self._converted(name, lambda values: values.spread(id_texts(values)))

    def text(self, name: str) -> pd.Series:
        """Text to compare, in which a number or a date is spelled the same from every format."""
        if self._is_id(name):
            return self.raw(name)
        return self._converted(name, lambda values: values.spread(comparable_texts(values)))

    def compared(self, name: str, *, dated: bool) -> pd.Series:
        """As `dates` or `text`, but as an Arrow dictionary, or lists where the file held lists."""
        header, convert = self.columns.require(name), iso_dates if dated else comparable_texts
        if header in self.notation.lists:
            return (self.dates if dated else self.text)(name).str.split(LIST_SEPARATOR)
        if self._is_id(name) or (dated and self._has_lists(name)):
            return (self.dates if dated else self.text)(name)

        def taken(values: Values) -> pd.arrays.ArrowExtensionArray:
            texts = pa.array(convert(values), pa.large_string())
            known = pa.array(np.arange(len(texts), dtype=np.int32), mask=flags(texts.is_null()))
            coded = pa.DictionaryArray.from_arrays(
                known.take(values.positions), texts.fill_null("")
            )
            return pd.arrays.ArrowExtensionArray(coded)

        return self._converted(name, taken)

    def dates(self, name: str) -> pd.Series:
        """YYYY-MM-DD, or YYYY-MM or YYYY where no more is known. A list stays a list."""
        if self._has_lists(name):
            cells = _decoded(self.cells[self.columns.require(name)]).combine_chunks()
            return self._lists_of_dates(name, pc.split_pattern(cells, LIST_SEPARATOR))
        return self._converted(name, lambda values: values.spread(iso_dates(values)))

    def _is_id(self, name: str) -> bool:
        """Those were converted when they were checked."""
        return self.columns.require(name) == self.notation.settings.id

    def _has_lists(self, name: str) -> bool:
        cells = self.cells[self.columns.require(name)].chunks
        texts = (getattr(each, "dictionary", each) for each in cells)
        return any(flags(pc.match_substring(each, LIST_SEPARATOR)).any() for each in texts)

    def _lists_of_dates(self, name: str, lists: pa.Array) -> pd.Series:
        header, rows = self.columns.require(name), np.asarray(pc.list_parent_indices(lists))
        items = pa.table({header: pc.utf8_trim_whitespace(lists.flatten()), LINE: self.lines[rows]})
        dates = Table(self.file_name, items, self.notation, self.warnings).dates(name)
        joined = dates.set_axis(rows).dropna().groupby(level=0).agg(LIST_SEPARATOR.join)
        return joined.reindex(range(len(self))).replace({np.nan: None})

    def variable(self, name: str, *, categorical: bool = False) -> pd.Series:
        """Numbers, or text for a category. Only a categorical column may mix the two."""
        return self._converted(name, lambda values: model_variable(values, categorical=categorical))

    def values(self, name: str, *, seldom_repeat: bool = False) -> Values:
        """If they `seldom_repeat`, no time is spent on finding those that do."""
        header = self.columns.require(name)
        cells = coded = self.cells[header].combine_chunks()
        if seldom_repeat:
            present = flags(cells.is_valid())
            positions = pa.array(np.cumsum(present) - 1, mask=~present)
            coded = pa.DictionaryArray.from_arrays(positions, cells.drop_null())
        values = Values(self.file_name, header, coded, self.lines, self.notation)
        if self.poll:
            self.poll.attend(values, cells)
        return values

    def specimens(self) -> dict[str, Specimens]:
        """Of every column that is still to be converted."""
        names = (name for name in self.columns.names if name != self.notation.settings.id)
        return {name: specimens_of(self.cells[name].combine_chunks()) for name in names}

    def place(self, row: int) -> str:
        return self.notation.place(self.lines[row : row + 1])

    def take(self, rows: NDArray[np.intp]) -> "Table":
        return replace(self, cells=self.cells.take(rows))

    def fault(self, row: int, name: str, *cause: Part) -> InputError:
        place = Aside(f", {self.place(row)}")
        return InputError(self.file_name, place, f', column "{name}": ', *cause)

    def _converted(self, name: str, convert: Callable[[Values], object]) -> pd.Series:
        values = self.values(name)
        converted = pd.Series(convert(values), name=name)
        self.warnings += [warning for warning in values.warnings if warning not in self.warnings]
        return converted


def _coded(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if not repeats(cells):
        return cells
    return cells.combine_chunks().dictionary_encode().cast(pa.dictionary(pa.int32(), pa.string()))


def _decoded(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return cells.cast(pa.large_string()) if pa.types.is_dictionary(cells.type) else cells


def _with(facts: dict[str, Fact], header: str, fact: Fact | None) -> dict[str, Fact]:
    others = {name: each for name, each in facts.items() if name != header}
    return others | {header: fact} if fact else others


def _columns(file_name: str, stored: list[str]) -> Columns:
    return Columns(file_name, tuple(name for name in stored if name != LINE))

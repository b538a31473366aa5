"""A file's cells as text, and their conversion to what a linkage or a model needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from linkfit.errors import InputError, suggestion

# The column that holds each record's line in the user's file.
LINE = "\x1fline"
MISSING_NUMBERS = ("na", "n/a", "nan", "null", ".")


@dataclass(frozen=True)
class Columns:
    """A file's header."""

    file_name: str
    names: tuple[str, ...]

    def find(self, name: str) -> str | None:
        """The header that a name in the study means."""
        return name if name in self.names else None

    def require(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            hint = suggestion(name, self.names)
            raise InputError(f'no column "{name}" in {self.file_name}. {hint}')
        return found


@dataclass
class Table:
    """Trimmed text, null where missing. Conversions add to `warnings`."""

    file_name: str
    cells: pa.Table
    warnings: list[str] = field(default_factory=list)

    def save(self, path: Path) -> None:
        pq.write_table(self.cells.replace_schema_metadata({"file_name": self.file_name}), path)

    @classmethod
    def load(cls, path: Path, names: Iterable[str]) -> "Table":
        """The named columns of a saved table."""
        with pq.ParquetFile(path) as file:
            file_name = file.schema_arrow.metadata[b"file_name"].decode()
            columns = Columns(file_name, tuple(file.schema_arrow.names))
            wanted = dict.fromkeys(map(columns.require, names))
            return cls(file_name, file.read([*wanted, LINE]))

    @property
    def columns(self) -> Columns:
        return Columns(self.file_name, tuple(n for n in self.cells.column_names if n != LINE))

    def __len__(self) -> int:
        return int(self.cells.num_rows)

    def text(self, name: str) -> pd.Series:
        return self.cells[self.columns.require(name)].to_pandas().rename(name)

    def dates(self, name: str) -> pd.Series:
        """ISO text."""
        return self.text(name)

    def variable(self, name: str, *, categorical: bool = False) -> pd.Series:
        """Numbers if most values are numbers, and otherwise text."""
        text = self.text(name)
        codes, distinct = pd.factorize(text)
        numbers = pd.to_numeric(pd.Series(distinct), errors="coerce")
        blank = pd.Series(distinct, dtype=object).str.casefold().isin(MISSING_NUMBERS)
        is_text = np.append(numbers.isna() & ~blank, False)[codes]
        values = pd.Series(np.append(numbers.astype(float), np.nan)[codes], name=name)
        if not is_text.any():
            whole = (values.dropna() % 1 == 0).all()
            return values.astype("Int64") if categorical and whole else values
        if categorical or is_text.sum() > values.notna().sum():
            return text
        row = int(is_text.argmax())
        raise self.fault(
            row, name, f'"{text[row]}" is not a number. Correct it, or list it under `missing`.'
        )

    def require_unique(self, name: str) -> None:
        ids = self.text(name)
        if ids.isna().any():
            raise self.fault(int(ids.isna().argmax()), name, "the ID is missing.")
        if not ids.is_unique:
            row = int(ids.duplicated().argmax())
            first = self.cells[LINE][int((ids == ids[row]).argmax())]
            raise self.fault(row, name, f'the ID "{ids[row]}" is a duplicate of line {first}.')

    def fault(self, row: int, name: str, cause: str) -> InputError:
        return InputError(
            f'{self.file_name}, line {self.cells[LINE][row]}, column "{name}": {cause}'
        )

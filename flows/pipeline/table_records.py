"""A table's text as the typed columns that an expression reads."""

from dataclasses import dataclass, field

import numpy as np

from linkfit.analysis.core.expressions import Content, Kind, Value
from linkfit.errors import Aside, InputError, Message
from linkfit.storage.reading import Table
from linkfit.storage.reading.values.contents import content_of
from linkfit.storage.reading.values.date_spellings import USUAL_YEARS
from linkfit.storage.reading.values.distinct import LIST_SEPARATOR


@dataclass
class TableRecords:
    table: Table
    # The key of the study that is being worked out.
    place: str
    _read: dict[tuple[str, Kind], Value] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def content(self, column: str) -> Content:
        return content_of(self.table.values(column))

    def read(self, column: str, kind: Kind) -> Value:
        if (column, kind) not in self._read:
            convert = {"number": self._numbers, "date": self._dates, "text": self._texts}[kind]
            self._read[column, kind] = convert(column)
        return self._read[column, kind]

    def fault(self, row: int, cause: str) -> InputError:
        line = Aside(f", {self.table.place(row)}")
        return InputError(self.table.file_name, line, f": {cause}")

    def warn(self, doubt: Message) -> None:
        self.table.warnings.append(f"{self.place}: " + doubt)

    def _numbers(self, column: str) -> Value:
        numbers = self.table.variable(column)
        if numbers.dtype != float and numbers.notna().any():
            cause = "this is text, and a number is needed. Compare it with text in quotes."
            raise self.table.fault(int(numbers.notna().argmax()), column, cause)
        return Value("number", numbers.to_numpy(float))

    def _texts(self, column: str) -> Value:
        levels = self.table.notation.levels.get(self.table.columns.require(column), ())
        return Value("text", self.table.text(column).to_numpy(object), tuple(levels))

    def _dates(self, column: str) -> Value:
        dates = Value("date", self.table.dates(column).to_numpy(object))
        if (lists := dates.each(lambda iso: LIST_SEPARATOR in iso, 0)).any():
            raise self.table.fault(int(lists.argmax()), column, "this is a list, and not a date.")
        values = self.table.values(column)
        far = dates.each(lambda iso: int(iso[:4]) not in USUAL_YEARS, 0) > 0
        which = np.zeros(len(values.texts), dtype=bool)
        which[values.positions.filter(far).to_numpy()] = True
        doubt = "centuries from now, but used. If it is a placeholder, list it under `missing`."
        values.warn(which, "far-date", doubt)
        self.table.warnings += values.warnings
        return dates

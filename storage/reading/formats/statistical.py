"""Stata, SAS and SPSS files: their dates, value labels and display formats."""

import codecs
import io
import re
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Cell, Count, InputError, Message
from linkfit.storage.reading.formats import calendars, cutting
from linkfit.storage.reading.formats.transport import Transport
from linkfit.storage.reading.formats.typed import TEXT, as_text
from linkfit.storage.reading.limits import check_width
from linkfit.storage.reading.pieces import WHOLE, Piece, Span
from linkfit.storage.reading.settings import DateOrigin, ReadSettings
from linkfit.storage.reading.source import Held, Source
from linkfit.storage.reading.values.distinct import matches
from linkfit.storage.reading.values.polling import Poll

WESTERN = "cp1252"


@dataclass(frozen=True)
class Package:
    name: str
    function: str
    calendar: Callable[[str], calendars.Calendar | None]
    # Display formats of a time of day, a length of time, or a day of some other calendar.
    times: str
    # The display format that pads a number with zeros. Its group is the width.
    padded: str
    # Where a count of days with no date format starts.
    origin: DateOrigin | None

    def read(self, path: Path, settings: ReadSettings, header_only: bool) -> Source:
        names = self._facts(path, settings).column_names
        return Source(names) if header_only else self._rows(path, settings, Poll())

    def spans(self, file: Piece, settings: ReadSettings) -> list[Span]:
        """Even a small file has one if it is one of several, as they settle its dates together."""
        facts = self._facts(file.path, settings)
        rows = facts.number_rows
        if transport := self._transport(file.path, facts):
            rows = transport.count()
        elif rows is None or rows < 0:
            rows = self._count(file.path, settings)
        spans = cutting.row_spans([rows], len(facts.column_names))
        return spans or [WHOLE] * bool(file.member)

    def read_span(self, file: Piece, span: Span, settings: ReadSettings, poll: Poll) -> Source:
        rows: dict[str, Any] = {"row_offset": span.start, "row_limit": span.stop - span.start}
        if span.stop and (
            transport := self._transport(file.path, self._facts(file.path, settings))
        ):
            rows = {"part": transport.part(span.start, span.stop)}
        return replace(self._rows(file.path, settings, poll, **rows), rows_before=span.start)

    def _facts(self, path: Path, settings: ReadSettings) -> Any:
        _, facts, _ = self._load(path, settings.encoding, metadataonly=True)
        check_width(path.name, len(facts.column_names))
        return facts

    def _transport(self, path: Path, facts: Any) -> Transport | None:
        widths = facts.variable_storage_width.values()
        return Transport(path, sum(widths)) if self.function == "read_xport" else None

    def _count(self, path: Path, settings: ReadSettings) -> int:
        """Of a format that does not say how many rows it has. A small file counts as none."""

        def ends_before(row: int) -> bool:
            data, _, _ = self._load(path, settings.encoding, row_offset=row, row_limit=1)
            return not any(map(len, data.values()))

        least = cutting.PIECE_ROWS
        if path.stat().st_size <= least or ends_before(least):
            return 0
        while not ends_before(2 * least):
            least *= 2
        return bisect_left(range(2 * least), True, least, key=ends_before)

    def _rows(self, path: Path, settings: ReadSettings, poll: Poll, **rows: Any) -> Source:
        data, facts, warnings = self._load(path, settings.encoding, **rows)
        if poll.anywhere(f"{poll.file} has another encoding", here=bool(warnings)) and not warnings:
            data, facts, warnings = *self._load(path, WESTERN, **rows)[:2], [_guessed(path.name)]
        names = facts.column_names
        labels = {at: facts.variable_value_labels.get(name) for at, name in enumerate(names)}
        held = [self._held_as(name, facts) for name in names]
        columns = [self._text(data[name], name, facts, poll) for name in names]
        for name, column, kind in zip(names, columns, held, strict=True):
            if kind and (lost := column.null_count - np.isnan(np.array(data[name], float)).sum()):
                warnings.append(_beyond_the_calendar(path.name, name, lost))
        return Source(
            names,
            columns,
            date_origin=self.origin,
            labels={at: _by_text(each) for at, each in labels.items() if each},
            held_as={at: each for at, each in enumerate(held) if each},
            warnings=warnings,
        )

    def _held_as(self, name: str, facts: Any) -> Held | None:
        shown = facts.original_variable_types.get(name) or ""
        if facts.readstat_variable_types[name] == "string":
            return None
        if calendar := self.calendar(shown):
            return calendars.held_as(calendar)
        return "time" if re.fullmatch(self.times, shown) else None

    def _load(
        self, path: Path, encoding: str | None, part: bytes = b"", **options: Any
    ) -> tuple[Any, Any, list[str]]:
        """A `part` is read in place of the file."""
        import pyreadstat

        if encoding and self.function != "read_por":
            options["encoding"] = _iconv_name(encoding)
        try:
            with io.BytesIO(part) if part else path.open("rb") as file:
                data, facts = getattr(pyreadstat, self.function)(
                    file, output_format="dict", disable_datetime_conversion=True, **options
                )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
            undecoded = isinstance(error, UnicodeError) or "encoding" in str(error)
            if encoding or not undecoded:
                unread = f"Cannot read the {self.name} file {path.name}: "
                raise InputError(unread, Cell(error)) from None
            data, facts, _ = self._load(path, WESTERN, part, **options)
            return data, facts, [_guessed(path.name)]
        return data, facts, []

    def _text(self, cells: Any, name: str, facts: Any, poll: Poll) -> pa.Array:
        stored = facts.readstat_variable_types[name]
        if stored == "string":
            return pa.array(cells, TEXT, from_pandas=True)
        numbers = np.array(cells, dtype=np.float64)
        shown = facts.original_variable_types.get(name) or ""
        if calendar := self.calendar(shown):
            return calendar.texts(numbers, partial(poll.ask, calendars.days_are_filled_in, name))
        # Widened, a 32-bit 72.1 would read 72.0999984741211.
        text = as_text(pa.array(numbers.astype(np.float32) if stored == "float" else numbers))
        padded = re.fullmatch(self.padded, shown)
        if padded and name not in facts.variable_value_labels:
            with_zeros = pc.utf8_lpad(text, int(padded[1]), "0")
            return pc.if_else(matches(text, "[0-9]+"), with_zeros, text)
        return text


def _guessed(file_name: str) -> Message:
    doubt = "was read as windows-1252. To confirm or correct that, set `encoding`."
    return Message("encoding-guessed", f"{file_name} does not give its true encoding, and ", doubt)


def _beyond_the_calendar(file_name: str, column: str, count: int) -> Message:
    return Message(
        "date-out-of-range",
        f'{file_name}, column "{column}", ',
        Count(count),
        f" value{'s' * int(count > 1)}",
        ": no date under the column's format, and treated as missing. "
        "Check that the format has the right unit, such as days or seconds.",
    )


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name
    return {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name).replace("iso8", "iso-8")


def _by_text(labels: dict[Any, str]) -> dict[str, str]:
    return {str(code).strip().removesuffix(".0"): label for code, label in labels.items()}


STATA = Package("Stata", "read_dta", calendars.stata_calendar, "%-?tb.*", r"%0(\d\d?)\.0f", "stata")
SAS_TIMES = r"(?i)(TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|(E|B|IS)8601(T[MZX]|LZ))[\d.]*"
SAS = Package("SAS", "read_sas7bdat", calendars.sas_calendar, SAS_TIMES, r"Z(\d\d?)\.?0?", "sas")
SAS_TRANSPORT = replace(SAS, function="read_xport")
SPSS_TIMES = r"([DM]?TIME|WKDAY|MONTH)[\d.]*"
SPSS = Package("SPSS", "read_sav", calendars.spss_calendar, SPSS_TIMES, r"N(\d\d?)(?:\.0)?", None)
SPSS_PORTABLE = replace(SPSS, function="read_por")
PACKAGES = (STATA, SAS, SAS_TRANSPORT, SPSS, SPSS_PORTABLE)

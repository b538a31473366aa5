"""From any format's raw cells to a table: trimmed, with only records, and with missing values."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Aside, InputError, Message
from linkfit.storage.reading import limits
from linkfit.storage.reading.columns import Columns, distinct_names
from linkfit.storage.reading.formats.layout import PADDING, Row, is_footer
from linkfit.storage.reading.formats.typed import TEXT
from linkfit.storage.reading.settings import EVERY_COLUMN, ReadSettings
from linkfit.storage.reading.source import Lines, Mask, Source
from linkfit.storage.reading.table import LINE, Cleaning, Table
from linkfit.storage.reading.values.distinct import (
    Notation,
    Values,
    blanked,
    bytes_of,
    flags,
    matches,
)
from linkfit.storage.reading.values.polling import Poll, Tally, tally_rule

SPREADSHEET_ERROR = (
    r"#(?:N/A|N/D|NV|DIV/0!|VALUE!|VALEUR!|WERT!|REF!|BEZUG!|NAME\?|NUM!|NULL!|SPILL!|CALC!|##+)"
)
MOST_FOOTER_ROWS = 20
ASCII_PADDING = "".join(filter(str.isascii, PADDING))


def tidy_table(file_name: str, source: Source, settings: ReadSettings, poll: Poll) -> Table:
    names = distinct_names(source.header)
    if not source.columns:
        raise InputError(f"{file_name} is empty. Export it again.")
    tidier = _Tidier(file_name, source, settings, Columns(file_name, tuple(names)), poll)
    tidier.notation = replace(tidier.notation, members=[poll.file] if poll.file else [])
    cells = {name: _trimmed(column) for name, column in zip(names, source.columns, strict=False)}
    cells = tidier.records(cells)
    table = {
        name: tidier.column(name, column, source.labels.get(at, {}))
        for at, (name, column) in enumerate(cells.items())
        if source.header[at]
        or poll.anywhere(f"{name} is filled", here=column.null_count < len(column))
    }
    arrow = pa.table({**table, LINE: tidier.lines})
    held_as = {names[at]: held for at, held in source.held_as.items()}
    notation = replace(tidier.notation, held_as=held_as, lists=[names[at] for at in source.lists])
    return Table(file_name, arrow, notation, tidier.warnings, source.part, tidier.cleaning)


def _trimmed(column: pa.Array) -> pa.Array:
    text, data = column, bytes_of(column)
    if not data.isascii():
        text = _composed(pc.utf8_trim(text, PADDING))
    elif any(sign in data for sign in ASCII_PADDING.encode()):
        text = pc.ascii_trim(text, ASCII_PADDING)
    # Exports write ="007" so that a spreadsheet keeps the zeros.
    if b"=" in data and flags(pc.starts_with(text, '="')).any():
        text = pc.replace_substring_regex(text, '^="([^"]*)"$', r"\1")
    return blanked(text, flags(pc.equal(text, "")))


def _composed(text: pa.Array) -> pa.Array:
    # Older Arrow releases take accents apart when asked for NFC, so Python does it.
    accented = flags(pc.invert(pc.string_is_ascii(text)))
    coded = text.filter(accented).dictionary_encode()
    written = coded.dictionary.to_pylist()
    if (spellings := [unicodedata.normalize("NFC", each) for each in written]) == written:
        return text
    return pc.replace_with_mask(text, accented, pa.array(spellings, text.type).take(coded.indices))


class _Tidier:
    def __init__(
        self, file_name: str, source: Source, settings: ReadSettings, columns: Columns, poll: Poll
    ) -> None:
        self.poll = poll
        self.file_name, self.source, self.warnings = file_name, source, list(source.warnings)
        self.cleaning: list[Cleaning] = []
        count = np.arange(1, len(source.columns[0]) + 1, dtype=np.int64) + source.rows_before
        self.lines: Lines = count if source.lines is None else source.lines
        self.keep_codes = set(map(columns.require, settings.keep_codes))
        self.missing = {
            name if name == EVERY_COLUMN else columns.require(name): codes
            for name, codes in settings.missing.items()
        }
        known = {
            "id": settings.id and (columns.find(settings.id) or settings.id),
            "date_origin": settings.date_origin or source.date_origin,
        }
        self.notation = Notation(
            settings.model_copy(update=known), source.unit, source.usual_decimal
        )

    def records(self, cells: dict[str, pa.Array]) -> dict[str, pa.Array]:
        """Leave out empty rows, and the rows that people put around a table."""
        columns = list(cells.values())
        kept = np.zeros(len(self.lines), dtype=bool)
        for column in columns:
            kept |= flags(column.is_valid())
        kept &= ~np.isin(self.lines, self.notation.settings.skip_rows)
        if self.source.lines is not None and len(columns) > 1:
            kept &= ~self._left_out(self._repeated_headers(columns) & kept, "repeats the header")
            if self.source.last:
                kept &= ~self._left_out(self._footers(cells, kept), "is a total or a note")
        self.lines = self.lines[kept]
        return cells if kept.all() else {name: each.filter(kept) for name, each in cells.items()}

    def _left_out(self, rows: Mask, reason: str) -> Mask:
        if rows.any():
            place = self.notation.place(self.lines[rows])
            cause = f": a row was left out, because it {reason}."
            self.warnings.append(
                Message("row-left-out", self.file_name, Aside(f", {place}"), cause)
            )
        return rows

    def _repeated_headers(self, columns: list[pa.Array]) -> Mask:
        repeated = np.ones(len(self.lines), dtype=bool)
        for name, column in zip(self.source.header, columns, strict=False):
            if name and repeated.any():
                repeated &= flags(pc.equal(column, name))
        return repeated

    def _footers(self, cells: dict[str, pa.Array], kept: Mask) -> Mask:
        footers = np.zeros(len(kept), dtype=bool)
        last = np.flatnonzero(kept)[-MOST_FOOTER_ROWS:]
        rows = [
            Row(int(self.lines[at]), [column[at].as_py() or "" for column in cells.values()])
            for at in last
        ]
        after_gap = False
        id_at = next(
            (at for at, name in enumerate(cells) if name == self.notation.settings.id), None
        )
        for at, before, row in zip(last[1:], rows, rows[1:], strict=False):
            after_gap |= row.line > before.line + 1
            # With an ID beside it, Sum is a surname.
            has_id = id_at is not None and row.cells[id_at] not in ("", row.filled[0])
            if is_footer(row, after_gap=after_gap) and not has_id:
                footers[at] = True
            else:
                footers[:], after_gap = False, False
        return footers

    def column(self, name: str, cells: pa.Array, labels: dict[str, str]) -> pa.Array:
        self._check_length(name, cells)
        if flags(pc.starts_with(cells, "#")).any():
            values = self._values(name, cells)
            errors = values.placeholders(SPREADSHEET_ERROR)
            doubt = "a spreadsheet error such as #N/A, treated as missing."
            values.warn(errors, "spreadsheet-error", doubt)
            self.warnings += values.warnings
            cells = blanked(cells, flags(pc.is_in(cells, values.texts.filter(errors))))
        if name == self.notation.settings.id:
            return cells
        codes = self.missing.get(EVERY_COLUMN, []) + self.missing.get(name, [])
        labels = {} if name in self.keep_codes else labels
        listed_labels = [code for code, label in labels.items() if label.strip() in codes]
        known = _without(cells, codes + listed_labels)
        if coded := known.null_count - cells.null_count:
            self.cleaning.append(Cleaning(name, "missing", ", ".join(codes), coded))
        if labels:
            return self._labelled(name, known, labels)
        # Another file of the folder may have labels for this column.
        self.poll.anywhere(
            f"{name} lacks a label", here=known.null_count < len(known), needed=False
        )
        return known

    def _values(self, name: str, cells: pa.Array) -> Values:
        return Values(self.file_name, name, cells, self.lines, self.notation)

    def _check_length(self, name: str, cells: pa.Array) -> None:
        if (pc.max(pc.binary_length(cells)).as_py() or 0) > limits.CELL_CHARACTERS:
            values = self._values(name, cells)
            long = flags(pc.greater(pc.utf8_length(values.texts), limits.CELL_CHARACTERS))
            if long.any():
                raise values.fault(long, f"{limits.LONG_CELL} Leave the column out of the file.")

    def _labelled(self, name: str, cells: pa.Array, labels: dict[str, str]) -> pa.Array:
        """Labels replace the codes only if every code has one."""
        values = self._values(name, cells)
        codes = values.texts.to_pylist()
        texts = [labels.get(code, "").strip() for code in codes]
        if self.poll.anywhere(f"{name} lacks a label", here=not all(texts)):
            values.warn(
                np.array([bool(text) for text in texts], bool),
                "labelled-code",
                "has a value label, as codes for a missing answer do, but is used as it stands. "
                "List the code under `missing`, or the column under `keep_codes`.",
            )
            self.warnings += values.warnings
            return cells
        self.cleaning.append(Cleaning(name, "labels", "", int(values.counts.sum())))
        shown = self._told_apart(name, labels, codes)
        if self.poll.ask(_only_zero_and_one, name, Counter(codes)) and "1" in shown:
            ones = self.notation.label_of_one | {name: shown["1"]}
            self.notation = replace(self.notation, label_of_one=ones)
        return _trimmed(pa.array([shown[code] for code in codes], TEXT)).take(values.positions)

    def _told_apart(self, name: str, labels: dict[str, str], codes: list[str]) -> dict[str, str]:
        """Where two codes that occur have one label, each is shown with its code."""
        texts = {code: label.strip() for code, label in labels.items()}
        shared, present = Counter(texts.values()), set(codes)
        uses = Counter(
            text
            for code, text in texts.items()
            if shared[text] > 1 and self.poll.anywhere(f"{name} has {code}", here=code in present)
        )
        return {
            code: f"{text} ({code})" if uses[text] > 1 else text for code, text in texts.items()
        }


@tally_rule
def _only_zero_and_one(codes: Tally) -> bool:
    return set(codes) == {"0", "1"}


def _without(cells: pa.Array, codes: list[str]) -> pa.Array:
    """A listed -99 is also -99.0 and -99,00."""
    patterns = []
    for code in (code.strip() for code in codes):
        if number := re.fullmatch(r"(-?[0-9]+)(?:[.,]([0-9]*?)0*)?", code):
            whole, decimals = number.groups()
            patterns.append(f"{whole}[.,]{decimals}0*" if decimals else f"{whole}(?:[.,]0+)?")
    if patterns:
        cells = blanked(cells, matches(cells, "|".join(patterns)))
    exact = pa.array([code.strip() for code in codes], TEXT)
    return blanked(cells, flags(pc.is_in(cells, exact))) if codes else cells

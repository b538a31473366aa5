"""Cut a large text file between its rows, in one pass from its start."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from linkfit.storage.reading import limits
from linkfit.storage.reading.formats import cutting
from linkfit.storage.reading.formats.code_pages import guess_encoding
from linkfit.storage.reading.formats.copies import save_copy
from linkfit.storage.reading.formats.decoding import (
    SAMPLE,
    count_lines,
    first_stray,
    is_plain,
    plain_bytes,
    plain_chunks,
    plain_encoding,
)
from linkfit.storage.reading.formats.delimited import delimiter_of
from linkfit.storage.reading.pieces import Piece, Span
from linkfit.storage.reading.settings import ReadSettings

# Records hardly pack to a smaller share of their size than one in this.
TIGHTEST_PACKING = 256
# In bytes, of which a character has up to four.
LONGEST_CELL = 4 * limits.CELL_CHARACTERS
LINE_END = re.compile(rb"\n|\r(?=[^\r\n])")
TO_CLOSING_QUOTE = re.compile(rb'"(?:[^"]++|"")*+"')


def is_text_stream(path: Path, settings: ReadSettings) -> bool:
    """Whether it may be large, and has to be unpacked or recoded before it can be cut."""
    return _may_be_large(path) and not is_plain(path, settings.encoding)


def text_spans(file: Piece, settings: ReadSettings) -> list[Span]:
    """They count the bytes of `plain_chunks`."""
    path, most = file.path, _most_whole()
    if not _may_be_large(path) or not plain_bytes(path, settings.encoding, most, most + 1):
        return []
    encoding, spans = plain_encoding(path, settings.encoding), list[Span]()
    start = lines = stray_line = 0
    for block in _blocks(path, settings):
        spans.append(Span(start, start + len(block), lines, last=False))
        if file.copies:
            save_copy(file.copies, spans[-1], block)
        if not encoding and (at := first_stray(block)) is not None:
            around = max(0, start + at - SAMPLE // 2)
            encoding = guess_encoding(plain_bytes(path, None, around, around + SAMPLE))
            stray_line = lines + count_lines(block[:at]) + 1
        start, lines = start + len(block), lines + count_lines(block)
    spans[-1] = spans[-1]._replace(last=True)
    return [each._replace(encoding=encoding or "utf-8", stray_line=stray_line) for each in spans]


def _may_be_large(path: Path) -> bool:
    return TIGHTEST_PACKING * path.stat().st_size > _most_whole()


def _most_whole() -> int:
    return cutting.FEW_PIECES * cutting.PIECE_BYTES


def _blocks(path: Path, settings: ReadSettings) -> Iterator[bytes]:
    """The last is never so short that the notes below the table could begin before it."""
    size, delimiter = cutting.PIECE_BYTES, delimiter_of(path, settings)
    chunks, held, ahead = plain_chunks(path, settings.encoding), bytearray(), size + LONGEST_CELL
    while True:
        while len(held) < ahead + size // 4 and (chunk := next(chunks, None)) is not None:
            held += chunk
        end = _row_end(held, size, delimiter)
        if end and len(held) - end >= size // 8:
            yield bytes(memoryview(held)[:end])
            del held[:end]
        elif len(held) < ahead + size // 4:
            yield bytes(held)
            return
        else:
            limits.check_size(path.name, len(held))
            ahead *= 2


def _row_end(data: bytearray, after: int, delimiter: str | None) -> int | None:
    """A line that ends inside quotes does not end a row."""
    checked = 0
    while found := LINE_END.search(data, after):
        opening = _open_quote(data, checked, found.end(), delimiter) if delimiter else None
        if opening is None:
            return found.end()
        if not (cell := TO_CLOSING_QUOTE.match(data, opening, opening + LONGEST_CELL)):
            # Reading the piece will refuse it.
            return found.end()
        after = checked = cell.end()
    return None


def _open_quote(data: bytearray, start: int, end: int, delimiter: str) -> int | None:
    """Where the quoted cell begins that `end` is inside, if any."""
    near = max(start, data.rfind(b"\n", 0, max(0, end - LONGEST_CELL)))
    if not any(line.count(b'"') % 2 for line in data[near:end].splitlines()):
        return None
    # A quote opens a cell only at its start. Any other, as in 5" nails, is a character.
    before = re.escape(delimiter.encode() + b"\r\n" + codecs.BOM_UTF8[-1:])
    quoted, text = rb'(?<![^%b]) *+"(?:[^"]++|"")*+"' % before, rb'[^" ]++'
    other = rb'(?<=[^%b])[" ]| ++(?!")' % before
    passed = re.compile(b"(?:%b|%b|%b)*+ *" % (text, quoted, other)).match(data, start, end)
    return passed.end() if passed and passed.end() < end else None

"""From a text file's bytes, compressed or not and in any encoding, to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

from linkfit.errors import Aside, Cell, InputError, Message
from linkfit.storage.reading.formats.code_pages import decoded_as, guess_encoding
from linkfit.storage.reading.limits import check_size
from linkfit.storage.reading.pieces import Span

CHUNK = 1 << 20
SAMPLE = 1 << 18
COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
# The UTF-32 marks come first, because one of them begins as UTF-16's does.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SET_ENCODING = 'set `encoding` for this file, as in encoding = "windows-1250"'


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) != 1:
                raise InputError(f"{path.name} holds {len(names)} files. Unpack it, and name one.")
            with archive.open(names[0]) as member:
                yield member
    else:
        openers = (opener for magic, opener in COMPRESSIONS.items() if start.startswith(magic))
        with next(openers, lambda plain: plain.open("rb"))(path) as file:
            yield file


@contextmanager
def _undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        # With a number, it is the system's fault and not the file's.
        if getattr(error, "errno", None):
            raise
        damaged = f"{path.name} is damaged or cut short ("
        raise InputError(damaged, Cell(error), "). Copy it again.") from None


def read_bytes(path: Path, most: int | None = None) -> bytes:
    with _undamaged(path):
        size = _checked_size(path) if most is None else most
        with _opened(path) as file:
            return file.read(size)


def is_plain(path: Path, encoding: str | None) -> bool:
    """Whether `plain_chunks` are the file as it stands."""
    with _undamaged(path), _opened(path) as file:
        packed = not isinstance(file, io.BufferedReader)
    return not packed and not _recoded_from(path, encoding)


def plain_chunks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """Unpacked, and in an encoding in which a line end or a quote is one byte, as no other is."""
    with _undamaged(path), _opened(path) as file:
        chunks = iter(lambda: file.read(CHUNK), b"")
        wide = _recoded_from(path, encoding)
        yield from _recoded(path.name, chunks, wide) if wide else chunks


def plain_encoding(path: Path, encoding: str | None) -> str | None:
    """That of `plain_chunks`, if it is known."""
    return "utf-8" if _recoded_from(path, encoding) else _declared(read_bytes(path, 200), encoding)


def plain_bytes(path: Path, encoding: str | None, start: int, stop: int) -> bytes:
    """A part of `plain_chunks`."""
    if is_plain(path, encoding):
        with path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)
    parts, at = [], 0
    for chunk in plain_chunks(path, encoding):
        parts.append(chunk[max(start - at, 0) : stop - at])
        if (at := at + len(chunk)) >= stop:
            break
    return b"".join(parts)


def _declared(start: bytes, encoding: str | None) -> str | None:
    return None if start.startswith(codecs.BOM_UTF8) else _wide_encoding(start) or encoding


def _recoded_from(path: Path, given: str | None) -> str | None:
    encoding = _declared(read_bytes(path, 200), given) or "ascii"
    shifts = re.search("2022|utf-7|hz", codecs.lookup(encoding).name)
    return encoding if shifts or b'\n"'.decode(encoding, "replace") != '\n"' else None


def _recoded(file_name: str, chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 0
    for chunk in chain(chunks, [b""]):
        state = decoder.getstate()
        try:
            text = decoder.decode(chunk, not chunk)
        except UnicodeError:
            decoder.setstate(state)
            decoder.errors = "replace"
            lines += decoder.decode(chunk).partition("\ufffd")[0].count("\n")
            raise _undecodable(file_name, lines + 1, encoding) from None
        lines += text.count("\n")
        yield text.encode()


def _checked_size(path: Path) -> int:
    """A small file can unpack past the limit, so it is measured before any of it is kept."""
    size = 0
    with _opened(path) as file:
        if isinstance(file, io.BufferedReader):
            size = file.seek(0, io.SEEK_END)
            check_size(path.name, size)
        while chunk := file.read(CHUNK):
            size += len(chunk)
            check_size(path.name, size)
    return size


def to_utf8(
    file_name: str, data: bytes, encoding: str | None, *, whole: bool = True
) -> tuple[bytes, list[str]]:
    """UTF-8 with one kind of line end, and a warning if the encoding had to be guessed."""
    encoding, data = _declared(data, encoding), data.removeprefix(codecs.BOM_UTF8)
    if encoding:
        return _strictly(file_name, data, encoding, whole=whole), []
    _refuse_binary(file_name, data)
    if (at := first_stray(data, whole=whole)) is None:
        return _strictly(file_name, data, "utf-8", whole=whole), []
    start = max(0, at - SAMPLE // 2)
    guess = guess_encoding(data[start : start + SAMPLE])
    return _as_guessed(data, guess), [_guessed(file_name, count_lines(data[:at]) + 1, guess)]


def span_to_utf8(file_name: str, data: bytes, span: Span) -> tuple[bytes, list[str]]:
    """As `to_utf8`, for a part of `plain_chunks`."""
    data = data if span.start else data.removeprefix(codecs.BOM_UTF8)
    if not span.stray_line:
        return _strictly(file_name, data, span.encoding, lines_before=span.lines_before), []
    doubts: list[str] = [] if span.start else [_guessed(file_name, span.stray_line, span.encoding)]
    return _as_guessed(data, span.encoding), doubts


def first_stray(data: bytes, *, whole: bool = True) -> int | None:
    """The position of the first byte that is not UTF-8."""
    try:
        if not data.isascii():
            _decode(data, "utf-8", whole)
    except UnicodeDecodeError as error:
        return error.start
    return None


def count_lines(data: bytes) -> int:
    return _one_line_end(data).count(b"\n")


def _one_line_end(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _strictly(
    file_name: str, data: bytes, encoding: str, *, whole: bool = True, lines_before: int = 0
) -> bytes:
    try:
        if encoding != "utf-8" or not data.isascii():
            data = _decode(data, encoding, whole).encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "replace")
        raise _undecodable(file_name, lines_before + before.count("\n") + 1, encoding) from None
    return _one_line_end(data)


def _undecodable(file_name: str, line: int, encoding: str) -> InputError:
    cause = f"this is not {encoding} text. Save it as UTF-8, or {SET_ENCODING}."
    return InputError(f"{file_name}, line {line}: {cause}")


def _as_guessed(data: bytes, guess: str) -> bytes:
    return _one_line_end(decoded_as(data, guess).encode())


def _guessed(file_name: str, line: int, guess: str) -> Message:
    doubt = f"{file_name} is not UTF-8", Aside(f" (first at line {line})")
    advice = f", and was read as {guess}. To confirm or correct that, {SET_ENCODING}."
    return Message("encoding-guessed", *doubt, advice)


def _decode(data: bytes, encoding: str, whole: bool) -> str:
    """The start of a file may end inside a character."""
    return codecs.getincrementaldecoder(encoding)().decode(data, whole)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _refuse_binary(file_name: str, data: bytes) -> None:
    start = data[:2000]
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
    markup = re.match(rb"(?i)\s*(<\?xml|<!doctype|<html|<table|%PDF|\[\s*\{|\{\s*\")", start)
    if markup or controls > 2 + len(start) / 100 or start.startswith(b"\0\0"):
        raise InputError(
            f"{file_name} is not a table that linkfit can read. Save it as CSV, Excel, Parquet, "
            "Stata, SAS, SPSS or DuckDB. Only text files may be compressed."
        )

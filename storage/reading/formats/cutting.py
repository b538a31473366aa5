"""Where to cut a large Parquet or text file, so that each piece can be read alone."""

from collections.abc import Iterator
from io import BufferedReader
from itertools import pairwise
from pathlib import Path

from linkfit.storage.reading import limits
from linkfit.storage.reading.formats.decoding import is_plain, read_bytes, to_utf8
from linkfit.storage.reading.formats.delimited import HEAD_BYTES
from linkfit.storage.reading.formats.fixed_width import find_layout
from linkfit.storage.reading.formats.typed import opened_parquet
from linkfit.storage.reading.pieces import Span
from linkfit.storage.reading.settings import ReadSettings

# The rows are those of Arrow's row groups. Each limit keeps a piece to a few hundred MB as text.
PIECE_ROWS, PIECE_CELLS, PIECE_BYTES = 1 << 20, 12_000_000, 64 << 20
# A text file of no more pieces than this is left whole.
FEW_PIECES = 4


def parquet_spans(path: Path, settings: ReadSettings) -> list[Span]:
    """Between row groups where it can be, as a piece of one must decode all that comes before."""
    with opened_parquet(path) as file:
        sizes = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
        most = min(PIECE_ROWS, PIECE_CELLS // max(len(file.schema_arrow), 1))
    if sum(sizes) <= PIECE_ROWS:
        return []
    cuts, start = [0], 0
    for size in sizes:
        if start > cuts[-1] and start + size - cuts[-1] > most:
            cuts.append(start)
        parts = -(-size // most)
        cuts += [start + size * at // parts for at in range(1, parts)]
        start += size
    return [Span(first, last, first) for first, last in pairwise([*cuts, start])]


def text_spans(path: Path, settings: ReadSettings) -> list[Span]:
    size = path.stat().st_size
    if size <= FEW_PIECES * PIECE_BYTES or not is_plain(path, settings.encoding):
        return []
    head, _ = to_utf8(path.name, read_bytes(path, HEAD_BYTES), settings.encoding, whole=False)
    if find_layout(path.name, head, settings, whole=False):
        return []
    cuts = [(0, 0), *_row_starts(path, size // -(-size // PIECE_BYTES) + 1), (size, 0)]
    spans = [Span(start, stop, lines) for (start, lines), (stop, _) in pairwise(cuts)]
    return spans if len(spans) > 1 else []


def _row_starts(path: Path, every: int) -> Iterator[tuple[int, int]]:
    """Each with the lines before it. A line that ends inside quotes does not end a row."""
    lines = 0
    with path.open("rb") as file:
        while piece := file.read(every) + file.readline(limits.TEXT_BYTES):
            lines += piece.count(b"\n")
            if b'"' in piece and piece.count(b'"') % 2:
                lines += _to_closing_quote(file)
            if file.peek(1):
                yield file.tell(), lines


def _to_closing_quote(file: BufferedReader) -> int:
    """Move past it, and give the lines passed. If a cell could not reach it, it was a stray."""
    start, lines = file.tell(), 0
    while file.tell() - start < limits.CELL_CHARACTERS and (line := file.readline()):
        lines += 1
        if line.count(b'"') % 2:
            return lines
    file.seek(start)
    return 0

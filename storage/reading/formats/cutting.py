"""How large a piece of a file is, and where to cut one that is stored by rows."""

from collections.abc import Sequence
from itertools import pairwise

from linkfit.storage.reading.pieces import Span

# The rows are those of Arrow's row groups. Each limit keeps a piece to a few hundred MB as text.
PIECE_ROWS, PIECE_CELLS, PIECE_BYTES = 1 << 20, 12_000_000, 64 << 20
# A text file of no more pieces than this is left whole.
FEW_PIECES = 4


def most_rows(columns: int) -> int:
    return min(PIECE_ROWS, PIECE_CELLS // max(columns, 1))


def row_spans(groups: Sequence[int], columns: int) -> list[Span]:
    """Between groups of rows where it can be, as a piece of one must pass all that comes before."""
    if sum(groups) <= PIECE_ROWS:
        return []
    cuts, start, most = [0], 0, most_rows(columns)
    for size in groups:
        if start > cuts[-1] and start + size - cuts[-1] > most:
            cuts.append(start)
        parts = -(-size // most)
        cuts += [start + size * at // parts for at in range(1, parts)]
        start += size
    return [Span(first, last, first) for first, last in pairwise([*cuts, start])]

"""The pieces of a file that can be read only from its start, kept so that it is read once."""

from pathlib import Path

import pyarrow as pa

from linkfit.storage.reading.pieces import Span

PACKING = "zstd"


def save_copy(folder: Path, span: Span, data: bytes | pa.Buffer) -> None:
    with _path(folder, span).open("wb") as file, pa.CompressedOutputStream(file, PACKING) as packed:
        packed.write(data)


def load_copy(folder: Path, span: Span) -> bytes:
    with _path(folder, span).open("rb") as file, pa.CompressedInputStream(file, PACKING) as packed:
        return bytes(packed.read())


def _path(folder: Path, span: Span) -> Path:
    return folder / f"{span.start}.{PACKING}"

"""The files that a path stands for, and the pieces in which a large one is read."""

import glob
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from linkfit.errors import Cell, InputError, Message

# As Spark, Arrow and DuckDB name the folder of a partition that has no value.
NO_PARTITION = ("__HIVE_DEFAULT_PARTITION__", "NULL")
NOTES = (".md", ".json", ".pdf", ".crc", ".log")


class Span(NamedTuple):
    """Bytes of a text file, or rows of any other."""

    start: int
    stop: int
    lines_before: int
    # Of text: whether the file ends here, and the encoding that the whole of it was found to have.
    last: bool = True
    encoding: str = "utf-8"
    # The first line that is not UTF-8, if that encoding is a guess.
    stray_line: int = 0


WHOLE = Span(0, 0, 0)


@dataclass(frozen=True)
class Piece:
    path: Path
    # What messages call the whole, and this file within it if it is one of several.
    whole: str
    member: str | None = None
    span: Span | None = None
    # For a file that can be read only from its start, the folder that keeps its pieces.
    copies: Path | None = None

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns that its folders give, as in year=2020/part-0.parquet."""
        named = (name.partition("=") for name in Path(self.member or "").parts[:-1])
        return {
            unquote(column): None if value in NO_PARTITION else unquote(value)
            for column, equals, value in named
            if column and equals
        }


def files_at(path: Path) -> list[Piece]:
    """One file, the Parquet files below a folder, or the files that fit a pattern."""
    if _is_folder(path):
        if not (found := [each for each in _fitting(path, "**") if _is_parquet(path / each)]):
            raise InputError(
                f"{path} is a folder with no Parquet file. Name one file, or give a pattern such "
                f'as "{path.name}/*.csv".'
            )
        return [Piece(path / each, path.name, each.as_posix()) for each in found]
    base = next((each for each in (path, *path.parents) if _exists(each)), path)
    if not re.search(r"[*?]|\[.+\]", pattern := path.relative_to(base).as_posix()):
        return [Piece(path, path.name)]
    if not (found := _fitting(base, pattern)):
        raise InputError(f"there is no file {path}, and none fits it as a pattern. Check the path.")
    return [Piece(base / each, f"{base.name}/{pattern}", each.as_posix()) for each in found]


def left_out(path: Path) -> list[str]:
    """A warning, if a folder holds files that may be data but are not Parquet."""
    inside = _fitting(path, "**") if _is_folder(path) else []
    others = [f for f in inside if f.suffix.lower() not in NOTES and not _is_parquet(path / f)]
    doubt = (
        f"{len(others):,} of the files in {path.name} are not Parquet, and were not read. To read "
        "files of another format, give a pattern. The first is "
    )
    return [Message("files-left-out", doubt, Cell(each), ".") for each in others[:1]]


def _fitting(base: Path, pattern: str) -> list[Path]:
    # Unlike Path.glob, this follows links to folders, and leaves out hidden files.
    found = map(Path, glob.glob(pattern, root_dir=base, recursive=True))  # noqa: PTH207
    # Writers keep their unfinished work and their notes under such names.
    shown = (each for each in found if not any(name.startswith("_") for name in each.parts))
    return sorted(each for each in shown if not (base / each).is_dir())


def _is_parquet(path: Path) -> bool:
    """One that is damaged, or cannot be opened, must be refused and not passed over."""
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1" or path.suffix.lower() in (".parquet", ".pq")
    except OSError:
        return True


def _is_folder(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_dir()
    return False


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        # Opening it gives the reason.
        return True

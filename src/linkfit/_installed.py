"""What is installed, and what was when this process first imported linkfit.

A process goes on running the code that it imported, whatever is installed later. So stage keys are
made from the state at the start, which is taken before any other part of linkfit is imported.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def source_files() -> dict[str, bytes]:
    """The content of each of linkfit's files, by a name such as "linkfit/storage/runs.py"."""
    contents = {}
    for name, path in _paths():
        with suppress(FileNotFoundError):
            status = os.stat(path)  # noqa: PTH116
            contents[name] = _content(path, status.st_ino, status.st_size, status.st_ctime_ns)
    return contents


def distributions() -> frozenset[str]:
    """The folders that describe installed libraries, such as "numpy-2.1.0.dist-info"."""
    names: list[str] = []
    for entry in filter(None, sys.path):
        with suppress(OSError):
            names += os.listdir(entry)  # noqa: PTH208
    return frozenset(name for name in names if name.endswith(".dist-info"))


@cache
def _content(path: str, *version: int) -> bytes:
    return Path(path).read_bytes()


def _paths() -> Iterator[tuple[str, str]]:
    """As text, since this is gone through after every stage, and Path is slow."""
    for entry in Path(__file__).parent.iterdir():
        if entry.suffix == ".py":
            yield f"linkfit/{entry.name}", str(entry)
        # An editable install keeps the packages elsewhere, so the importer is asked where.
        elif entry.name.isalpha() and (spec := find_spec(f"linkfit.{entry.name}")):
            for root in spec.submodule_search_locations or ():
                yield from _files_under(root, f"linkfit/{entry.name}")


def _files_under(folder: str, name: str) -> Iterator[tuple[str, str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in (each for each in entries if not each.name.startswith((".", "__pycache__"))):
            if entry.is_dir():
                yield from _files_under(entry.path, f"{name}/{entry.name}")
            else:
                yield f"{name}/{entry.name}", entry.path


SOURCE_AT_START, DISTRIBUTIONS_AT_START = source_files(), distributions()

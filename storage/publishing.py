"""Make a folder appear, or disappear, whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from linkfit.storage.faults import writing_to

UNFINISHED, LOCK = ".unfinished-", ".lock"
OWNER_ONLY_FOLDER, OWNER_ONLY_FILE = 0o700, 0o600


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A private folder beside its destination, which is removed unless `publish` has moved it."""
    draft = _unfinished(parent)
    lock = draft.with_suffix(LOCK)
    with writing_to(parent):
        parent.mkdir(parents=True, exist_ok=True)
        try:
            # The lock ends with its process, which tells a live draft from an abandoned one.
            with FileLock(lock, mode=OWNER_ONLY_FILE):
                draft.mkdir(OWNER_ONLY_FOLDER)
                yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            lock.unlink(missing_ok=True)


def publish(draft: Path, destination: Path) -> None:
    """Rename only once the contents are on disk, so that a power cut cannot truncate them."""
    for path in [*draft.rglob("*"), draft]:
        _flush(path)
    draft.rename(destination)
    _flush(destination.parent)


def discard(folder: Path) -> None:
    """Rename first, so that nobody finds half a folder under its name."""
    with suppress(FileNotFoundError):
        shutil.rmtree(folder.rename(_unfinished(folder.parent)), ignore_errors=True)


def remove_abandoned_drafts(parent: Path) -> None:
    """Remove what killed processes left, which takes space and may hold names."""
    for draft in {path.with_suffix("") for path in parent.glob(f"{UNFINISHED}*")}:
        lock = draft.with_suffix(LOCK)
        # A draft that cannot be opened is another user's.
        with suppress(Timeout, PermissionError):
            with FileLock(lock, timeout=0):
                discard(draft)
            lock.unlink(missing_ok=True)


def _unfinished(parent: Path) -> Path:
    return parent / f"{UNFINISHED}{secrets.token_hex(8)}"


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return
    # Windows and some network drives cannot flush a folder.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

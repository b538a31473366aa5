"""Each stage's output is a folder named for a hash of everything that determines it."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from linkfit.storage.hashing import file_hash
from linkfit.storage.publishing import (
    OWNER_ONLY_FILE,
    OWNER_ONLY_FOLDER,
    discard,
    draft_folder,
    publish,
)

MANIFEST = "manifest.json"
KEY_DIGITS = 32
KEY = re.compile(rf"[a-z]+-[0-9a-f]{{{KEY_DIGITS}}}")


@dataclass(frozen=True)
class StageStore:
    """Its files hold names and birth dates, so only their owner may read them."""

    root: Path

    def path(self, key: str) -> Path:
        return self.root / key

    def stored_keys(self) -> list[str]:
        """Anything else in the folder is not linkfit's."""
        folders = (path for path in self.root.glob("*") if path.is_dir() and not path.is_symlink())
        return sorted(folder.name for folder in folders if KEY.fullmatch(folder.name))

    def size(self, key: str) -> int:
        return sum(path.stat().st_size for path in self.path(key).rglob("*") if path.is_file())

    def holds(self, key: str) -> bool:
        """Whether the output exists, with every file as it was written."""
        try:
            return manifest(self.path(key)) == _hashes(self.path(key))
        except (FileNotFoundError, ValueError):
            return False

    def build(self, key: str, write: Callable[[Path], None]) -> None:
        """Have `write` fill an empty folder, and store that under `key`."""
        with draft_folder(self.root) as draft:
            self.root.chmod(OWNER_ONLY_FOLDER)
            write(draft)
            (draft / MANIFEST).write_text(json.dumps(_hashes(draft)), encoding="utf-8")
            for path in draft.rglob("*"):
                path.chmod(OWNER_ONLY_FOLDER if path.is_dir() else OWNER_ONLY_FILE)
            self._adopt(draft, key)

    def discard(self, key: str) -> None:
        discard(self.path(key))

    def _adopt(self, draft: Path, key: str) -> None:
        """Another process may finish the same stage at any moment, with the same result."""
        if self.path(key).exists() and not self.holds(key):
            self.discard(key)
        try:
            publish(draft, self.path(key))
        except OSError:
            if not self.holds(key):
                raise


def manifest(folder: Path) -> dict[str, str]:
    """The hash of each file that a stage wrote, by its path within the stage's folder."""
    written: dict[str, str] = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    return written


def _hashes(folder: Path) -> dict[str, str]:
    files = [path for path in folder.rglob("*") if path.is_file() and path != folder / MANIFEST]
    return {path.relative_to(folder).as_posix(): file_hash(path) for path in files}

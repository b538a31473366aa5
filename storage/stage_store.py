"""Each stage's output is a folder named for a hash of everything that determines it."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from linkfit.storage.hashing import file_hash
from linkfit.storage.publishing import draft_folder, publish

MANIFEST = "manifest.json"
# Stage files hold names and birth dates.
OWNER_ONLY_FOLDER, OWNER_ONLY_FILE = 0o700, 0o600


@dataclass(frozen=True)
class StageStore:
    root: Path

    def path(self, key: str) -> Path:
        return self.root / key

    def holds(self, key: str) -> bool:
        """Whether the output exists, with every file as it was written."""
        folder = self.path(key)
        try:
            written = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
            return bool(written == _hashes(folder))
        except (FileNotFoundError, ValueError):
            return False

    def build(self, key: str, write: Callable[[Path], None]) -> None:
        """Have `write` fill an empty folder, and store that under `key`."""
        self.root.mkdir(OWNER_ONLY_FOLDER, parents=True, exist_ok=True)
        with draft_folder(self.root) as draft:
            write(draft)
            (draft / MANIFEST).write_text(json.dumps(_hashes(draft)), encoding="utf-8")
            for path in draft.rglob("*"):
                path.chmod(OWNER_ONLY_FOLDER if path.is_dir() else OWNER_ONLY_FILE)
            # Another run may have finished the same stage meanwhile, with the same result.
            if not self.holds(key):
                shutil.rmtree(self.path(key), ignore_errors=True)
                publish(draft, self.path(key))


def _hashes(folder: Path) -> dict[str, str]:
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {path.relative_to(folder).as_posix(): file_hash(path) for path in files}

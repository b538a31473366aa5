"""A study's output folder: its stage store, and one folder for each run."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from linkfit.storage.publishing import draft_folder, publish
from linkfit.storage.stage_store import StageStore

DATABASE, REPORT = "results.duckdb", "report.html"


def new_run_id(started: datetime) -> str:
    return f"{started:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


@dataclass(frozen=True)
class OutputFolder:
    root: Path

    @property
    def stages(self) -> StageStore:
        return StageStore(self.root / "stages")

    def run(self, run_id: str) -> Path:
        return self.root / "runs" / run_id

    @contextmanager
    def publishing(self, run_id: str) -> Iterator[Path]:
        """A folder to fill, which becomes the run's by one rename."""
        destination = self.run(run_id)
        with draft_folder(destination.parent) as draft:
            yield draft
            # Results hold no names, so they are as readable as the folder that they are in.
            draft.chmod(destination.parent.stat().st_mode)
            publish(draft, destination)

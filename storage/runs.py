"""A study's output folder: its stage store, and one folder for each run."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout

from linkfit.storage.faults import writing_to
from linkfit.storage.publishing import draft_folder, publish, remove_abandoned_drafts
from linkfit.storage.results import COMPLETED, open_results
from linkfit.storage.stage_store import StageStore

DATABASE, REPORT, STAGE_KEYS = "results.duckdb", "report.html", "stages.json"
RUN_ID, RUN_ID_FORMAT = re.compile(r"\d{8}-\d{6}-\d{6}"), "%Y%m%d-%H%M%S-%f"


@dataclass(frozen=True)
class OutputFolder:
    root: Path

    @property
    def stages(self) -> StageStore:
        return StageStore(self.root / "stages")

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    def run(self, run_id: str) -> Path:
        return self.runs / run_id

    def database(self, run_id: str) -> Path:
        return self.run(run_id) / DATABASE

    def run_ids(self) -> list[str]:
        """Of the published runs, the newest first."""
        names = (path.parent.name for path in self.runs.glob(f"*/{DATABASE}"))
        return sorted(filter(RUN_ID.fullmatch, names), reverse=True)

    def new_run_id(self, started: datetime) -> str:
        """The time in UTC, but after every earlier ID even if the clock was set back."""
        earlier = [datetime.strptime(each, RUN_ID_FORMAT) for each in self.run_ids()[:1]]
        soonest = [time + timedelta(microseconds=1) for time in earlier]
        return max([started.replace(tzinfo=None), *soonest]).strftime(RUN_ID_FORMAT)

    def latest_good(self, before: str | None = None) -> str | None:
        """The newest run of the study as written in which nothing failed."""
        for run_id in self.run_ids():
            if before is None or run_id < before:
                with open_results(self.database(run_id)) as results:
                    if results.sql("SELECT status FROM run").fetchall() == [(COMPLETED,)]:
                        return run_id
        return None

    def stage_keys(self, run_id: str) -> dict[str, str]:
        """The key of each stage that a run used, by the stage's name."""
        path = self.run(run_id) / STAGE_KEYS
        return dict(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else {}

    @contextmanager
    def locked(self, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Take turns with other runs and with pruning. Readers need no turn."""
        lock = FileLock(self.root / ".lock")
        with writing_to(self.root):
            self.root.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                waiting()
                lock.acquire()
        try:
            remove_abandoned_drafts(self.stages.root)
            remove_abandoned_drafts(self.runs)
            yield
        finally:
            lock.release()

    @contextmanager
    def publishing(self, run_id: str, stage_keys: Mapping[str, str]) -> Iterator[Path]:
        """A folder to fill, which becomes the run's by one rename."""
        with draft_folder(self.runs) as draft:
            (draft / STAGE_KEYS).write_text(json.dumps(stage_keys, indent=1), encoding="utf-8")
            yield draft
            # Results hold no names, so they are as readable as the folder that they are in.
            draft.chmod(self.runs.stat().st_mode)
            publish(draft, self.run(run_id))

    def point_latest_at(self, run_id: str) -> None:
        """Move the `latest` link in one step. Where that fails, no link beats a stale one."""
        link, draft = self.root / "latest", self.root / ".latest"
        try:
            draft.unlink(missing_ok=True)
            draft.symlink_to(self.run(run_id).relative_to(self.root), target_is_directory=True)
            draft.replace(link)
        except OSError:
            with suppress(OSError):
                link.unlink()

    def unused_stages(self, keep: int) -> list[str]:
        """The keys that neither the last `keep` runs nor the latest good one used."""
        kept = [*self.run_ids()[:keep], *filter(None, [self.latest_good()])]
        used = {key for run_id in kept for key in self.stage_keys(run_id).values()}
        return [key for key in self.stages.stored_keys() if key not in used]

"""A stage, its output, and the rule that skips work already done."""

import json
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import pandas as pd

from linkfit.errors import LinkfitWarning, as_json, from_json
from linkfit.flows.pipeline.stages.dependencies import dependencies_of
from linkfit.flows.pipeline.stages.memory import release_memory, reuse_freed_memory
from linkfit.storage.hashing import value_hash
from linkfit.storage.stage_store import KEY_DIGITS, StageStore, manifest

Step = Literal["read", "link", "quality", "analyses"]
STEPS: tuple[Step, ...] = get_args(Step)
WARNINGS, TABLES = "warnings.json", "tables"


@dataclass(frozen=True)
class Output:
    """A finished stage. Tasks pass these, never frames."""

    name: str
    key: str
    folder: Path
    cached: bool
    seconds: float

    @property
    def status(self) -> str:
        return "cached" if self.cached else "computed"

    def warnings(self) -> list[str]:
        if WARNINGS not in manifest(self.folder):
            return []
        stored = json.loads((self.folder / WARNINGS).read_text(encoding="utf-8"))
        return [from_json(each) for each in stored]

    def tables(self) -> dict[str, pd.DataFrame]:
        """This stage's rows of results.duckdb."""
        # From the manifest, so that a file deleted during the run is missed and not left out.
        names = sorted(name for name in manifest(self.folder) if name.startswith(f"{TABLES}/"))
        paths = [self.folder / name for name in names]
        return {path.stem: pd.read_parquet(path, partitioning=None) for path in paths}


@dataclass(frozen=True)
class Stage:
    name: str
    step: Step
    # Fills the folder that it is given. It must pickle, to reach a Dask worker.
    write: Callable[[Path], None]
    # All that the output depends on, beside the code and libraries that `write` reaches.
    inputs: tuple[Output, ...]
    settings: object
    # If it is one of many alike, each for a shard of a file: the name of them all.
    shard_of: str | None = None

    @property
    def key(self) -> str:
        code = dependencies_of(self).version
        digest = value_hash([[each.key for each in self.inputs], self.settings, code])
        return f"{self.step}-{digest[:KEY_DIGITS]}"

    def write_checked(self, folder: Path) -> None:
        """An upgrade meanwhile outranks both the result and any fault that it caused."""
        try:
            self.write(folder)
        finally:
            dependencies_of(self).require_unchanged()


def shard_stages(
    name: str, step: Step, work: Sequence[tuple[Callable[[Path], None], tuple[Output, ...], object]]
) -> list[Stage]:
    """From each one's `write`, `inputs` and `settings`."""
    return [
        Stage(f"{name}, shard {at} of {len(work)}", step, *each, shard_of=name)
        for at, each in enumerate(work, start=1)
    ]


def execute(stage: Stage, store: StageStore) -> Output:
    started, key = time.perf_counter(), stage.key
    cached = store.holds(key)
    if not cached:
        reuse_freed_memory()
        with warnings.catch_warnings():
            # A stage records its warnings, and the run shows them once at the end.
            warnings.simplefilter("ignore", LinkfitWarning)
            store.build(key, stage.write_checked)
        release_memory()
    return Output(stage.name, key, store.path(key), cached, time.perf_counter() - started)


def write_findings(
    folder: Path, tables: Mapping[str, pd.DataFrame], messages: Iterable[str] = ()
) -> None:
    """Leave rows for results.duckdb, and warnings, where `Output` finds them."""
    (folder / TABLES).mkdir()
    for name, frame in tables.items():
        frame.to_parquet(folder / TABLES / f"{name}.parquet", index=False)
    stored = [as_json(each) for each in dict.fromkeys(messages)]
    (folder / WARNINGS).write_text(json.dumps(stored), encoding="utf-8")

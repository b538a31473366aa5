"""What the DAG needs of whatever runs it, and the runner that needs no server."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Protocol

from linkfit.errors import InputError
from linkfit.flows.pipeline.pace import time_left
from linkfit.flows.pipeline.stages.publish import Findings, Run, publish
from linkfit.flows.pipeline.stages.stage import STEPS, Output, Stage, Step, execute
from linkfit.flows.study.operations import Operations
from linkfit.linkage.compare.threads import SHARDS_AT_ONCE, overlapping
from linkfit.storage.faults import retrying
from linkfit.storage.runs import OutputFolder

Outcome = Output | BaseException


class Progress(Protocol):
    def __call__(self, name: str, status: str, left: str = "") -> None:
        """Told each stage's state: waiting, running, computed, cached or failed.

        After a shard, `left` may say how long the step and the run have left.
        """


@dataclass
class Runner:
    """Runs stages in this process."""

    output: OutputFolder
    progress: Progress = lambda name, status, left="": None
    # How many shares the comparing of pairs is split into.
    partitions: int = 1
    recompute_from: Step | None = None
    finished: list[Output] = field(default_factory=list)

    @contextmanager
    def turn(self, study: Operations, recompute_from: Step | None = None) -> Iterator[None]:
        """Have the output folder alone for one run, and prune it after if the study says to."""
        self.partitions, self.recompute_from = study.partitions, recompute_from
        with self.output.locked(lambda: self.progress("for another run of this study", "waiting")):
            yield
            # An earlier run's damaged results are no reason to fail this one.
            with suppress(InputError):
                if study.keep_stages is not None:
                    for key in self.output.unused_stages(study.keep_stages):
                        self.output.stages.discard(key)

    def attempt(self, stages: Sequence[Stage]) -> list[Outcome]:
        """Run stages that do not depend on each other. One's failure does not stop the rest."""
        self._forget(stages)
        if stages and stages[0].shard_of:
            return self._shards(stages)
        return self._outcomes(stages, [self._start(stage) for stage in stages])

    def _shards(self, stages: Sequence[Stage]) -> list[Outcome]:
        with overlapping([self._start(stage) for stage in stages]) as waits:
            return self._outcomes(stages, waits)

    def _outcomes(
        self, stages: Sequence[Stage], waits: Sequence[Callable[[], Output]]
    ) -> list[Outcome]:
        outcomes: list[Outcome] = []
        started = time.monotonic()
        for stage, wait in zip(stages, waits, strict=True):
            self.progress(stage.name, "running")
            try:
                outcome: Outcome = wait()
            except Exception as error:
                outcome = error
            # Two parts of the DAG may read one file.
            if isinstance(outcome, Output) and all(o.name != stage.name for o in self.finished):
                self.finished.append(outcome)
            outcomes.append(outcome)
            left = _time_left(stage.shard_of, outcomes, len(stages), time.monotonic() - started)
            self.progress(
                stage.name, outcome.status if isinstance(outcome, Output) else "failed", left
            )
        return outcomes

    def all(self, stages: Sequence[Stage]) -> list[Output]:
        outputs = []
        for outcome in self.attempt(stages):
            if isinstance(outcome, BaseException):
                raise outcome
            outputs.append(outcome)
        return outputs

    def one(self, stage: Stage) -> Output:
        return self.all([stage])[0]

    def publish(self, findings: Findings) -> Run:
        return retrying(lambda: publish(findings, self.output))

    def _forget(self, stages: Sequence[Stage]) -> None:
        again = STEPS[STEPS.index(self.recompute_from) :] if self.recompute_from else ()
        for stage in stages:
            if stage.step in again:
                self.output.stages.discard(stage.key)

    def _start(self, stage: Stage) -> Callable[[], Output]:
        """Set a stage going, and return a function that waits for it."""
        return lambda: retrying(lambda: execute(stage, self.output.stages))


def _time_left(step: str | None, outcomes: Sequence[Outcome], stages: int, seconds: float) -> str:
    """At the pace of those that were computed. The rest may not be cached, as those before were."""
    computed = sum(not (isinstance(each, Output) and each.cached) for each in outcomes)
    # Shards run side by side, so the first alone would make the pace seem slower than it is.
    if not step or computed < SHARDS_AT_ONCE or len(outcomes) == stages:
        return ""
    return time_left(step, seconds / computed, len(outcomes), stages)

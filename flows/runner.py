"""What the DAG needs of whatever runs it, and the runner that needs no server."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from linkfit.flows.stages.publish import Findings, Run, publish
from linkfit.flows.stages.stage import Output, Stage, execute
from linkfit.storage.runs import OutputFolder

Outcome = Output | BaseException
# Told each stage's name and how it ended: computed, cached or failed.
Progress = Callable[[str, str], None]


@dataclass
class Runner:
    """Runs stages one after another in this process."""

    output: OutputFolder
    progress: Progress = lambda name, status: None
    # How many shares the comparing of pairs is split into.
    partitions: int = 1
    finished: list[Output] = field(default_factory=list)

    def attempt(self, stages: Sequence[Stage]) -> list[Outcome]:
        """Run stages that do not depend on each other. One's failure does not stop the rest."""
        outcomes = []
        for stage, wait in zip(stages, [self._start(stage) for stage in stages], strict=True):
            self.progress(stage.name, "running")
            try:
                outcome: Outcome = wait()
            except Exception as error:
                outcome = error
            if isinstance(outcome, Output):
                self.finished.append(outcome)
            self.progress(stage.name, outcome.status if isinstance(outcome, Output) else "failed")
            outcomes.append(outcome)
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
        return publish(findings, self.output)

    def _start(self, stage: Stage) -> Callable[[], Output]:
        """Set a stage going, and return a function that waits for it."""
        return lambda: execute(stage, self.output.stages)

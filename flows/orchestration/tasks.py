"""The runner that makes each stage a Prefect task, in this process or on Dask workers."""

import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar
from uuid import UUID

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import StateDetails
from prefect.futures import PrefectFuture
from prefect.states import Completed, Failed
from prefect.task_runners import TaskRunner

from linkfit.errors import LinkfitError
from linkfit.flows.pipeline.redaction import redacted_reason
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.publish import Findings, Run, publish
from linkfit.flows.pipeline.stages.stage import Output, Stage, execute
from linkfit.storage.faults import RETRY_SECONDS, is_passing
from linkfit.storage.stage_store import StageStore

Value = TypeVar("Value")


def failure(error: Exception) -> str:
    """Log a fault and word it. Prefect would log a raised one whole, with any name in it."""
    message = redacted_reason(error)
    expected = isinstance(error, LinkfitError | OSError)
    where = "" if expected else "\n" + "".join(traceback.format_tb(error.__traceback__))
    get_run_logger().error("%s%s", message, where)
    return message


def _may_pass(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(state.data, Exception) and is_passing(state.data)


# Prefect's own cache would return paths to deleted files, so the stage store decides.
@task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(RETRY_SECONDS),
    retry_delay_seconds=list(RETRY_SECONDS),
    retry_condition_fn=_may_pass,
)
def step(work: Callable[[], object]) -> State[Any]:
    try:
        result = work()
    except Exception as error:
        return Failed(message=failure(error), data=error)
    cached = isinstance(result, Output) and result.cached
    return Completed(name="Cached" if cached else "Completed", data=result)


@dataclass(kw_only=True)
class PrefectRunner(Runner):
    workers: TaskRunner[Any] | None
    task_runs: dict[str, UUID | None] = field(default_factory=dict)
    # The stages that no other has taken as an input, from which the UI draws lines to publish.
    last: set[str] = field(default_factory=set)

    def publish(self, findings: Findings) -> Run:
        return self._here("publish", partial(publish, findings, self.output), self.last)

    @property
    def _overlaps(self) -> bool:
        return self.workers is None

    def _start(self, stage: Stage) -> Callable[[], Output]:
        upstream = [each.name for each in stage.inputs]
        self.last = self.last.difference(upstream) | {stage.name}
        if self.workers is None:
            work = partial(execute, stage, self.output.stages)
            return partial(self._here, stage.name, work, upstream)
        work = partial(_on_worker, stage, stage.key, self.output.stages)
        future = self.workers.submit(_named(stage.name), {"work": work}, self._edges(upstream))
        self.task_runs[stage.name] = future.task_run_id
        return partial(_from_worker, stage.name, future)

    def _here(self, name: str, work: Callable[[], Value], upstream: Iterable[str]) -> Value:
        """In the caller's thread, where Ctrl-C and the UI's Cancel can reach it."""
        state: Any = _named(name)(work, return_state=True, wait_for=self._edges(upstream))
        self.task_runs[name] = state.state_details.task_run_id
        result: Value = _unless_failed(state.result(raise_on_failure=False))
        return result

    def _edges(self, upstream: Iterable[str]) -> list[Any]:
        """States and not futures, or Dask would run again whatever a lost worker had finished."""
        return [
            Completed(data=name, state_details=StateDetails(task_run_id=self.task_runs[name]))
            for name in upstream
        ]


def _named(name: str) -> Task[..., Any]:
    # Prefect reads a task run's name as a format string.
    return step.with_options(name=name, task_run_name=name.replace("{", "{{").replace("}", "}}"))


def _on_worker(stage: Stage, key: str, store: StageStore) -> Output:
    if stage.key != key:
        raise LinkfitError(
            "A Dask worker has another version of linkfit or of a library that it computes with. "
            "Install the same versions everywhere, and restart the workers."
        )
    return execute(stage, store)


def _from_worker(name: str, future: PrefectFuture[Any]) -> Output:
    try:
        result: Output | BaseException = future.result(raise_on_failure=False)
    except Exception as error:
        raise LinkfitError(
            f"Dask could not finish the stage {name} ({type(error).__name__}). The scheduler may "
            "have stopped, or the workers lack memory or linkfit. See their logs."
        ) from None
    return _unless_failed(result)


def _unless_failed(result: Value | BaseException) -> Value:
    if isinstance(result, BaseException):
        raise result
    return result

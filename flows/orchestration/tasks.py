"""The runner that makes each stage a Prefect task, in this process or on Dask workers.

The shards of a step are one task. A task for each would cost a tenth as much as the shard itself.
"""

import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import UUID, uuid4

from prefect import State, Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import StateDetails
from prefect.states import Completed, Failed

from linkfit.errors import LinkfitError
from linkfit.flows.pipeline.redaction import redacted_reason
from linkfit.flows.pipeline.runner import Outcome, Runner
from linkfit.flows.pipeline.stages.publish import Findings, Run, publish
from linkfit.flows.pipeline.stages.stage import Output, Stage, execute
from linkfit.linkage.compare.threads import overlapping
from linkfit.storage.faults import RETRY_SECONDS, is_passing
from linkfit.storage.stage_store import StageStore

if TYPE_CHECKING:
    from prefect_dask.task_runners import DaskTaskRunner

Value = TypeVar("Value")
WHERE = "traceback_on_worker"


def failure(error: Exception) -> str:
    """Log a fault and word it. Prefect would log a raised one whole, with any name in it."""
    message = redacted_reason(error)
    expected = isinstance(error, LinkfitError | OSError)
    get_run_logger().error("%s%s", message, "" if expected else _where(error))
    return message


def _where(error: Exception) -> str:
    return vars(error).get(WHERE) or "\n" + "".join(traceback.format_tb(error.__traceback__))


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
    outputs = result if isinstance(result, list) else [result]
    cached = all(isinstance(each, Output) and each.cached for each in outputs)
    return Completed(name="Cached" if cached else "Completed", data=result)


@dataclass(kw_only=True)
class PrefectRunner(Runner):
    workers: "DaskTaskRunner | None"
    task_runs: dict[str, UUID | None] = field(default_factory=dict)
    # The stages that no other has taken as an input, from which the UI draws lines to publish.
    last: set[str] = field(default_factory=set)

    def publish(self, findings: Findings) -> Run:
        return self._here("publish", partial(publish, findings, self.output), self.last)

    def _shards(self, stages: Sequence[Stage]) -> list[Outcome]:
        def work() -> list[Outcome]:
            with self._started(stages) as waits:
                return list(map(_unless_failed, self._outcomes(stages, waits)))

        name = f"{stages[0].shard_of}, in shards"
        try:
            outputs = self._here(name, work, self._upstream(stages))
        except Exception as error:
            return [error] * len(stages)
        self.task_runs |= {stage.name: self.task_runs[name] for stage in stages}
        return outputs

    @contextmanager
    def _started(self, shards: Sequence[Stage]) -> Iterator[Sequence[Callable[[], Output]]]:
        store = self.output.stages
        if self.workers is None:
            with overlapping(partial(execute, stage, store) for stage in shards) as waits:
                yield waits
            return
        client: Any = self.workers.client
        jobs = (partial(_outcome, stage, stage.key, store) for stage in shards)
        futures = [client.submit(job, key=f"linkfit-{uuid4()}") for job in jobs]
        try:
            yield [
                partial(_from_worker, s.name, f.result)
                for s, f in zip(shards, futures, strict=True)
            ]
        finally:
            # After Ctrl-C, the workers must not go on to the shards that are waiting.
            with suppress(Exception):
                client.cancel(futures)

    def _upstream(self, stages: Sequence[Stage]) -> list[str]:
        names = [each.name for stage in stages for each in stage.inputs]
        self.last = self.last.difference(names) | {stage.name for stage in stages}
        return names

    def _start(self, stage: Stage) -> Callable[[], Output]:
        upstream = self._upstream([stage])
        if self.workers is None:
            work = partial(execute, stage, self.output.stages)
            return partial(self._here, stage.name, work, upstream)
        work = partial(_on_worker, stage, stage.key, self.output.stages)
        future = self.workers.submit(_named(stage.name), {"work": work}, self._edges(upstream))
        self.task_runs[stage.name] = future.task_run_id
        return partial(_from_worker, stage.name, partial(future.result, raise_on_failure=False))

    def _here(self, name: str, work: Callable[[], Value], upstream: Iterable[str]) -> Value:
        """In the caller's thread, where Ctrl-C and the UI's Cancel can reach it."""
        state: Any = _named(name)(work, return_state=True, wait_for=self._edges(upstream))
        self.task_runs[name] = state.state_details.task_run_id
        result: Value = _unless_failed(state.result(raise_on_failure=False))
        return result

    def _edges(self, upstream: Iterable[str]) -> list[Any]:
        """States and not futures, or Dask would run again whatever a lost worker had finished."""
        return [
            Completed(data=name, state_details=StateDetails(task_run_id=task_run))
            for task_run, name in {self.task_runs[name]: name for name in upstream}.items()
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


def _outcome(stage: Stage, key: str, store: StageStore) -> Outcome:
    """Dask would log a raised fault whole. Its traceback would not survive the way back."""
    try:
        return _on_worker(stage, key, store)
    except Exception as error:
        vars(error)[WHERE] = _where(error)
        return error


def _from_worker(name: str, wait: Callable[[], Outcome]) -> Output:
    try:
        result = wait()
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

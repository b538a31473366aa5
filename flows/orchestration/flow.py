"""The Prefect flow: the DAG of dag.py, with one task for each stage."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prefect import State, flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.states import Completed, Failed
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import allow_failure, quote

from linkfit.errors import LinkfitError
from linkfit.flows.dag import run_study
from linkfit.flows.runner import Progress, Runner
from linkfit.flows.stages.publish import Findings, Run, publish
from linkfit.flows.stages.stage import Output, Stage, execute
from linkfit.flows.study import load_study
from linkfit.storage.runs import OutputFolder
from linkfit.storage.stage_store import StageStore

# Not a parameter of the flow, because those are stored on the server.
PROGRESS: ContextVar[Progress] = ContextVar("progress", default=lambda name, status: None)


# Prefect's own cache would return paths to deleted files, so the stage store decides.
@task(cache_policy=NO_CACHE, persist_result=False)
def run_stage(stage: Stage, store: StageStore) -> State[Any]:
    try:
        output = execute(stage, store)
    except LinkfitError as error:
        return Failed(message=str(error), data=error)
    return Completed(name="Cached" if output.cached else "Completed", data=output)


@task(name="publish", task_run_name="publish", cache_policy=NO_CACHE, persist_result=False)
def publish_run(findings: Findings, output: OutputFolder) -> Run:
    return publish(findings, output)


@dataclass
class PrefectRunner(Runner):
    futures: dict[str, PrefectFuture[Any]] = field(default_factory=dict)

    def _start(self, stage: Stage) -> Callable[[], Output]:
        named: Any = run_stage.with_options(name=stage.name, task_run_name=stage.name)
        upstream = [self.futures[each.name] for each in stage.inputs]
        future = named.submit(quote(stage), self.output.stages, wait_for=upstream)
        self.futures[stage.name] = future
        return lambda: _output_of(future)

    def publish(self, findings: Findings) -> Run:
        upstream = [allow_failure(future) for future in self.futures.values()]
        publishing: Any = publish_run
        run: Run = publishing(quote(findings), self.output, wait_for=upstream)
        return run


def _output_of(future: PrefectFuture[Any]) -> Output:
    output: Output = future.result()
    return output


# DuckDB and numpy already use every core, and one stage at a time bounds the memory.
@flow(name="linkfit", task_runner=ThreadPoolTaskRunner(max_workers=1), persist_result=False)
def study_flow(study: str, out: str | None = None) -> State[Any]:
    """Link the study's files, fit its analyses, and publish results.duckdb and report.html."""
    try:
        source = load_study(Path(study))
        output = OutputFolder(Path(out) if out else source.default_output)
        run = run_study(source, PrefectRunner(output, PROGRESS.get()))
    except LinkfitError as error:
        return Failed(message=str(error), data=error)
    for warning in run.warnings:
        get_run_logger().warning(warning)
    if run.failures:
        return Failed(message=" ".join(run.failures), data=run)
    return Completed(message=f"Published {run.report}", data=run)

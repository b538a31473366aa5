"""The Prefect flow: the DAG of dag.py. Its parameters are the UI's Custom run form."""

from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect import State, flow, get_run_logger
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.logging import get_logger
from prefect.states import Completed, Failed

from linkfit.errors import InputError
from linkfit.flows.orchestration import artifact_text
from linkfit.flows.orchestration.artifacts import create_artifacts
from linkfit.flows.orchestration.cluster import dask_workers
from linkfit.flows.orchestration.form import require_own_study
from linkfit.flows.orchestration.logs import drop_needless_tracebacks
from linkfit.flows.orchestration.notices import Notifier
from linkfit.flows.orchestration.tasks import PrefectRunner, failure
from linkfit.flows.pipeline.dag import run_study
from linkfit.flows.pipeline.overrides import Overrides
from linkfit.flows.pipeline.runner import Progress
from linkfit.flows.pipeline.stages.publish import Run
from linkfit.flows.pipeline.stages.stage import Step
from linkfit.flows.report.contents import read_contents
from linkfit.flows.study import StudyFile, load_study
from linkfit.flows.study.analyses import Rule
from linkfit.storage.faults import retrying
from linkfit.storage.runs import OutputFolder


@dataclass
class Watcher:
    """A command that follows a run, and does the notifying. It may be told a fault in full."""

    progress: Progress
    outcome: Run | Exception | None = None


# Not a parameter of the flow, because those are stored on the server.
WATCHER: ContextVar[Watcher] = ContextVar("watcher")


def _notify_of_crash(flow: object, flow_run: FlowRun, state: object) -> None:
    """Whatever started the run calls this if the process dies, as for want of memory."""
    given = dict(flow_run.parameters)
    study, out = given.pop("study"), given.pop("out", None)
    if flow_run.deployment_id and not Overrides(**given).names_a_setting:
        require_own_study(flow_run, study, out)
        notifier = Notifier.of_file(Path(study), get_logger().warning, Path(out) if out else None)
        notifier.failed(["The run's process was ended, perhaps for want of memory."])


@flow(name="linkfit", persist_result=False, on_crashed=[_notify_of_crash])
def study_flow(
    study: str,
    analyses: list[str] | None = None,
    rule: Rule | None = None,
    k: float | None = None,
    min_probability: float | None = None,
    recompute_from: Step | None = None,
    accept_changes: bool = False,
    out: str | None = None,
    threshold: float | None = None,
) -> State[Any]:
    """Link the study's files, fit its analyses, and publish results.duckdb and report.html.

    Args:
        study: The study file, which each run reads afresh.
        analyses: Fit only these, and any that they take their links from.
        rule: The threshold rule of every treatment effect.
        k: How far the rule etsr lets the estimate move, in standard errors.
        min_probability: Models use the links above this probability.
        recompute_from: Redo this step and the later ones, though nothing has changed.
        accept_changes: Skip the gates on change since the latest good run.
        out: The output folder, in place of the study's.
        threshold: The lowest score that the rule fixed accepts.
    """
    overrides = Overrides(
        analyses, rule, k, min_probability, recompute_from, accept_changes, threshold
    )
    # Dask pickles the flow's own function whole, and could not pickle WATCHER with it.
    return _watched_run(study, out, overrides)


def _watched_run(study: str, out: str | None, overrides: Overrides) -> State[Any]:
    try:
        require_own_study(_this_run(), study, out)
    except InputError as error:
        return Failed(message=failure(error))
    folder, watcher = Path(out) if out else None, WATCHER.get(None)
    try:
        outcome: Run | Exception = _run(Path(study), folder, overrides, watcher)
    except Exception as error:
        outcome = error
    if watcher:
        watcher.outcome = outcome
    elif not (outcome.custom if isinstance(outcome, Run) else overrides.names_a_setting):
        Notifier.of_file(Path(study), get_run_logger().warning, folder).after(outcome)
    if isinstance(outcome, Exception):
        return Failed(message=failure(outcome))
    if outcome.failures:
        return Failed(message=" ".join([*outcome.recorded_failures, f"See {outcome.report}"]))
    return Completed(message=f"Published {outcome.report}")


def _this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run


def _run(study: Path, out: Path | None, overrides: Overrides, watcher: Watcher | None) -> Run:
    source = retrying(lambda: load_study(study))
    output = OutputFolder(out or source.default_output)
    with dask_workers(source.study.dask, output) as workers:
        progress = watcher.progress if watcher else _log_progress
        run = run_study(source, PrefectRunner(output, progress, workers=workers), overrides)
    _announce(source, run)
    return run


def _announce(source: StudyFile, run: Run) -> None:
    try:
        contents = read_contents(run.database)
        for warning in artifact_text.warnings(contents):
            get_run_logger().warning(warning)
        create_artifacts(source, run, contents)
    except Exception as error:
        # The results are published, and a missing picture of them does not undo that.
        failure(error)


def _log_progress(name: str, status: str, left: str = "") -> None:
    if status == "waiting":
        get_run_logger().info("Waiting %s.", name)
    elif left:
        get_run_logger().info("After %s: %s.", name, left)


drop_needless_tracebacks()

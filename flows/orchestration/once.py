"""Run the flow once from the command line."""

import logging
from pathlib import Path

from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker, PrefectConsoleHandler
from prefect.settings import get_current_settings

from linkfit.errors import InputError
from linkfit.flows.orchestration.flow import PROGRESS, study_flow
from linkfit.flows.runner import Progress
from linkfit.flows.stages.publish import Run


def run_once(study: Path, out: Path, progress: Progress) -> Run:
    """On the server that PREFECT_API_URL names, or else on a temporary one."""
    _silence_console()
    _require_server()
    PROGRESS.set(progress)
    try:
        state = study_flow(str(study), str(out), return_state=True)
    finally:
        # Leaving while these still hold records would lose them, and print tracebacks.
        EventsWorker.drain_all()
        APILogWorker.drain_all()
    outcome = state.result(raise_on_failure=False)
    if isinstance(outcome, Run):
        return outcome
    raise outcome if isinstance(outcome, BaseException) else RuntimeError(state.message)


def _require_server() -> None:
    url = get_current_settings().api.url
    if not url:
        return
    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
    if error is not None:
        raise InputError(
            f"The Prefect server at {url} does not answer ({error}). Start it, unset "
            "PREFECT_API_URL to use a temporary server, or add --direct to use none."
        )


def _silence_console() -> None:
    """The command shows its own progress. Prefect's log still goes to the server."""
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    for handler in (h for logger in loggers for h in getattr(logger, "handlers", [])):
        if isinstance(handler, PrefectConsoleHandler):
            handler.setLevel(logging.CRITICAL)

"""Serve studies on their schedules until told to stop."""

import asyncio
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect.runner import Runner
from prefect.settings import get_current_settings

from linkfit.errors import InputError, LinkfitError
from linkfit.flows.orchestration import LOOPBACK
from linkfit.flows.orchestration.deployments import deployment_of, require_distinct, set_form
from linkfit.flows.orchestration.naming import deployment_name, schedule_of
from linkfit.flows.orchestration.recovery import crash_orphans, skip_missed_runs
from linkfit.flows.orchestration.server import Server, prefect_server, server_log
from linkfit.flows.study import StudyFile, load_study

Say = Callable[[str], None]


@dataclass
class Served:
    source: StudyFile
    deployment_id: UUID
    # The last fault met in the study file, so that it is said once.
    fault: str = ""


def serve_studies(sources: Sequence[StudyFile], port: int, say: Say) -> None:
    require_distinct(sources)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        for source in sources:
            stack.enter_context(_served_only_here(source))
        server = stack.enter_context(prefect_server(port))
        # Pausing on shutdown would drop the runs that fall due meanwhile, and none would catch up.
        runner = Runner(name="linkfit", pause_on_shutdown=False)
        served = [_take_over(source, runner, say) for source in sources]
        ui = get_current_settings().ui_url if server is None else f"http://{LOOPBACK}:{port}"
        say(f"The UI is at {ui}. Ctrl-C stops serving.")
        asyncio.run(_serve(runner, served, server, say))
    say("Stopped.")


@contextmanager
def _served_only_here(source: StudyFile) -> Iterator[None]:
    """A second process would take the first one's live runs for orphans."""
    source.default_output.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(source.default_output / ".serve.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another `linkfit serve` is already serving {source.path}.") from None
    with held:
        yield


def _take_over(source: StudyFile, runner: Runner, say: Say) -> Served:
    served = Served(source, _register(source, runner, say))
    if orphans := crash_orphans(served.deployment_id):
        say(f"Runs left unfinished, now marked as crashed: {orphans}.")
    _catch_up_once(served, say)
    return served


def _register(source: StudyFile, runner: Runner, say: Say) -> UUID:
    deployment_id = runner.add_deployment(deployment_of(source))
    assert isinstance(deployment_id, UUID)
    set_form(deployment_id, source)
    say(schedule_of(source))
    return deployment_id


def _catch_up_once(served: Served, say: Say) -> None:
    keep = 1 if served.source.study.schedule else 0
    if skipped := skip_missed_runs(served.deployment_id, keep=keep):
        say(f"Missed runs of {deployment_name(served.source)} that are skipped: {skipped}.")


async def _serve(runner: Runner, served: list[Served], server: Server | None, say: Say) -> None:
    polling = asyncio.create_task(runner.start())
    # Ctrl-C takes the path of SIGTERM, on which the runner first ends the runs in progress.
    signal.signal(signal.SIGINT, runner.handle_sigterm)
    while not (await asyncio.wait([polling], timeout=runner.query_seconds))[0]:
        if server and server.poll() is not None:
            raise LinkfitError(f"Prefect's server stopped. See {server_log()}.")
        for each in served:
            await asyncio.to_thread(_look_after, each, runner, say)
    polling.result()


def _look_after(served: Served, runner: Runner, say: Say) -> None:
    """Follow edits to the schedule and the analyses, and let no backlog of runs build up."""
    try:
        _catch_up_once(served, say)
        source = load_study(served.source.path)
        if source.text != served.source.text:
            served.deployment_id, served.source = _register(source, runner, say), source
        served.fault = ""
    except (InputError, OSError, httpx.HTTPError) as error:
        if str(error) != served.fault:
            say(f"{error}\nThe schedule stays as it was.")
        served.fault = str(error)

"""Connect to the Dask scheduler that a study names, and check that its workers can do the job."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from prefect.context import SettingsContext, get_settings_context
from prefect.settings import Settings, get_current_settings

from linkfit.errors import InputError, LinkfitError
from linkfit.flows.orchestration.contact import api_fault
from linkfit.flows.study.operations import Dask
from linkfit.storage.publishing import draft_folder
from linkfit.storage.runs import OutputFolder

if TYPE_CHECKING:
    from prefect_dask.task_runners import DaskTaskRunner

SECONDS_FOR_A_WORKER = 120


@contextmanager
def dask_workers(dask: Dask | None, output: OutputFolder) -> Iterator["DaskTaskRunner | None"]:
    if dask is None:
        yield None
        return
    try:
        from distributed.exceptions import WorkerStartTimeoutError
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError("[dask] needs linkfit's dask extra: pip install '.[dask]'.") from None
    with DaskTaskRunner(address=dask.scheduler) as workers:
        try:
            workers.client.wait_for_workers(1, timeout=SECONDS_FOR_A_WORKER)
        except ValueError as error:
            raise InputError(f"dask.scheduler is not an address: {error}") from None
        except (OSError, WorkerStartTimeoutError):
            raise LinkfitError(
                f"The Dask scheduler at {dask.scheduler} does not answer, or has no workers. "
                "Start it, or add --direct to run on this machine."
            ) from None
        with draft_folder(output.stages.root) as marker:
            faults = workers.client.run(_worker_fault, marker, get_current_settings())
        for worker, fault in faults.items():
            if fault:
                raise LinkfitError(f"The Dask worker at {worker} {fault}")
        yield workers


def _worker_fault(marker: Path, settings: Settings) -> str | None:
    try:
        (marker / "seen").touch()
    except OSError:
        return (
            f"cannot write to {marker.parent}. Every worker needs the study's folders at the "
            "same paths, and must run as the same user."
        )
    with SettingsContext(profile=get_settings_context().profile, settings=settings):
        if api_fault():
            return (
                f"cannot reach the Prefect server at {settings.api.url}. Set PREFECT_API_URL to "
                "a server that every worker can reach."
            )
    return None

"""Put a deployment's runs in order after a power cut or other downtime."""

from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import State
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Cancelled, Crashed


def crash_orphans(deployment_id: UUID) -> int:
    """Call it before serving. A run left as Running keeps the deployment's one slot for ever."""
    orphans = _runs(deployment_id, state={"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}})
    for run in orphans:
        _force(run, Crashed(message="linkfit serve stopped during this run. Retry resumes it."))
    return len(orphans)


def skip_missed_runs(deployment_id: UUID, *, keep: int) -> int:
    """Cancel all but the newest `keep`, since each would read the same files.

    Runs that someone started or retried are left alone.
    """
    overdue = _runs(
        deployment_id,
        state={"name": {"any_": ["Scheduled", "Late", "AwaitingConcurrencySlot"]}},
        expected_start_time={"before_": datetime.now(UTC)},
    )
    missed = [run for run in overdue if run.auto_scheduled and not run.run_count]
    for run in missed[keep:]:
        _force(run, Cancelled(name="Skipped", message="Missed. One run catches up for all."))
    return len(missed[keep:])


def _runs(deployment_id: UUID, **conditions: object) -> list[FlowRun]:
    """The newest first."""
    runs: list[FlowRun] = []
    with get_client(sync_client=True) as client:
        while page := client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}}),
            flow_run_filter=FlowRunFilter.model_validate(conditions),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            offset=len(runs),
        ):
            runs += page
    return runs


def _force(run: FlowRun, state: State[Any]) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, state, force=True)

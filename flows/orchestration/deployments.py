"""Register a study with a Prefect server: its schedule, and its Custom run form."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from linkfit.errors import InputError, suggestion
from linkfit.flows.orchestration import NO_TELEMETRY
from linkfit.flows.orchestration.flow import study_flow
from linkfit.flows.orchestration.markdown import plain
from linkfit.flows.orchestration.naming import deployment_name
from linkfit.flows.orchestration.server import require_server
from linkfit.flows.study import StudyFile

# Where a field's own name would not do as its label.
TITLES = {"rule": "Threshold rule", "k": "k", "min_probability": "Minimum probability"}


def require_distinct(sources: Sequence[StudyFile]) -> None:
    for what, of in (("name", deployment_name), ("output folder", lambda s: s.default_output)):
        for value, studies in Counter(map(of, sources)).items():
            if studies > 1:
                raise InputError(f"Two of these studies have the {what} {value}. Change one.")


def deploy_to_pool(sources: Sequence[StudyFile], work_pool: str) -> None:
    require_distinct(sources)
    require_server()
    with get_client(sync_client=True) as client:
        pools = [pool.name for pool in client.read_work_pools()]
    if work_pool not in pools:
        hint = suggestion(work_pool, pools) or "Make one with `prefect work-pool create`."
        raise InputError(f'The Prefect server has no work pool "{work_pool}". {hint}')
    for source in sources:
        deployment_id: Any = deployment_of(source, work_pool).apply()
        set_form(deployment_id, source)


def deployment_of(source: StudyFile, work_pool: str | None = None) -> RunnerDeployment:
    _require_name_free(source)
    study = source.study
    try:
        schedules = [Cron(study.schedule, timezone=study.timezone)] if study.schedule else []
    except ValueError as error:
        raise InputError(f"{source.path.name}, schedule: Prefect refuses it. {error}") from None
    return RunnerDeployment.from_flow(
        study_flow,
        name=deployment_name(source),
        description=plain(f"The study {source.path}. Results go to {source.default_output}."),
        schedules=schedules,
        parameters={"study": str(source.path)},
        concurrency_limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
        work_pool_name=work_pool,
        job_variables={"env": NO_TELEMETRY} if work_pool else None,
    )


def set_form(deployment_id: UUID, source: StudyFile) -> None:
    update = DeploymentUpdate(parameter_openapi_schema=form(source))
    with get_client(sync_client=True) as client:
        client.update_deployment(deployment_id, update)


def form(source: StudyFile) -> dict[str, Any]:
    """The flow's parameters, narrowed to this study. The server refuses what does not fit."""
    schema = study_flow.parameters.model_dump_for_openapi()
    fields = {name: _optional(name, field) for name, field in schema["properties"].items()}
    fields["study"]["enum"] = [str(source.path)]
    fields["k"] |= {"minimum": 0}
    fields["min_probability"] |= {"minimum": 0, "exclusiveMaximum": 1}
    fields["analyses"]["items"] = {
        "type": "string",
        "enum": [a.name for a in source.study.analyses],
    }
    del fields["out"]
    if not source.study.analyses:
        del fields["analyses"]
    return schema | {"properties": fields, "additionalProperties": False}


def _optional(name: str, field: dict[str, Any]) -> dict[str, Any]:
    """One input that may stay empty, in place of the UI's two tabs for "a value or None"."""
    title = TITLES.get(name, name.replace("_", " ").capitalize())
    if "anyOf" not in field:
        return field | {"title": title}
    rest = {key: value for key, value in field.items() if key not in ("anyOf", "default")}
    return {**rest, **field["anyOf"][0], "title": title}


def _require_name_free(source: StudyFile) -> None:
    name = deployment_name(source)
    with get_client(sync_client=True) as client:
        try:
            other = client.read_deployment_by_name(f"{study_flow.name}/{name}").parameters
        except ObjectNotFound:
            return
    path = Path(other.get("study", source.path))
    if path.exists() and not path.samefile(source.path):
        raise InputError(
            f"The Prefect server already runs {path} under the name {name}. "
            f"Rename {source.path.name}, or delete that deployment in the UI."
        )

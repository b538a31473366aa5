"""The keys of a study file that say when and where it runs, and when a run counts as failed."""

from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from linkfit.errors import suggestion

CRON_FIELDS = ("minute", "hour", "day of month", "month", "day of week")
CRON_HINT = f'Give {", ".join(CRON_FIELDS)}, such as "0 6 * * 1" for Mondays at 06:00.'


def _cron(text: str) -> str:
    fields = text.split()
    if len(fields) != len(CRON_FIELDS):
        raise ValueError(f'"{text}" is not a cron schedule of five fields. {CRON_HINT}')
    try:
        CronSim(text, datetime.now())
    except CronSimError as error:
        reason = str(error).lower()
        raise ValueError(f'"{text}" is not a cron schedule: {reason}. {CRON_HINT}') from None
    return " ".join(fields)


def _time_zone(name: str) -> str:
    known = available_timezones() - {"localtime"}
    if name not in known:
        raise ValueError(f'unknown time zone "{name}". {suggestion(name, sorted(known))}')
    return name


Share = Annotated[float, Field(ge=0, le=1)]
Limit = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Gates(BaseModel):
    """Limits past which a run fails. history/gates.py measures each."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    min_link_rate: Share | None = None
    max_false_share: Share | None = None
    max_records_change: Limit | None = None
    max_link_rate_change: Share | None = None
    max_links_lost: Share | None = None
    max_estimate_shift: Limit | None = None


class Dask(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    scheduler: Annotated[str, Field(min_length=1)]
    # Not the number of workers, or a cluster that grew or shrank would relink.
    partitions: Annotated[int, Field(ge=1, le=10_000)] = 8


class Operations(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    schedule: Annotated[str, AfterValidator(_cron)] | None = None
    timezone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    output: Path | None = None
    keep_stages: Annotated[int, Field(ge=0)] | None = None
    gates: Gates = Gates()
    dask: Dask | None = None

    @property
    def partitions(self) -> int:
        return self.dask.partitions if self.dask else 1

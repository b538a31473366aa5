"""The keys of a study file that say when and where it runs."""

from pydantic import BaseModel, ConfigDict


class Operations(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    schedule: str | None = None
    timezone: str | None = None

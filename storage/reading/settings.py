"""How to read one file."""

from pydantic import BaseModel, ConfigDict


class ReadSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    id: str | None = None
    missing: list[str] = []

"""The keys of a [[links]] entry that govern blocks, λ and pools."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from linkfit.analysis.quality import BANDS

Probability = Annotated[float, Field(gt=0, lt=1)]


class QualitySettings(BaseModel):
    """The arguments of LinkedData.from_links."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    min_probability: Annotated[float, Field(ge=0, lt=1)] = 0.5
    pool_on: list[str] | None = None
    block_by: str | None = None
    bands: list[Probability] = list(BANDS)
    rate_from: Literal["both", "scores", "audit"] = "both"
    errors_within: Literal["pools", "blocks"] = "pools"
    rates: dict[str, Annotated[float, Field(gt=0, le=1)]] | None = None

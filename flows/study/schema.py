"""The keys of a study file. Each analysis's keys are in analyses.py."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from linkfit.analysis.quality import BANDS
from linkfit.errors import suggestion
from linkfit.flows.study.analyses import Analysis, Name, TreatmentEffect
from linkfit.linkage import LinkSettings
from linkfit.storage.reading import ReadSettings

Probability = Annotated[float, Field(gt=0, lt=1)]


class File(ReadSettings):
    path: Path


class QualitySettings(BaseModel):
    """The arguments of LinkedData.from_links."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    min_probability: Annotated[float, Field(ge=0, lt=1)] = 0.5
    pool_on: list[str] | None = None
    block_by: str | None = None
    bands: list[Probability] = list(BANDS)
    rate_from: Literal["both", "scores", "audit"] = "both"
    rates: dict[str, Annotated[float, Field(gt=0, le=1)]] | None = None


class Link(LinkSettings, QualitySettings):
    left: str
    right: str
    audit: Path | None = None

    def part(self, settings: type[BaseModel]) -> dict[str, object]:
        """The keys of one base class, which are all that one stage depends on."""
        return self.model_dump(include=set(settings.model_fields))

    @model_validator(mode="after")
    def _check_quality(self) -> Self:
        if self.rate_from == "audit" and self.audit is None:
            raise ValueError('rate_from = "audit" needs `audit`, the path of the labels.')
        compared = self.compare.get(self.block_by or "")
        if compared and compared.kind in ("name", "date"):
            raise ValueError(
                f'block_by cannot be "{self.block_by}": blocks are named in the results, '
                "which hold no names or birth dates."
            )
        return self


class Study(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    note: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    files: Annotated[dict[Name, File], Field(min_length=1)]
    links: Annotated[list[Link], Field(min_length=1, max_length=1)]
    analyses: list[Analysis] = []

    @property
    def left(self) -> str:
        return self.links[0].left

    @property
    def file_names(self) -> list[str]:
        """The files in use, the left one first."""
        return [self.left, *(link.right for link in self.links)]

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        for at, link in enumerate(self.links):
            for side, name in (("left", link.left), ("right", link.right)):
                if name not in self.files:
                    hint = suggestion(name, self.files)
                    raise ValueError(f'links[{at}].{side}: no file "{name}" in [files]. {hint}')
                if self.files[name].id is None:
                    raise ValueError(f"files.{name}.id: name the column that holds record IDs.")
            if link.left == link.right:
                raise ValueError(f"links[{at}]: left and right must be different files.")
        return self

    @model_validator(mode="after")
    def _check_analyses(self) -> Self:
        names = Counter(analysis.name for analysis in self.analyses)
        effects = [each.name for each in self.analyses if isinstance(each, TreatmentEffect)]
        for at, analysis in enumerate(self.analyses):
            if names[analysis.name] > 1:
                raise ValueError(f'analyses[{at}].name: "{analysis.name}" is used twice.')
            if analysis.depends_on not in (None, *effects):
                raise ValueError(
                    f'analyses[{at}].links_from: no treatment_effect named "{analysis.depends_on}"'
                    f". {suggestion(str(analysis.depends_on), effects)}"
                )
        return self

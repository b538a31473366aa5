"""The keys of a study file. Each analysis's keys are in analyses.py."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from linkfit.errors import suggestion
from linkfit.flows.study.analyses import Analysis, Name, TreatmentEffect
from linkfit.flows.study.links import Link
from linkfit.flows.study.operations import Operations
from linkfit.storage.reading import ReadSettings


class File(ReadSettings):
    path: Path


class Study(Operations):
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

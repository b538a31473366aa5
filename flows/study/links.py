"""A [[links]] entry of a study file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pydantic import BaseModel, model_validator

from linkfit.analysis.pools import pool_column
from linkfit.flows.study.quality import QualitySettings
from linkfit.linkage import LinkSettings


class Link(LinkSettings, QualitySettings):
    left: str
    right: str
    audit: Path | None = None

    def part(self, settings: type[BaseModel]) -> dict[str, object]:
        """The keys of one base class, which are all that one stage depends on."""
        return self.model_dump(include=set(settings.model_fields))

    def needed_columns(self) -> Iterator[tuple[str, str, str]]:
        """Each column that this entry names: the key that names it, its file, and the column."""
        for column in self.left_columns():
            yield "compare" if column in self.compare else "block_on", self.left, column
        for column in self.right_columns():
            yield "compare" if column in self.right_kinds() else "block_on", self.right, column
        for field in self.pool_on or []:
            yield "pool_on", self.right, pool_column(field)
        if self.block_by:
            yield "block_by", self.left, self.block_by

    @model_validator(mode="after")
    def _check_quality(self) -> Self:
        compared = self.compare.get(self.block_by or "")
        if compared and compared.kind in ("name", "date"):
            raise ValueError(
                f'block_by cannot be "{self.block_by}": blocks are named in the results, '
                "which hold no names or birth dates."
            )
        return self

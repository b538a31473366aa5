"""The stages that link two files: prepare, compare, score."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from linkfit.flows.stages.read import load_table
from linkfit.flows.stages.stage import Output, Stage, write_findings
from linkfit.flows.study.links import Link
from linkfit.linkage import LinkSettings, stages

CODE = ("linkage", "flows/stages/link.py")


@dataclass(frozen=True)
class Linking:
    """One [[links]] entry, with its two files read."""

    link: Link
    left: Output
    right: Output
    ids: tuple[str, str]
    seed: int

    def identifiers(self) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """The columns that the linkage needs of each file, and warnings about their values."""
        frames, doubts = [], []
        needed = self.link.left_columns(), self.link.right_columns()
        for read, id_column, columns, dates in zip(
            (self.left, self.right), self.ids, needed, self.link.date_columns(), strict=True
        ):
            names = [id_column, *columns]
            table = load_table(read, names)
            frames.append(
                pd.DataFrame({n: (table.dates if n in dates else table.text)(n) for n in names})
            )
            doubts += table.warnings
        return frames[0], frames[1], doubts

    def prepare_stage(self) -> Stage:
        settings = [self.link.part(LinkSettings), self.ids, self.seed]
        name = f"prepare {self.link.left} and {self.link.right}"
        return Stage(name, "link", self._prepare, (self.left, self.right), settings, CODE)

    def _prepare(self, folder: Path) -> None:
        left, right, doubts = self.identifiers()
        stages.prepare(left, right, self.ids, self.link, folder, seed=self.seed)
        write_findings(folder, {}, doubts)

    def compare_stages(self, prepared: Output, parts: int) -> list[Stage]:
        name = f"compare {self.link.left} with {self.link.right}"
        return [
            Stage(
                name=f"{name}, part {part + 1} of {parts}" if parts > 1 else name,
                step="link",
                write=partial(stages.compare_partition, prepared.folder, self.link, part, parts),
                inputs=(prepared,),
                settings=[part, parts],
                code=CODE,
            )
            for part in range(parts)
        ]

    def score_stage(self, prepared: Output, compared: Sequence[Output]) -> Stage:
        write = partial(self._score, prepared.folder, [part.folder for part in compared])
        name = f"score links to {self.link.right}"
        return Stage(name, "link", write, (prepared, *compared), None, CODE)

    def _score(self, prepared: Path, compared: list[Path], folder: Path) -> None:
        stages.score(prepared, compared, self.link, folder)
        linkage = stages.load(folder)
        tables = {"match_weights": linkage.weights, "blocking_rules": linkage.rules}
        named = {name: frame.assign(linkage=self.link.right) for name, frame in tables.items()}
        write_findings(folder, named, linkage.warnings)

"""The stage that fits one analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from linkfit.analysis import LinkedData, weight_for_missed_links
from linkfit.analysis.models.dispatch import UNUSED
from linkfit.errors import FitError, Message, code_of
from linkfit.flows.pipeline.stages.cells import load_columns, load_table
from linkfit.flows.pipeline.stages.linked import (
    AlreadyLinked,
    Linkages,
    Source,
    Variables,
    load_frame,
    uses,
)
from linkfit.flows.pipeline.stages.stage import Output, Stage, write_findings
from linkfit.flows.pipeline.stages.write_up import WriteUp
from linkfit.flows.study.analysis_base import AnalysisBase, Context

LINK_IDS = ("left_id", "right_id")
SELECTED = "selected.npy"


@dataclass(frozen=True)
class Fitting:
    analysis: AnalysisBase
    variables: Variables
    source: Source
    seed: int
    # The stages that found λ, the analysis whose rule chose the links, and the side files.
    quality: tuple[Output, ...]
    chooser: Output | None
    side_files: Mapping[str, Output]
    # Of the keys that no method of the study reads, which one fit cannot know.
    unused: tuple[str, ...] = ()

    def stage(self) -> Stage:
        chooser = [self.chooser] if self.chooser else []
        joint = self.source.joint if isinstance(self.source, Linkages) else None
        return Stage(
            name=f"fit {self.analysis.name}",
            step="analyses",
            write=self._fit,
            inputs=(*self.quality, *chooser, *self.side_files.values()),
            settings=[self.analysis.model_dump(), self.seed, joint, self.unused],
        )

    def _fit(self, folder: Path) -> None:
        analysis, variables = self.analysis, self.variables
        data, warnings = self.source.load(variables)
        if self.chooser:
            data = self._chosen(data, self.chooser)
            warnings.append(
                Message(
                    "threshold-chosen",
                    f'These are the links that "{analysis.depends_on}" chose by looking at '
                    "outcomes. The intervals ignore that "
                    "choice, and so may be too narrow.",
                )
            )
        if analysis.weight_by:
            data = weight_for_missed_links(data, analysis.weight_by)
        frames = {name: self._side_frame(read, variables) for name, read in self.side_files.items()}
        context = Context(self.seed, frames)
        fit = analysis.fit(data, context)
        if fit.selected is not None:
            np.save(folder / SELECTED, fit.selected)
        write_up = WriteUp(analysis, data, context, fit)
        tables = {
            name: rows.assign(analysis=analysis.name)
            for name, rows in write_up.tables(self._ids).items()
        }
        found = [*fit.headline.warnings, *fit.warnings, *write_up.warnings]
        warnings += [*(each for each in found if code_of(each) != UNUSED), *self.unused]
        # What concerns the links themselves is said once, by the stage that found λ.
        said = {message for output in self.quality for message in output.warnings()}
        write_findings(folder, tables, [message for message in warnings if message not in said])

    @property
    def _ids(self) -> tuple[str, str]:
        if isinstance(self.source, AlreadyLinked):
            return str(self.source.id), str(self.source.id)
        return self.source.each[0].linking.ids

    def _chosen(self, data: LinkedData, chooser: Output) -> LinkedData:
        if not (chooser.folder / SELECTED).exists():
            raise FitError(f'"{self.analysis.depends_on}" has no threshold to take links from.')
        return data.select(np.load(chooser.folder / SELECTED))

    def _side_frame(self, read: Output, variables: Variables) -> pd.DataFrame:
        """Whichever of the model's and the error model's columns the file has; or its links."""
        if not isinstance(self.source, AlreadyLinked):
            table = load_table(read, LINK_IDS)
            return pd.DataFrame({name: table.ids(name) for name in LINK_IDS})
        has, id_column = load_columns(read).find, self.source.id
        wanted = uses(self.source.errors.columns()) | {
            p.column: use for p, use in variables.items()
        }
        wanted = {name: kind for name, kind in wanted.items() if has(name)}
        return load_frame(read, wanted, {}, id_column if id_column and has(id_column) else None)[0]

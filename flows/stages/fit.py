"""The stage that fits one analysis."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from linkfit.analysis import Result
from linkfit.flows.stages.linked import ScoredLinks, Variables
from linkfit.flows.stages.stage import Output, Stage, write_findings
from linkfit.flows.study.analyses import AnalysisBase, Fit
from linkfit.flows.study.columns import Headers, place_of

SELECTED = "selected.npy"
CODE = ("analysis", "flows/stages/linked.py", "flows/stages/fit.py", "flows/study")


def fit_stage(
    analysis: AnalysisBase,
    headers: Headers,
    source: ScoredLinks,
    quality: Output,
    chooser: Output | None,
) -> Stage:
    """`chooser` is the analysis whose threshold rule chose the links, if there is one."""
    sides = [side for _, side in analysis.sides()]
    categories = {name for side in sides for name in side.categorical}
    variables = {place_of(n, headers): n in categories for side in sides for n in side.columns}
    return Stage(
        name=f"fit {analysis.name}",
        step="analyses",
        write=partial(_fit, analysis, variables, source, chooser),
        inputs=(quality, chooser) if chooser else (quality,),
        settings=analysis.model_dump(),
        code=CODE,
    )


def _fit(
    analysis: AnalysisBase,
    variables: Variables,
    source: ScoredLinks,
    chooser: Output | None,
    folder: Path,
) -> None:
    data, doubts = source.load(variables)
    if chooser:
        data = data.select(np.load(chooser.folder / SELECTED))
    fit = analysis.fit(data, source.linking.seed)
    if fit.selected is not None:
        np.save(folder / SELECTED, fit.selected)
    tables = {**fit.tables, "estimates": _estimates(fit), "analyses": _overview(analysis, fit)}
    named = {name: frame.assign(analysis=analysis.name) for name, frame in tables.items()}
    write_findings(folder, named, [*doubts, *fit.headline.warnings])


def _estimates(fit: Fit) -> pd.DataFrame:
    def rows(result: Result) -> pd.DataFrame:
        table = result.table().join(result.variance_split().add_suffix("_variance"))
        return table.reset_index(names="term").assign(
            method=result.method, n=result.nobs, headline=result is fit.headline
        )

    return pd.concat(map(rows, [fit.headline, *fit.beside]), ignore_index=True)


def _overview(analysis: AnalysisBase, fit: Fit) -> pd.DataFrame:
    result = fit.headline
    return described(analysis).assign(method=result.method, n=result.nobs, dropped=result.dropped)


def described(analysis: AnalysisBase) -> pd.DataFrame:
    """The row of the `analyses` table that an analysis has whether or not it could be fitted."""
    row = {"analysis": analysis.name, "model": analysis.model, "formula": analysis.description}
    return pd.DataFrame([row])

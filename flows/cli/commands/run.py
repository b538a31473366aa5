"""linkfit run"""

from collections.abc import Mapping
from pathlib import Path

import typer

from linkfit.flows.cli.options import Direct, Json, Out, StudyPath


def run(study: StudyPath, out: Out = None, json: Json = False, direct: Direct = False) -> None:
    """Link the study's files, fit its analyses, and write results.duckdb and report.html."""
    run_and_show(study, out, json=json, direct=direct)


def run_and_show(
    study: Path,
    out: Path | None,
    *,
    json: bool,
    direct: bool,
    truth: Mapping[str, Mapping[str, float]] | None = None,
) -> None:
    from linkfit.flows.cli import display
    from linkfit.flows.dag import run_study
    from linkfit.flows.runner import Runner
    from linkfit.flows.study import check_columns, load_study
    from linkfit.storage.runs import OutputFolder

    source = load_study(study)
    # Before a server starts, so that a typing error costs no wait.
    check_columns(source)
    folder = out.absolute() if out else source.default_output
    with display.progress() as progress:
        if direct:
            finished = run_study(source, Runner(OutputFolder(folder), progress))
        else:
            progress("start Prefect", "running")
            from linkfit.flows.orchestration.once import run_once

            finished = run_once(source.path, folder, progress)
    if json:
        display.show_json(finished)
    else:
        display.show_run(finished, truth)
    display.show_failures(finished)
    if finished.failures:
        raise typer.Exit(2 if finished.input_at_fault else 1)

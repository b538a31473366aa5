"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).")]
StudyPaths = Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Study files (TOML).")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The folder for results and stage files.",
        show_default="linkfit-output/NAME beside the study",
    ),
]
Direct = Annotated[bool, typer.Option("--direct", help="Run with no Prefect server.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and logs to stderr.")]
RunId = Annotated[
    str | None,
    typer.Option(
        "--run", metavar="RUN", help="A run's ID, or its start.", show_default="the latest good run"
    ),
]

"""linkfit serve"""

from contextlib import suppress
from functools import partial
from typing import Annotated

import typer

from linkfit.flows.cli.options import StudyPaths

Port = Annotated[int, typer.Option(min=1, max=65535, help="The UI's port on 127.0.0.1.")]


def serve(studies: StudyPaths, port: Port = 4200) -> None:
    """Run studies on their schedules, with Prefect's UI. PREFECT_API_URL names a server to use."""
    from linkfit.flows.study import load_study

    sources = [load_study(study) for study in studies]
    # Ctrl-C is how serving is meant to end.
    with suppress(KeyboardInterrupt):
        from linkfit.flows.orchestration.serving import serve_studies

        serve_studies(sources, port, partial(print, flush=True))

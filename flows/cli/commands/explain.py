"""linkfit explain"""

from typing import Annotated

import typer

from linkfit.flows.cli.options import Out, StudyPath

LeftId = Annotated[
    str, typer.Argument(metavar="LEFT_ID", help="A record or person of the left file.")
]
RightId = Annotated[
    str | None,
    typer.Argument(
        metavar="[RIGHT_ID]", help="One of the right file.", show_default="its best partner"
    ),
]
Right = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="In a three-file study, the linked file.", show_default="the first"
    ),
]


def explain(
    study: StudyPath, left_id: LeftId, right_id: RightId = None, link: Right = None, out: Out = None
) -> None:
    """Show field by field why a pair was linked or not. This prints names and birth dates."""
    import pandas as pd

    from linkfit.errors import InputError
    from linkfit.flows.cli import display
    from linkfit.flows.pipeline.dag import read_files
    from linkfit.flows.pipeline.linking import linking_of, score
    from linkfit.flows.pipeline.runner import Runner
    from linkfit.flows.study import check_columns, load_study
    from linkfit.flows.tools.auditing.subject import chosen_links
    from linkfit.storage.runs import OutputFolder

    source = load_study(study)
    chosen = chosen_links(source, link)[0]
    if chosen.scored:
        raise InputError("These links were scored elsewhere, so linkfit cannot explain them.")
    check_columns(source)
    output = OutputFolder(out.absolute() if out else source.default_output)
    with output.locked(), display.progress() as progress:
        runner = Runner(output, progress, source.study.partitions)
        linking = linking_of(source, chosen, read_files(source, runner))
        _, load = score(linking, runner)
        pair = {"left_id": left_id, "right_id": right_id}
        for side, people in linking.people(pd.DataFrame([pair])).items():
            pair[side] = pair[side] and people.person_of(pair[side])
        explanation = load().explain(**pair)
    typer.echo(explanation)

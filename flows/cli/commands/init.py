"""linkfit init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from linkfit.errors import InputError

PART = "For one sheet or table, write FILE:NAME."


def init(
    left: Annotated[str, typer.Argument(metavar="LEFT", help=f"The people you study. {PART}")],
    right: Annotated[str, typer.Argument(metavar="RIGHT", help="The file to find them in.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path(
        "study.toml"
    ),
) -> None:
    """Draft a commented study file from two files."""
    from linkfit.flows.cli.display import console
    from linkfit.flows.tools.drafting.draft import Draft
    from linkfit.flows.tools.drafting.profiles import FileProfile

    out = out / "study.toml" if out.is_dir() else out
    if out.exists():
        raise InputError(f"{out} exists, and was left as it is. Name another file with --out.")
    draft = Draft(FileProfile.of(left), FileProfile.of(right), out)
    text = draft.text()
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("x", encoding="utf-8") as study:
        study.write(text)

    lines = [
        f"{file.path.name}: {file.size}, identified by {file.id or 'position'}"
        for file in (draft.left, draft.right)
    ]
    lines += ["\nCompared"]
    lines += [f"  {entry.description}" for entry in draft.comparisons.compared]
    for file, derive in zip((draft.left, draft.right), draft.comparisons.derive, strict=True):
        lines += [f"  {name} is {how}, in {file.path.name}" for name, how in derive.items()]
    lines += ["\nNot compared"] * bool(draft.left_out)
    lines += [f"  {name}: {why}" for name, why in draft.left_out]
    lines += [f"\nWarning: {warning}" for warning in draft.warnings]
    named = shlex.quote(str(out))
    lines += [f"\nWrote {out}. Read it, add your analysis at the end, and then:"]
    lines += [f"  linkfit check {named}", f"  linkfit run {named}"]
    console().print("\n".join(lines), soft_wrap=True)

"""A run as the terminal shows it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from linkfit.flows.pipeline.runner import Progress
from linkfit.flows.pipeline.stages.publish import Run
from linkfit.flows.report import findings, linkage_findings, wording
from linkfit.flows.report.contents import Analysis, read_contents
from linkfit.flows.report.numbers import Scale, count, is_known, percent

STYLES = {"waiting": "yellow", "computed": "green", "cached": "dim", "failed": "red"}
# Wide enough that output to a file or a pipe is never cut short.
UNBOUNDED = 200


def console(*, stderr: bool = False) -> Console:
    """One that prints users' text as it is."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = UNBOUNDED
    return made


@contextmanager
def progress() -> Iterator[Progress]:
    """A line on standard error for each finished stage, and a spinner on a terminal."""
    log = console(stderr=True)
    with log.status("") as spinner:

        def show(name: str, status: str, left: str = "") -> None:
            spinner.update(Text(name if status == "running" else ""))
            if status != "running":
                after = f" ({left})" if left else ""
                log.print(Text.assemble((f"{status:>8}", STYLES[status]), f"  {name}{after}"))

        yield show


def show_json(run: Run) -> None:
    keys = ("run_id", "status", "database", "report", "stages", "warnings", "failures")
    print(json.dumps({key: getattr(run, key) for key in keys}, default=str))


def show_failures(run: Run) -> None:
    for failure in run.failures:
        console(stderr=True).print(f"Error: {failure}", style="red", soft_wrap=True)


def show_run(run: Run, truth: Mapping[str, Mapping[str, float]] | None) -> None:
    contents, out = read_contents(run.database, every_count=True), console()
    if note := contents.run["note"]:
        out.print(f"\n{note}")
    for facts in contents.deduplications:
        out.print(f"\n{linkage_findings.deduplication(facts)}")
    for linkage in contents.linkages:
        out.print(f"\n{linkage_findings.overview(linkage)}")
    for analysis in contents.fitted:
        sentences = f"{findings.result(analysis)} {findings.linkage_error(analysis)}"
        out.print(Text.assemble("\n", (f"{analysis.name}. ", "bold"), _plain(sentences)))
        if analysis.cells.empty:
            out.print(_estimates_table(analysis, (truth or {}).get(analysis.name, {})))
        else:
            out.print(_cells_table(analysis))
    for warning in run.warnings:
        in_words = wording.with_labels(warning, contents.labels)
        out.print(Text.assemble(("Warning ", "yellow"), f"in {in_words}"))
    out.print(f"\nReport:   {run.report}\nDatabase: {run.database}", soft_wrap=True)


def _estimates_table(analysis: Analysis, truth: Mapping[str, float]) -> Table:
    methods = {"naive": "naive (95% interval)"}
    methods.setdefault(str(analysis.method), f"adjusted: {analysis.method}")
    title = ": ".join(filter(None, [analysis.name, analysis.ratio_name.lower()]))
    table = _table(title, ["true"] * bool(truth) + [*methods.values()])
    estimates = {(row.term, row.method): row for row in analysis.estimates.itertuples()}
    for row in analysis.headline.itertuples():
        scale = findings.scale(analysis, row.term)
        label = findings.against_reference(row.label, row.reference)
        if analysis.ratio_name and not analysis.is_effect(row.term):
            label += " (baseline)" if scale.is_ratio else " (not a ratio)"
        known = [f"{scale.shown(truth[row.term]):.4g}"] if truth else []
        shown = (_interval(estimates.get((row.term, method)), scale) for method in methods)
        table.add_row(Text(label), *known, *shown)
    return table


def _cells_table(analysis: Analysis) -> Table:
    cells = analysis.cells[analysis.cells["method"] == analysis.method]
    by, across = cells.iloc[0][["row_variable", "column_variable"]]
    table = _table(by, [across, "n", f"row share: {analysis.method} (95% interval)"])
    for cell in cells.itertuples():
        limits = f" ({percent(cell.ci_low)}, {percent(cell.ci_high)})" * is_known(cell.ci_low)
        figures = count(cell.records), percent(cell.row_share) + limits
        table.add_row(Text(cell.row_level), Text(cell.column_level), *figures)
    return table


def _table(first: str, others: Sequence[str]) -> Table:
    columns = (Column(Text(name), justify="right", overflow="fold") for name in others)
    return Table(
        Column(Text(first), overflow="fold"), *columns, box=box.SIMPLE_HEAD, pad_edge=False
    )


def _interval(row: Any, scale: Scale) -> str:
    if row is None:
        return ""
    estimate, low, high = map(scale.value, (row.estimate, row.ci_low, row.ci_high))
    return _plain(f"{estimate} ({low}, {high})")


def _plain(text: str) -> str:
    """With a minus sign that other programs read."""
    return text.replace("−", "-")

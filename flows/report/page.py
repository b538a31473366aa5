"""The report's sections in reading order, and the rendering of their templates."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from linkfit.flows.report import charts, numbers, wording
from linkfit.flows.report.contents import Contents, read_contents


class Section(NamedTuple):
    """A part of the report, whose body is templates/report_<name>.html."""

    name: str
    title: str
    applies: Callable[[Contents], bool] = lambda _: True


SECTIONS = (
    Section("findings", "Findings and warnings"),
    Section("records", "Where the records went"),
    Section("estimates", "Naive and adjusted estimates", lambda run: bool(run.fitted)),
    Section("quality", "Link quality", lambda run: bool(run.linkages) or not run.blocks.empty),
    Section("thresholds", "Threshold path and balance", lambda run: bool(run.subclassified)),
    Section("provenance", "Provenance"),
)


def render_report(database: Path) -> str:
    """The report of the run in `database`, as a self-contained HTML page."""
    contents = read_contents(database)
    sections = [section for section in SECTIONS if section.applies(contents)]
    return _environment().get_template("report.html").render(contents=contents, sections=sections)


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("linkfit.flows"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(charts=charts, wording=wording, interval=numbers.interval)
    environment.filters.update(
        count=numbers.count,
        number=numbers.number,
        percent=numbers.percent,
        fixed=numbers.fixed,
        data_uri=charts.data_uri,
    )
    environment.tests["known"] = numbers.is_known
    return environment

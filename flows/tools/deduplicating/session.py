"""Deduplicate one file of a study, merge or draw an audit, and write what was found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from linkfit.flows.pipeline.deduplicating import deduplicated
from linkfit.flows.pipeline.reading import read_named
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.duplicates import load_pairs
from linkfit.flows.pipeline.stages.duplicates_audit import auditable
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.report.linkage_findings import deduplication
from linkfit.flows.study import StudyFile
from linkfit.flows.study.columns import header_of
from linkfit.flows.study.links import Link
from linkfit.flows.study.people import Grouping
from linkfit.flows.tools.auditing import messages, sheets
from linkfit.flows.tools.auditing.records import Shown
from linkfit.flows.tools.auditing.subject import Subject
from linkfit.flows.tools.history.exporting import write_files
from linkfit.flows.tools.history.people import duplicates_found

NUMBERED = (
    "Warning: the rows have no ID, so people are named by position, which another extract will "
    "change."
)


@dataclass(frozen=True)
class Duplicates(Subject):
    """Pairs of one file's rows, audited as if they were links from the file to itself."""

    @classmethod
    def of(cls, source: StudyFile, name: str, grouped: Output) -> "Duplicates":
        kinds, id = source.study.likeness(name).kinds, str(source.study.files[name].id)
        link = Link.model_validate(
            {
                "left": name,
                "right": f"{name} duplicates",
                "compare": {c: "date" if kind == "date" else "exact" for c, kind in kinds.items()},
                "audit": source.duplicates_audit_path(name),
            }
        )
        linking = Linking(link, grouped, grouped, (id, id), source.study.seed, (Grouping(),) * 2)
        return cls(source, linking, auditable(load_pairs(grouped)))

    @cached_property
    def accepted(self) -> pd.DataFrame:
        return self.links

    @property
    def command(self) -> list[str]:
        return ["linkfit", "dedupe", self.source.path.name, "--file", self.link.left]


def dedupe(
    source: StudyFile, name: str, runner: Runner, size: int | None, filled: Sequence[Path] | None
) -> Iterator[str]:
    """Gives the lines to show."""
    header_of(source, name)
    file, root = source.study.files[name], runner.output.root
    read = read_named(source, [name], runner)[name]
    grouped = deduplicated(source, name, read, runner)
    subject = Duplicates.of(source, name, grouped)
    for path in filled or ():
        merged = sheets.merge(path, [subject], sheets.audit_folder(root))
        yield from map(messages.about_merge, merged)
    if filled:
        runner.finished[:] = [read]
        grouped = deduplicated(source, name, read, runner)

    yield deduplication(grouped.tables()["deduplications"].iloc[0].to_dict())
    yield from (f"Warning: {each}" for output in runner.finished for each in output.warnings())
    yield from [NUMBERED] * file.number_rows
    found = duplicates_found(name, grouped)
    files = {root / "duplicates" / f"{stem}.csv": frame for stem, frame in found.items()}
    write_files(files)
    yield from (f"Wrote {path}" for path in files)
    if size:
        yield _drawn(subject, size, sheets.audit_folder(root))
    yield from messages.about_standing(subject, root / "audit")


def _drawn(subject: Duplicates, size: int, folder: Path) -> str:
    fields = [Shown(column, column) for column in subject.link.compare]
    drawn = sheets.draw(subject, fields, size, subject.source.study.seed, folder)
    if drawn is None:
        return "Nothing to draw: no pair of rows is without a label."
    return (
        f"Drew {drawn.links:,} of {len(subject.links):,} pairs of rows. Label them in either file "
        f"(both hold names):\nPage:  {drawn.page}\nSheet: {drawn.sheet}"
    )

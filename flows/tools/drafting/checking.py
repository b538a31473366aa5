"""Read and convert all that a run would, and collect every fault instead of stopping at one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from linkfit.analysis.linked.survey import Survey
from linkfit.errors import InputError
from linkfit.flows.pipeline.audit_labels import NO_LINKS, given, read_labels
from linkfit.flows.pipeline.completeness import counted, joined_completeness
from linkfit.flows.pipeline.deduplicating import deduplicated
from linkfit.flows.pipeline.linking import linking_of, survey_shards
from linkfit.flows.pipeline.reading import read_file
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.cells import (
    count_records,
    is_sharded,
    load_columns,
    load_table,
    shards_of,
)
from linkfit.flows.pipeline.stages.imported import import_stage
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.linked import AlreadyLinked, load_frame, tried_summaries, uses
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study import StudyFile, check_columns
from linkfit.flows.study.analysis_base import AnalysisBase
from linkfit.flows.study.columns import (
    header_of,
    place_of,
    reads_registry,
    stored,
    uses_of,
    variable,
)
from linkfit.flows.study.links import Link
from linkfit.flows.study.methods import check_methods, unused_options
from linkfit.flows.tools.drafting.spread import Spread
from linkfit.linkage.pipeline.stages import count_pairs
from linkfit.linkage.records.ids import files_of
from linkfit.linkage.records.people import folds_of
from linkfit.storage.reading import Columns, Table
from linkfit.storage.reading.joining import joined_warnings
from linkfit.storage.runs import OutputFolder

CONVERSIONS: dict[str, Callable[[Table, str], pd.Series]] = {
    "text": Table.text,
    "date": Table.dates,
    "number": Table.variable,
    "category": partial(Table.variable, categorical=True),
    "time": partial(variable, use="time"),
}


@dataclass
class Check:
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Each by the name that the study gives the file.
    records: dict[str, int] = field(default_factory=dict)
    exclusions: dict[str, pd.DataFrame] = field(default_factory=dict)
    # By the file and the column.
    variables: dict[tuple[str, str], Spread] = field(default_factory=dict)
    # Each by the right file of a link.
    completeness: dict[str, pd.DataFrame] = field(default_factory=dict)
    rules: dict[str, pd.DataFrame] = field(default_factory=dict)
    labels: dict[str, int] = field(default_factory=dict)
    # The right files whose rules' pairs were counted in a sample.
    estimated: set[str] = field(default_factory=set)


def check_study(source: StudyFile) -> Check:
    # The folder is private, and goes when the check ends: it holds names and birth dates.
    with TemporaryDirectory(prefix="linkfit-check-") as folder:
        return _Checker(source, Runner(OutputFolder(Path(folder)))).run()


class _Checker:
    def __init__(self, source: StudyFile, runner: Runner) -> None:
        self.source, self.study, self.runner = source, source.study, runner
        self.found = Check()
        self.headers: dict[str, Columns] = {}
        self.reads: dict[str, Output] = {}
        self.converted: set[tuple[str, str, str]] = set()

    def run(self) -> Check:
        for name in (*self.study.file_names, *self.study.side_files):
            self._file(name)
        for name in self.study.file_names:
            if self.study.files[name].deduplicate and not self.found.faults:
                with self._noting():
                    self.runner.finished.clear()
                    self.reads[name] = deduplicated(
                        self.source, name, self.reads[name], self.runner
                    )
                    for output in self.runner.finished:
                        self.found.warnings += [f"{output.name}: " + w for w in output.warnings()]
        for at, link in enumerate(self.study.links):
            self._link(f"links[{at}]", link)
        self._errors()
        if all(name in self.headers for name in self.study.file_names):
            for at, analysis in enumerate(self.study.analyses):
                self._analysis(f"analyses[{at}]", analysis)
        # Last, since it stops at its first fault, which has probably been found already.
        with self._noting():
            check_columns(self.source)
        self.found.warnings = list(dict.fromkeys(self.found.warnings))
        return self.found

    @contextmanager
    def _noting(self, place: str | None = None) -> Iterator[None]:
        """Record a fault and carry on. One in the study file has a place there."""
        try:
            if place is None:
                yield
            else:
                with self.source.at(place):
                    yield
        except InputError as error:
            if str(error) not in self.found.faults:
                self.found.faults.append(str(error))

    def _file(self, name: str) -> None:
        file = self.study.files[name]
        path = self.source.locate(file.path)
        with self._noting():
            self.headers[name] = header_of(self.source, name)
            self._read(name, read_file(name, path, self.runner, file))
        if name not in self.reads and not file.number_rows:
            # A fault in the IDs need not hide those in the other columns.
            with suppress(InputError):
                unidentified = file.model_copy(update={"id": None})
                self._read(name, read_file(name, path, self.runner, unidentified))
                self.headers[name] = file.with_summaries(load_columns(self.reads[name]))

    def _read(self, name: str, read: Output) -> None:
        self.reads[name], self.found.records[name] = read, count_records(read)
        self.found.warnings += read.warnings()
        if "exclusions" in (tables := read.tables()):
            self.found.exclusions[name] = tables["exclusions"]

    def _convert(self, file: str, column: str, use: str) -> None:
        is_summary = self.headers[file].find(column) in self.study.files[file].summarise
        if file in self.reads and not is_summary and (file, column, use) not in self.converted:
            self.converted.add((file, column, use))
            with self._noting():
                parts, warnings, shards = [], [], shards_of(self.reads[file])
                for shard in shards:
                    table = load_table(shard, [column])
                    converted = CONVERSIONS[use](table, column)
                    if use in ("number", "category"):
                        parts.append(Spread.of(converted, len(shards)))
                    warnings += table.warnings
                if parts:
                    self.found.variables[file, column] = Spread.joined(parts)
                self.found.warnings += joined_warnings(warnings)

    def _link(self, place: str, link: Link) -> None:
        dates = dict(zip((link.left, link.right), link.date_columns(), strict=True))
        for key, file, column in link.needed_columns():
            if file in self.headers:
                with self._noting(f"{place}.{key}"):
                    self.headers[file].require(column)
                    self._convert(file, column, "date" if column in dates[file] else "text")
        if not self.found.faults:
            with self._noting():
                linking = linking_of(self.source, link, self.reads)
                with self.source.at(place):
                    self._pairs(linking)
                self.found.warnings += tried_summaries(linking)
        if (link.survey_columns() or link.grouping_columns()) and not self.found.faults:
            with self._noting(place):
                self._survey(link)
        if (audit := self.source.audit_path(link)).exists():
            with self._noting(f"{place}.audit"):
                self.found.labels[link.right] = len(given(read_labels(audit, NO_LINKS)))

    def _survey(self, link: Link) -> None:
        numbers = uses({column: False for _, column in link.survey_columns()})
        texts = {column: False for _, column in link.grouping_columns()}
        frame, _ = load_frame(self.reads[link.left], numbers, texts, None)
        keys = link.model_dump(
            include={"block_by", "weights", "cluster", "strata", "block_size", "block_means"}
        )
        Survey.of_left_file(frame, link.left, **keys)

    def _pairs(self, linking: Linking) -> None:
        link = linking.link
        if is_sharded(linking.right) and not link.scored:
            _, surveyed = survey_shards(linking, None, self.runner)
            self.found.completeness[link.right] = surveyed.output.tables()["completeness"]
            rules = surveyed.survey().plan.rule_pairs
            self.found.rules[link.right] = pd.DataFrame(rules, columns=["rule", "pairs"])
            self.found.estimated.add(link.right)
            return
        if link.comparisons():
            parts = [counted(link, link.left, linking.compared(0)[0])]
            for shard in shards_of(linking.right):
                parts.append(
                    counted(link, link.right, replace(linking, right=shard).compared(1)[0])
                )
            self.found.completeness[link.right] = joined_completeness(link, parts)
        if linking.pairs_path is None:
            (left, _), (right, _) = map(linking.identifiers, (0, 1))
            folds = folds_of(files_of(left, right, linking.ids), linking.person)
            self.found.rules[link.right] = count_pairs(left, right, link, folds)
        else:
            pairs = read_file("pairs", linking.pairs_path, self.runner)
            stage = import_stage(linking, pairs) if link.scored else linking.prepare_stage(pairs)
            self.found.warnings += pairs.warnings() + self.runner.one(stage).warnings()

    def _errors(self) -> None:
        name, errors = self.study.left, self.study.errors
        if errors is not None and name in self.reads and not self.found.faults:
            with self._noting("errors"):
                file = AlreadyLinked(name, self.reads[name], self.study.files[name].id, errors)
                self.found.warnings += file.load({})[1]

    def _analysis(self, place: str, analysis: AnalysisBase) -> None:
        study, uses = self.study, uses_of(analysis)
        headers, faults = (
            {name: self.headers[name] for name in study.file_names},
            len(self.found.faults),
        )
        for key, side in analysis.sides():
            for name in stored(side, study, headers):
                with self._noting(f"{place}.{key}"):
                    self._convert(*place_of(name, headers), uses[name])
        # Until its columns are found, what kind of data it has is not known.
        if len(self.found.faults) > faults and any(link.lists_events for link in study.links):
            return
        events = any(link.lists_events for link in study.links) and reads_registry(
            analysis, study, headers
        )
        with self._noting(place):
            check_methods(study, analysis, events=events)
        unused = unused_options(study, analysis, events=events)
        self.found.warnings += [f"{analysis.name}: " + each for each in unused]

"""Assemble LinkedData from the stage store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from linkfit.analysis import LinkedData
from linkfit.analysis.link_errors.assessment import Assessed
from linkfit.analysis.link_errors.evidence import Evidence
from linkfit.analysis.link_errors.pool_fields import pool_column
from linkfit.analysis.link_errors.settings import ErrorSettings
from linkfit.analysis.linked.names import Place
from linkfit.analysis.linked.people import Folded
from linkfit.flows.pipeline.audit_labels import labels_for_run
from linkfit.flows.pipeline.people import as_summarised
from linkfit.flows.pipeline.stages.assessment import load_assessment
from linkfit.flows.pipeline.stages.cells import load_columns, load_table, shards_of
from linkfit.flows.pipeline.stages.extract import load_marks
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.read import filtered_after_linkage
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study.columns import Use, variable
from linkfit.flows.study.quality import QualitySettings
from linkfit.linkage.pipeline import stages
from linkfit.storage.reading.joining import joined_warnings

# Each variable that a model needs, and how it is read.
Variables = Mapping[Place, Use]
# The data, and warnings about the values in it.
Loaded = tuple[LinkedData, list[str]]


@dataclass(frozen=True)
class ScoredLinks:
    """One linkage, scored, with its audit file read."""

    linking: Linking
    scored: Output
    audit: Output | None
    # The stage that found λ, once it has run.
    assessed: Output | None = None

    def load(self, variables: Variables) -> Loaded:
        linking, link = self.linking, self.linking.link
        linkage = Evidence.of(stages.load(self.scored.folder))
        if self.assessed:
            linkage = Assessed(**vars(linkage), assessment=load_assessment(self.assessed.folder))
        survey = uses({column: False for _, column in link.survey_columns()})
        survey |= uses({column: key != "known" for key, column in link.event_columns()})
        wanted = survey | _in_file(variables, link.left), _in_file(variables, link.right)
        (left, right), warnings = people_frames(linking, wanted, self._texts())
        audit = None
        if self.audit and not self.assessed:
            audit = labels_for_run(
                load_table(self.audit, load_columns(self.audit).names), linkage.links
            )
        options: dict[str, Any] = link.part(QualitySettings)
        data = LinkedData.from_links(
            left,
            right,
            linkage,
            id=linking.ids,
            audit=audit,
            names=(link.left, link.right),
            person=linking.person,
            summarise=linking.summarising.texts,
            **options,
        )
        return data, warnings

    def _texts(self) -> tuple[dict[str, bool], dict[str, bool]]:
        """The columns of each file that blocks and pools read, and whether each is a date."""
        link = self.linking.link
        left = {column: False for _, column in link.grouping_columns()}
        if self.assessed and not link.lists_events:
            return left, {}
        dates = link.date_columns()[1]
        if link.pool_on is not None:
            return left, {pool_column(f): f in dates or pool_column(f) != f for f in link.pool_on}
        if link.right_kinds():
            return left, {column: column in dates for column in link.right_kinds()}
        # The links were made elsewhere, so their fields are sought among the shared columns.
        shared = dict.fromkeys(self.linking.shared_columns(), False)
        return left | shared, shared


@dataclass(frozen=True)
class Linkages:
    """The one or two linkages of a study."""

    each: Sequence[ScoredLinks]
    # The arguments of LinkedData.and_links.
    joint: Mapping[str, Any]

    def load(self, variables: Variables) -> Loaded:
        datas, warnings = zip(*(links.load(variables) for links in self.each), strict=True)
        return reduce(partial(LinkedData.and_links, **self.joint), datas), [
            each for some in warnings for each in some
        ]


@dataclass(frozen=True)
class AlreadyLinked:
    name: str
    read: Output
    id: str | None
    errors: ErrorSettings

    def load(self, variables: Variables) -> Loaded:
        errors = self.errors
        named = dict.fromkeys([*errors.linked, *errors.second_linked], False)
        wanted = uses(named | errors.columns()) | _in_file(variables, self.name)
        frame, warnings = load_frame(self.read, wanted, {}, self.id)
        warnings += filtered_after_linkage(self.read)
        return LinkedData.from_blocks(frame, **errors.model_dump()), warnings


Source = Linkages | AlreadyLinked


def uses(categories: Mapping[str, bool]) -> dict[str, Use]:
    return {name: "category" if category else "number" for name, category in categories.items()}


def _in_file(variables: Variables, file: str) -> dict[str, Use]:
    return {place.column: use for place, use in variables.items() if place.file == file}


def people_frames(
    linking: Linking, variables: Sequence[Mapping[str, Use]], texts: Sequence[Mapping[str, bool]]
) -> tuple[list[pd.DataFrame], list[str]]:
    """Both files as `load_frame` gives them, with any people, and what their summaries read."""
    frames, warnings, summarising = [], [], linking.summarising
    reads = {linking.link.left: linking.left, linking.link.right: linking.right}
    for side, (file, read) in enumerate(reads.items()):
        stored = {n: use for n, use in variables[side].items() if summarising.is_stored(file, n)}
        frame, doubts = load_frame(read, stored, texts[side], None)
        table = load_table(read, names := summarising.columns(file))
        summarised = {name: as_summarised(table, name) for name in names}
        columns = {**summarised, **frame, **linking.id_frame(side), **load_marks(read)}
        frames.append(pd.DataFrame(columns, copy=False))
        warnings += doubts + table.warnings
    return frames, warnings


def tried_summaries(linking: Linking) -> list[str]:
    """The warnings of every summary, before there are links. Any faults are raised."""
    shards = shards_of(linking.right) if any(linking.summarising.texts) else []
    found = [_tried(replace(linking, right=shard)) for shard in shards]
    # Those of the left file come again with each shard.
    return joined_warnings(dict.fromkeys(each for some in found for each in some))


def _tried(linking: Linking) -> list[str]:
    (left, right), warnings = people_frames(linking, ({}, {}), ({}, {}))
    names, texts = (linking.link.left, linking.link.right), linking.summarising.texts
    files = Folded.of((left, right), names, linking.ids, linking.person, texts, lists_events=False)
    # Any left record's window shows whether its values are of the right kind.
    everyone = np.arange(len(files.right))
    files.windowed(everyone % len(files.left), everyone)
    return [*warnings, *files.warnings]


def load_frame(
    read: Output, variables: Mapping[str, Use], texts: Mapping[str, bool], id: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """`texts` says which of those columns are dates."""
    ids = [id] if id else []
    table = load_table(read, [*ids, *texts, *variables])
    columns = {
        name: table.dates(name) if date else table.text(name) for name, date in texts.items()
    }
    # The linkage has already reported on those columns.
    table.warnings.clear()
    columns |= {name: variable(table, name, use) for name, use in variables.items()}
    return pd.DataFrame(columns | {name: table.ids(name) for name in ids}), table.warnings

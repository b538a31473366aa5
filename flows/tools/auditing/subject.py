"""One link of a study as an audit sees it, taken from the stage store."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from linkfit.errors import InputError, suggestion
from linkfit.flows.pipeline.audit_labels import of_people, read_labels
from linkfit.flows.pipeline.dag import read_files
from linkfit.flows.pipeline.linking import link_files, linking_of
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.study import StudyFile
from linkfit.flows.study.links import Link
from linkfit.linkage.pipeline import stages


@dataclass(frozen=True)
class Subject:
    source: StudyFile
    linking: Linking
    # Every plausible link: left_id, right_id, probability.
    links: pd.DataFrame

    @property
    def link(self) -> Link:
        return self.linking.link

    @property
    def audit_file(self) -> Path:
        return self.source.audit_path(self.link)

    @property
    def command(self) -> list[str]:
        """The one that takes the labels, with --merge."""
        return ["linkfit", "audit", self.source.path.name]

    def labels(self) -> pd.DataFrame:
        """The audit file's, with rows read as their people."""
        return of_people(
            read_labels(self.audit_file, self.links), self.links, self.linking.people()
        )

    @cached_property
    def accepted(self) -> pd.DataFrame:
        """The links that models use. Where no link means no event, the unlikely ones count too."""
        if self.link.lists_events:
            return self.links
        return self.links[self.links["probability"] > self.link.min_probability]


def chosen_links(source: StudyFile, right: str | None) -> list[Link]:
    """The link to the file named `right`, or with no name every link."""
    links = {link.right: link for link in source.study.links}
    if not links:
        raise InputError(
            f"{source.path.name} has no [[links]], so there are no links to audit. "
            "Give the error rates of an already linked file under [errors]."
        )
    if right is not None and right not in links:
        hint = suggestion(right, links)
        raise InputError(f'--link: {source.path.name} links to no file "{right}". {hint}')
    return [link for name, link in links.items() if right in (None, name)]


def find_subjects(source: StudyFile, links: list[Link], runner: Runner) -> list[Subject]:
    """Link the files, which costs nothing where a run has done so."""
    files = read_files(source, runner)
    linked = [link_files(source, linking_of(source, link, files), runner) for link in links]
    return [
        Subject(source, linking, stages.load_links(scored.folder)) for linking, scored in linked
    ]

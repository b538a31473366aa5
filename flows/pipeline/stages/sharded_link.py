"""The stages that link to a large right file. Those of a shard never see the other shards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from linkfit.flows.pipeline.audit_labels import NO_LINKS, stored_labels
from linkfit.flows.pipeline.completeness import counted, joined_completeness
from linkfit.flows.pipeline.stages.cells import load_ids
from linkfit.flows.pipeline.stages.cleaned import found_in_cleaning
from linkfit.flows.pipeline.stages.link import PAIR_COLUMNS, Linking
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages, write_findings
from linkfit.linkage import Linkage, LinkSettings
from linkfit.linkage.pipeline import stages
from linkfit.linkage.pipeline.scoring import SCORINGS
from linkfit.linkage.shards import folders
from linkfit.linkage.shards.choosing import choose, compare, tallied
from linkfit.linkage.shards.explaining import ShardExplainer
from linkfit.linkage.shards.linking import batches
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.survey import Survey, survey
from linkfit.linkage.shards.training import Training, probed, train
from linkfit.linkage.spec.fields import Floats

LABELS, TALLY = "labels.parquet", "tally.npy"


def survey_stage(
    linking: Linking,
    cleaned: Sequence[Output],
    shards: Sequence[Output],
    candidates: Output | None,
    labels: Output | None,
) -> Stage:
    """`shards` are those that were cleaned, or else the people that they were folded into."""
    link, model = linking.link, linking.model and linking.model.model_dump()
    return Stage(
        name=f"prepare {link.left} and {link.right}",
        step="link",
        write=partial(_survey, linking, cleaned, shards, candidates, labels),
        inputs=(linking.linked_on(0), *shards, *filter(None, [candidates, labels])),
        settings=[link.part(LinkSettings), link.left, link.right, linking.ids, linking.seed, model],
    )


def _survey(
    linking: Linking,
    cleaned: Sequence[Output],
    shards: Sequence[Output],
    candidates: Output | None,
    labels: Output | None,
    folder: Path,
) -> None:
    link, (left, doubts) = linking.link, linking.identifiers(0)
    given = linking.between_people(load_ids(candidates, PAIR_COLUMNS)) if candidates else None
    with TemporaryDirectory(dir=folder) as scratch:
        surveyed = survey(
            left,
            linking.ids[0],
            _stored(shards),
            link,
            seed=linking.seed,
            model=linking.saved,
            person=linking.person[0],
            candidates=given,
            scratch=Path(scratch),
        )
    folders.save_survey(surveyed, folder)
    if labels:
        linking.between_people(stored_labels(labels, NO_LINKS)).to_parquet(folder / LABELS)
    right, more = found_in_cleaning(cleaned)
    table = joined_completeness(link, [counted(link, link.left, left), *right])
    write_findings(folder, {"completeness": table}, doubts + more)


@dataclass(frozen=True)
class Surveyed:
    """The stages from the survey to the model."""

    linking: Linking
    output: Output

    def survey(self) -> Survey:
        return folders.load_survey(self.output.folder, self.linking.link)

    def probe_stages(self, shards: Sequence[Output]) -> list[Stage]:
        work = [(partial(self._probe, s), (self.output, *s), None) for s in _batches(shards)]
        return shard_stages(f"probe {self.linking.link.right}", "link", work)

    def _probe(self, shards: Sequence[Output], folder: Path) -> None:
        folders.save_shard(probed(self.survey(), _as_one(shards), self._labels()), folder)

    def train_stage(self, found: Sequence[Output]) -> Stage:
        link, write = self.linking.link, partial(self._train, found)
        name = f"train on {link.left} and {link.right}"
        return Stage(name, "link", write, (self.output, *found), None)

    def _train(self, found: Sequence[Output], folder: Path) -> None:
        folders.save_training(train(self.survey(), list(_stored(found)), self._labels()), folder)

    def _labels(self) -> pd.DataFrame | None:
        path = self.output.folder / LABELS
        return pd.read_parquet(path, partitioning=None) if path.exists() else None


@dataclass(frozen=True)
class Trained:
    """The stages from the model to the links."""

    surveyed: Surveyed
    output: Output
    # Those of `tally_stages`, once they have run.
    tallies: Sequence[Output] = ()

    def tally_stages(self, shards: Sequence[Output]) -> list[Stage]:
        link = self.surveyed.linking.link
        groups = _batches(shards) if SCORINGS[link.scoring].learns else []
        work = [(partial(self._count, some), (self.output, *some), None) for some in groups]
        return shard_stages(f"count agreements with {link.right}", "link", work)

    def _count(self, shards: Sequence[Output], folder: Path) -> None:
        np.save(folder / TALLY, tallied(*self._model(), _as_one(shards)))

    def compare_stages(self, shards: Sequence[Output], partitions: int) -> list[Stage]:
        """With fewer shards than partitions, the left records are shared out too."""
        link, groups = self.surveyed.linking.link, _batches(shards)
        parts, shared = -(-partitions // len(groups)), (self.output, *self.tallies)
        work = [
            (partial(self._compare, some, part, parts), (*shared, *some), [part, parts])
            for some in groups
            for part in range(parts)
        ]
        return shard_stages(f"compare {link.left} with {link.right}", "link", work)

    def _compare(self, shards: Sequence[Output], part: int, parts: int, folder: Path) -> None:
        found = compare(*self._model(), self._tally(), _as_one(shards), part, parts)
        folders.save_compared(found, folder)

    def score_stage(self, compared: Sequence[Output]) -> Stage:
        name = f"score links to {self.surveyed.linking.link.right}"
        return Stage(name, "link", partial(self._score, compared), (self.output, *compared), None)

    def _score(self, compared: Sequence[Output], folder: Path) -> None:
        parts = [folders.load_compared(each.folder) for each in compared]
        linkage, right, weighed = choose(*self._model(), self._tally(), parts)
        stages.save(linkage, folder)
        folders.save_weighed(right, weighed, folder)
        self.surveyed.linking.report(linkage, folder)

    def explained(self, shards: Sequence[Output], scored: Output) -> Linkage:
        linkage, weighed = stages.load(scored.folder), folders.load_weighed(scored.folder)
        explainer = ShardExplainer(*self._model(), _stored(shards), *weighed, linkage)
        return replace(linkage, _explain=explainer)

    def _model(self) -> tuple[Survey, Training]:
        return self.surveyed.survey(), folders.load_training(self.output.folder)

    def _tally(self) -> Floats:
        tally: Floats = np.sum([np.load(each.folder / TALLY) for each in self.tallies], axis=0)
        return tally


def _stored(outputs: Sequence[Output]) -> folders.StoredShards:
    return folders.StoredShards([each.folder for each in outputs])


def _batches(shards: Sequence[Output]) -> list[Sequence[Output]]:
    return [shards[each] for each in batches(list(map(len, _stored(shards))))]


def _as_one(outputs: Sequence[Output]) -> Shard:
    shards = list(_stored(outputs))
    return shards[0] if len(shards) == 1 else Shard.union(shards)

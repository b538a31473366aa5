"""The stages that link to a large right file. Those of a shard never see the other shards."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import pandas as pd

from linkfit.errors import as_json, from_json
from linkfit.flows.pipeline.audit_labels import NO_LINKS, stored_labels
from linkfit.flows.pipeline.completeness import completeness, joined_completeness
from linkfit.flows.pipeline.stages.cells import count_records, load_table, shards_of
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages, write_findings
from linkfit.flows.pipeline.stages.unique_ids import load_id_hashes
from linkfit.linkage import Linkage, LinkSettings
from linkfit.linkage.model.saved import Saved
from linkfit.linkage.pipeline import stages
from linkfit.linkage.records.ids import ranks_of
from linkfit.linkage.records.people import between_people, left_folds
from linkfit.linkage.shards import folders
from linkfit.linkage.shards.choosing import choose, compare
from linkfit.linkage.shards.explaining import ShardExplainer
from linkfit.linkage.shards.linking import batches
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.survey import Survey, survey, version_of
from linkfit.linkage.shards.training import probed, train
from linkfit.storage.reading.joining import joined_warnings

COMPLETENESS, DOUBTS = "completeness.parquet", "doubts.json"


@dataclass(frozen=True)
class ShardedLinking:
    linking: Linking

    def clean_stages(self) -> list[Stage]:
        linking, link = self.linking, self.linking.link
        compared = link.model_dump(include={"compare", "block_on", "missing", "train_on"})
        settings = [compared, link.right, linking.ids[1], linking.seed, version_of(self._model)]
        parts = [replace(linking, right=shard) for shard in shards_of(linking.right)]
        work = [(partial(self._clean, each), (each.linked_on(1),), settings) for each in parts]
        return shard_stages(f"clean {link.right}", "link", work)

    def _clean(self, linking: Linking, folder: Path) -> None:
        (right, doubts), name = linking.compared(1), linking.ids[1]
        right[name] = load_table(linking.right, [name]).in_arrow(name)
        ranks = ranks_of(load_id_hashes(linking.right), "r", linking.seed)
        shard = Shard.of_right(right, name, ranks, linking.link, version_of(self._model))
        folders.save_shard(shard, folder)
        completeness(linking.link, None, right).to_parquet(folder / COMPLETENESS, index=False)
        (folder / DOUBTS).write_text(json.dumps([*map(as_json, doubts)]), encoding="utf-8")

    def survey_stage(self, cleaned: Sequence[Output]) -> Stage:
        linking, link = self.linking, self.linking.link
        model = linking.model and linking.model.model_dump()
        return Stage(
            name=f"prepare {link.left} and {link.right}",
            step="link",
            write=partial(self._survey, _folders(cleaned)),
            inputs=(linking.linked_on(0), *cleaned),
            settings=[
                link.part(LinkSettings),
                link.left,
                link.right,
                linking.ids,
                linking.seed,
                model,
            ],
        )

    def _survey(self, cleaned: list[Path], folder: Path) -> None:
        linking, link = self.linking, self.linking.link
        left, doubts = linking.identifiers(0)
        with TemporaryDirectory(dir=folder) as scratch:
            surveyed = survey(
                left,
                linking.ids[0],
                folders.StoredShards(cleaned),
                link,
                seed=linking.seed,
                model=self._model,
                person=linking.person[0],
                scratch=Path(scratch),
            )
        folders.save_survey(surveyed, folder)
        stored = (json.loads((each / DOUBTS).read_text(encoding="utf-8")) for each in cleaned)
        doubts += joined_warnings(from_json(each) for some in stored for each in some)
        right = [pd.read_parquet(each / COMPLETENESS) for each in cleaned]
        table = joined_completeness(link, [completeness(link, left, None), *right])
        write_findings(folder, {"completeness": table}, doubts)

    def probe_stages(
        self, surveyed: Output, cleaned: Sequence[Output], labels: Output | None
    ) -> list[Stage]:
        given = [labels] if labels else []
        work = [
            (partial(self._probe, surveyed, some, labels), (surveyed, *some, *given), None)
            for some in self._batches(cleaned)
        ]
        return shard_stages(f"probe {self.linking.link.right}", "link", work)

    def _probe(
        self, surveyed: Output, cleaned: Sequence[Output], labels: Output | None, folder: Path
    ) -> None:
        known = stored_labels(labels, NO_LINKS) if labels else None
        folders.save_shard(probed(self.survey_in(surveyed), _as_one(cleaned), known), folder)

    def train_stage(
        self, surveyed: Output, found: Sequence[Output], labels: Output | None
    ) -> Stage:
        link, inputs = self.linking.link, (surveyed, *found, *filter(None, [labels]))
        write = partial(self._train, surveyed, _folders(found), labels)
        return Stage(f"train on {link.left} and {link.right}", "link", write, inputs, None)

    def _train(
        self, surveyed: Output, found: list[Path], labels: Output | None, folder: Path
    ) -> None:
        linking, known = self.linking, None
        if labels:
            folds = left_folds(linking.id_frame(0), linking.ids[0], linking.person[0])
            known = between_people(stored_labels(labels, NO_LINKS), folds)
        shards = list(folders.StoredShards(found))
        folders.save_training(train(self.survey_in(surveyed), shards, known), folder)

    def compare_stages(
        self, surveyed: Output, trained: Output, cleaned: Sequence[Output], partitions: int
    ) -> list[Stage]:
        """With fewer shards than partitions, the left records are shared out too."""
        link, groups = self.linking.link, self._batches(cleaned)
        parts = -(-partitions // len(groups))
        write = partial(self._compare, surveyed, trained)
        work = [
            (partial(write, some, part, parts), (trained, *some), [part, parts])
            for some in groups
            for part in range(parts)
        ]
        return shard_stages(f"compare {link.left} with {link.right}", "link", work)

    def _compare(
        self,
        surveyed: Output,
        trained: Output,
        cleaned: Sequence[Output],
        part: int,
        parts: int,
        folder: Path,
    ) -> None:
        training = folders.load_training(trained.folder)
        found = compare(self.survey_in(surveyed), training, _as_one(cleaned), part, parts)
        folders.save_compared(found, folder)

    def score_stage(self, surveyed: Output, trained: Output, compared: Sequence[Output]) -> Stage:
        write = partial(self._score, surveyed, trained, _folders(compared))
        name = f"score links to {self.linking.link.right}"
        return Stage(name, "link", write, (trained, *compared), None)

    def _score(self, surveyed: Output, trained: Output, compared: list[Path], folder: Path) -> None:
        training = folders.load_training(trained.folder)
        parts = list(map(folders.load_compared, compared))
        linkage, right, weighed = choose(self.survey_in(surveyed), training, parts)
        stages.save(linkage, folder)
        folders.save_weighed(right, weighed, folder)
        self.linking.report(linkage, folder)

    def explained(
        self, surveyed: Output, trained: Output, cleaned: Sequence[Output], scored: Output
    ) -> Linkage:
        linkage, shards = stages.load(scored.folder), folders.StoredShards(_folders(cleaned))
        model = self.survey_in(surveyed), folders.load_training(trained.folder)
        explainer = ShardExplainer(*model, shards, *folders.load_weighed(scored.folder), linkage)
        return replace(linkage, _explain=explainer)

    def survey_in(self, surveyed: Output) -> Survey:
        return folders.load_survey(surveyed.folder, self.linking.link)

    @property
    def _model(self) -> Saved | None:
        return cast(Saved | None, self.linking.model)

    def _batches(self, cleaned: Sequence[Output]) -> list[Sequence[Output]]:
        sizes = [count_records(shard) for shard in shards_of(self.linking.right)]
        return [cleaned[each] for each in batches(sizes)]


def _folders(outputs: Sequence[Output]) -> list[Path]:
    return [each.folder for each in outputs]


def _as_one(cleaned: Sequence[Output]) -> Shard:
    shards = list(folders.StoredShards(_folders(cleaned)))
    return shards[0] if len(shards) == 1 else Shard.union(shards)

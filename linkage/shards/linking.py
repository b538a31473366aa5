"""When a linkage goes by shards, and all its steps for a right file that is in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from linkfit.linkage.compare.threads import Item, Result, overlapping
from linkfit.linkage.model.saved import Saved
from linkfit.linkage.pipeline.scoring import SCORINGS
from linkfit.linkage.records.ids import id_ranks
from linkfit.linkage.records.people import Files, between_people, folds_of
from linkfit.linkage.result import Linkage
from linkfit.linkage.shards.choosing import choose, compare, tallied
from linkfit.linkage.shards.explaining import ShardExplainer
from linkfit.linkage.shards.folding import people_in
from linkfit.linkage.shards.shard import Shard, cleaned_fields
from linkfit.linkage.shards.survey import survey, version_of
from linkfit.linkage.shards.training import probed, train
from linkfit.linkage.spec.settings import LinkSettings
from linkfit.people import People

# A file of no more is linked whole, which is quicker. A larger frame is cut into such shards.
SHARD_RECORDS = 1_000_000


def is_large(right_records: int) -> bool:
    return right_records > SHARD_RECORDS


def count_shards(records: int) -> int:
    return -(-records // SHARD_RECORDS)


def batches(sizes: Sequence[int]) -> list[slice]:
    """Runs of small shards to take together, since each run goes over the whole left file."""
    starts, records = [0], 0
    for at, size in enumerate(sizes):
        if records and records + size > SHARD_RECORDS:
            starts, records = [*starts, at], 0
        records += size
    return [slice(*each) for each in pairwise([*starts, len(sizes)])]


def link_by_shards(
    files: Files,
    settings: LinkSettings,
    *,
    seed: int,
    model: Saved | None,
    labels: pd.DataFrame | None,
    candidates: pd.DataFrame | None,
    person: tuple[str | None, str | None],
) -> Linkage:
    folds = folds_of(files, person)
    shards = _cleaned(*files["r"], folds.get("r"), settings, seed, version_of(model))
    labels, candidates = between_people(labels, folds), between_people(candidates, folds)
    surveyed = survey(
        *files["l"],
        shards,
        settings,
        seed=seed,
        model=model,
        person=person[0],
        candidates=candidates,
    )
    training = train(surveyed, _of_each(partial(probed, surveyed, labels=labels), shards), labels)
    counted = shards if SCORINGS[settings.scoring].learns else []
    tally = np.sum(_of_each(partial(tallied, surveyed, training), counted), axis=0)
    compared = _of_each(partial(compare, surveyed, training, tally), shards)
    linkage, weighed_records, weighed = choose(surveyed, training, tally, compared)
    explainer = ShardExplainer(surveyed, training, shards, weighed_records, weighed, linkage)
    return replace(linkage, _explain=explainer)


def _cleaned(
    right: pd.DataFrame,
    name: str,
    people: People | None,
    settings: LinkSettings,
    seed: int,
    version: int,
) -> list[Shard]:
    if people is None:
        ranks, ids = id_ranks(right, name, "r", seed), right[name]
    else:
        ranks = id_ranks(people.ids.to_frame(name), name, "r", seed)[people.of_row]
        ids = people.ids.take(people.of_row)
    count, fields = count_shards(len(right)), cleaned_fields(settings, version)

    def cleaned(at: int) -> Shard:
        rows = slice(len(right) * at // count, len(right) * (at + 1) // count)
        return Shard.of_right(right.iloc[rows], ids.iloc[rows], ranks[rows], fields, settings)

    shards = _of_each(cleaned, range(count))
    if people is not None:
        shards = _of_each(partial(people_in, shards, parts=count), range(count))
    return shards


def _of_each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with overlapping(partial(function, item) for item in items) as waits:
        return [wait() for wait in waits]

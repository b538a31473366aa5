"""When a linkage goes by shards, and all its steps for a right file that is in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import pandas as pd

from linkfit.linkage.compare.threads import Item, Result, overlapping
from linkfit.linkage.model.saved import Saved
from linkfit.linkage.records.ids import id_ranks
from linkfit.linkage.records.people import between_people, left_folds
from linkfit.linkage.result import Linkage
from linkfit.linkage.shards.choosing import choose, compare
from linkfit.linkage.shards.explaining import ShardExplainer
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.survey import survey, version_of
from linkfit.linkage.shards.training import probed, train
from linkfit.linkage.spec.keys import NEIGHBOURS
from linkfit.linkage.spec.settings import LinkSettings

# A file of no more is linked whole, which is quicker. A larger frame is cut into such shards.
SHARD_RECORDS = 1_000_000


def is_large(right_records: int) -> bool:
    return right_records > SHARD_RECORDS


def can_shard(settings: LinkSettings, *, people: bool, candidates: bool) -> bool:
    """Whether a shard can be compared without the others. `people` is of the right file."""
    window = any(key.function == NEIGHBOURS for rule in settings.rules() for key in rule)
    return not (people or candidates or window) and settings.scoring == "default"


def batches(sizes: Sequence[int]) -> list[slice]:
    """Runs of small shards to take together, since each run goes over the whole left file."""
    starts, records = [0], 0
    for at, size in enumerate(sizes):
        if records and records + size > SHARD_RECORDS:
            starts, records = [*starts, at], 0
        records += size
    return [slice(*each) for each in pairwise([*starts, len(sizes)])]


def link_by_shards(
    left: pd.DataFrame,
    right: pd.DataFrame,
    id_names: tuple[str, str],
    settings: LinkSettings,
    *,
    seed: int,
    model: Saved | None,
    labels: pd.DataFrame | None,
    person: str | None,
) -> Linkage:
    """`person` is the left file's column."""
    ranks, count = id_ranks(right, id_names[1], "r", seed), -(-len(right) // SHARD_RECORDS)
    cuts = [slice(len(right) * at // count, len(right) * (at + 1) // count) for at in range(count)]

    def cleaned(rows: slice) -> Shard:
        return Shard.of_right(
            right.iloc[rows], id_names[1], ranks[rows], settings, version_of(model)
        )

    shards = _of_each(cleaned, cuts)
    surveyed = survey(left, id_names[0], shards, settings, seed=seed, model=model, person=person)
    labels = between_people(labels, left_folds(left, id_names[0], person))
    training = train(surveyed, _of_each(partial(probed, surveyed, labels=labels), shards), labels)
    compared = _of_each(partial(compare, surveyed, training), shards)
    linkage, weighed_records, weighed = choose(surveyed, training, compared)
    explainer = ShardExplainer(surveyed, training, shards, weighed_records, weighed, linkage)
    return replace(linkage, _explain=explainer)


def _of_each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with overlapping(partial(function, item) for item in items) as waits:
        return [wait() for wait in waits]

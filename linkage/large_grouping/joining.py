"""Join a part of the file as `grouping` joins a whole one, with the whole one's model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from linkfit.linkage.grouping import reporting
from linkfit.linkage.grouping.comparing import GroupComparer
from linkfit.linkage.grouping.deduplicating import join_the_rest, join_the_sure
from linkfit.linkage.grouping.groups import Groups
from linkfit.linkage.grouping.joining import Edges, Joiner
from linkfit.linkage.grouping.odds import Scorer
from linkfit.linkage.grouping.preparing import blocks_of
from linkfit.linkage.grouping.probabilities import placed
from linkfit.linkage.grouping.rough import rough_groups
from linkfit.linkage.grouping.training import Trained
from linkfit.linkage.large_grouping.components import joins
from linkfit.linkage.large_grouping.file import LargeFile, parts_for
from linkfit.linkage.large_grouping.partitions import Partition
from linkfit.linkage.large_grouping.training import Training
from linkfit.linkage.records.table import Records
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.tally import Tally
from linkfit.linkage.spec.fields import Integers
from linkfit.linkage.spec.keys import Key


@dataclass(frozen=True)
class Batch:
    """The people of some rows. The tables and metrics are as in `Deduplication`."""

    # The rows, each with its person's ID in place of its own, and with no fields.
    people: Shard
    duplicates: pd.DataFrame
    kept_apart: pd.DataFrame
    metrics: dict[str, float]
    # By number: each row with its group's anchor, and anchors that were compared but not joined.
    joined: Edges
    still_open: Edges


def rough_joins(file: LargeFile, tallies: Sequence[Tally], numbers: Integers) -> Edges:
    if not len(numbers):
        return Edges.end_to_end([])
    (encoded,) = file.encoded(tallies, file.take(numbers))
    groups = rough_groups(file.records(encoded), file.settings, file.worth).groups
    return joins(groups).among(numbers)


def pairs_that_matter(
    file: LargeFile, training: Training, partition: Partition, numbers: Integers
) -> tuple[Edges, dict[str, int]]:
    """With their odds, and then how many were compared under the partition's rule.

    Rows that are surely one person's are folded, so that their pairs stay few.
    """
    if not len(numbers):
        return Edges.end_to_end([]), {}
    rule = file.plan.rules[partition.key]
    joiner, compared = _joined_if_sure(file, training, file.take(numbers), [rule])
    found = joins(joiner.groups), *joiner.rivals, joiner.odds(training.sizes, joiner.open)
    return Edges.end_to_end(found).among(numbers), compared


def join_batch(file: LargeFile, training: Training, numbers: Integers) -> Batch:
    rows = file.take(numbers)
    joiner, _ = _joined_if_sure(file, training, rows, file.plan.rules)
    sizes = join_the_rest(joiner, training.sizes, parts_for(len(file)))
    found = placed(joiner, joiner.odds(sizes, joiner.open))
    people, *pairs = reporting.tables(found, rows.ids.astype(object), np.arange(len(rows)))
    return Batch(
        replace(rows, ids=people["person"], fields=[]),
        pairs[0],
        pairs[1],
        reporting.metrics(found, 0.0),
        joins(joiner.groups).among(numbers),
        joiner.open.among(numbers),
    )


def joiner_of(file: LargeFile, training: Training, records: Records, trained: Trained) -> Joiner:
    scorer = Scorer(trained, GroupComparer(records, file.settings), training.census.people)
    return Joiner(Groups.alone(records.held["r"]), scorer, file.settings)


def _joined_if_sure(
    file: LargeFile, training: Training, rows: Shard, rules: Sequence[Sequence[Key]]
) -> tuple[Joiner, dict[str, int]]:
    encoded, records, people = training.census.beside(file, rows)
    joiner = joiner_of(file, training, records, training.rates.trained(people))
    rough = rough_groups(records, file.settings, file.worth)
    blocks = blocks_of(rules, encoded)
    return joiner, join_the_sure(joiner, rough, blocks, training.sizes, file.settings)

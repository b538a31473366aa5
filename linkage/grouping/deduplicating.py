"""Deduplicate a file, from its frame to its people."""

import numpy as np
import pandas as pd

from linkfit.errors import InputError
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.grouping import preparing, reporting
from linkfit.linkage.grouping.blocks import CROWD, Blocks
from linkfit.linkage.grouping.comparing import GroupComparer
from linkfit.linkage.grouping.groups import Groups
from linkfit.linkage.grouping.joining import Edges, Joiner
from linkfit.linkage.grouping.odds import Scorer, Sizes
from linkfit.linkage.grouping.probabilities import placed
from linkfit.linkage.grouping.result import Deduplication
from linkfit.linkage.grouping.rough import Rough
from linkfit.linkage.grouping.training import Trained, train
from linkfit.linkage.spec.fields import Integers
from linkfit.linkage.spec.settings import LinkSettings

# Groups are joined at each of these odds in turn.
SURE, LESS_SURE = 1e4, (100.0, 10.0, 3.0, 1.0)
FOLDING_ROUNDS = 5
MOST_PASSES, CLOSE_ENOUGH = 4, 0.9


def find_people(
    frame: pd.DataFrame, id: str, settings: LinkSettings, seed: int, side: str = "l"
) -> Deduplication:
    """Where the settings are those of a link, `side` says which of its files this is."""
    file = preparing.prepare(frame, id, settings, seed, side)
    people = file.rough.groups
    for _ in range(MOST_PASSES):
        records = preparing.counted(file.records, people.first_rows)
        trained = train(records, people, settings, seed)
        scorer = Scorer(trained, GroupComparer(records, settings), len(people.anchors))
        joiner = Joiner(Groups.alone(records.held["r"]), scorer, settings)
        sizes = Sizes.of(people.sizes, trained.prior)
        counts = join_the_sure(joiner, file.rough, file.blocks, sizes, settings)
        sizes = join_the_rest(joiner, sizes)
        assumed, people = len(people.anchors), joiner.groups
        if is_settled(len(people.anchors), assumed):
            break
    found = placed(joiner, joiner.odds(sizes, joiner.open))
    metrics = reporting.metrics(found, lost_to_blocking(joiner, trained, sizes))
    return Deduplication(
        *reporting.tables(found, file.ids, file.order),
        trained.model.weights(),
        pd.DataFrame(counts.items(), columns=["rule", "pairs"]),
        file.warnings + reporting.warnings(metrics),
        metrics,
    )


def is_settled(people: int, assumed: int) -> bool:
    """If not, the model has counted many people twice, and their values seemed too common."""
    return people > CLOSE_ENOUGH * assumed


def join_the_sure(
    joiner: Joiner, rough: Rough, by_rule: dict[str, Blocks], sizes: Sizes, settings: LinkSettings
) -> dict[str, int]:
    """Compares every candidate. Gives how many there were under each rule."""
    groups = joiner.groups
    # Rows that plainly agree are folded first, so that a person's pairs never have to be made.
    alike = groups.filled(rough.left) == groups.filled(rough.right)
    joiner.offer(rough.left[alike], rough.right[alike])
    joiner.settle(sizes, SURE, FOLDING_ROUNDS)
    for blocks in by_rule.values() if groups.sizes.max() > CROWD else ():
        joiner.offer(*blocks.with_crowds(groups))
        joiner.settle(sizes, LESS_SURE[0], FOLDING_ROUNDS)

    blocked = {name: blocks.of(groups) for name, blocks in by_rule.items()}
    counts = {name: int(blocks.partners.sum()) for name, blocks in blocked.items()}
    refuse_too_many(counts, settings.max_pairs)
    for blocks in blocked.values():
        joiner.add(_all_pairs(joiner, blocks, settings))
    joiner.settle(sizes, SURE)
    return counts


def join_the_rest(joiner: Joiner, sizes: Sizes, scale: int = 1) -> Sizes:
    """Gives the sizes that people came to. Each group at hand stands for `scale` of the file's."""
    for least_odds in LESS_SURE:
        joiner.settle(sizes, least_odds)
        sizes = Sizes.of(joiner.groups.sizes, sizes.least, scale)
    return sizes


def _all_pairs(joiner: Joiner, blocks: Blocks, settings: LinkSettings) -> list[Edges]:
    def scored(batch: tuple[int, Integers]) -> Edges:
        return joiner.scored(*blocks.pairs(*batch))

    return list(in_threads(settings, scored, blocks.batches()))


def lost_to_blocking(joiner: Joiner, trained: Trained, sizes: Sizes) -> float:
    """The true pairs of rows whose people were never compared, from the model's own sample."""
    left, right = (joiner.groups.of_row[rows].astype(np.int64) for rows in trained.sample)
    packed = (np.minimum(left, right) << 32 | np.maximum(left, right))[left != right]
    packed, counts = np.unique(packed[~np.isin(packed, joiner.open.packed)], return_counts=True)
    found = joiner.scored(packed >> 32, packed & 0xFFFFFFFF)
    odds = joiner.odds(sizes, found).weight
    pairs = counts[np.searchsorted(packed, found.packed)] @ (odds / (1 + odds))
    return float(pairs * trained.sample_weight)


def refuse_too_many(counts: dict[str, int], limit: int) -> None:
    if (total := sum(counts.values())) > limit:
        worst = max(counts, key=counts.__getitem__)
        raise InputError(
            f"block_on: {total:,} candidate pairs are more than max_pairs = {limit:,}. "
            f'The rule "{worst}" gives {counts[worst]:,}. If many rows share a placeholder, list '
            "it under `missing`. Otherwise add a column to the rule, or raise max_pairs."
        )

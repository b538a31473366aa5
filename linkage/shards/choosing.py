"""Compare each shard's candidates, keep those that can matter, and choose links among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import BaseModel

from linkfit.linkage.blocking.rules import blocking_warnings, unreachable
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.pipeline.choosing import can_matter, choose_links
from linkfit.linkage.pipeline.preparing import Prepared, pairs_by_rule
from linkfit.linkage.result import Linkage
from linkfit.linkage.shards.shard import Extract, Shard
from linkfit.linkage.shards.survey import Survey, named
from linkfit.linkage.shards.training import Training
from linkfit.linkage.spec.fields import SIDES, Floats


class Counted(BaseModel):
    rule_pairs: list[int]
    # By side, the records that no rule can reach.
    unreachable: dict[str, int]


@dataclass(frozen=True)
class Compared:
    # With the pairs "kept".
    extract: Extract
    pairs: int
    counted: Counted | None


def tallied(survey: Survey, training: Training, shard: Shard) -> Floats:
    """This shard's part of what a scoring `learns` from. It costs a pass of its own."""
    prepared, _ = _prepared(survey, training, shard)
    batches = prepared.compare(np.ones(len(survey.left), dtype=bool))
    return prepared.scoring().tally(pairs for _, pairs in batches)


def compare(
    survey: Survey, training: Training, tally: Floats, shard: Shard, part: int = 0, parts: int = 1
) -> Compared:
    """Of one share of the left records. The first share counts for all of them."""
    prepared, counted = _prepared(survey, training, shard)
    wanted, scoring = np.arange(len(survey.left)) % parts == part, prepared.scoring()
    scoring.learn(tally)
    batches = list(prepared.compare(wanted, partial(can_matter, prepared.model(), scoring)))
    kept = Pairs.end_to_end(pairs for _, pairs in batches)
    extract = Extract(shard, {"kept": kept}, {}).trimmed()
    return Compared(extract, sum(count for count, _ in batches), None if part else counted)


def _prepared(survey: Survey, training: Training, shard: Shard) -> tuple[Prepared, Counted]:
    encoded, none = survey.encoded(shard), Pairs.end_to_end([])
    rules = survey.rules(encoded, across_only=True)
    listed = None if survey.given is None else len(survey.given.among(shard)[0])
    counted = Counted(
        rule_pairs=[pairs for _, pairs in pairs_by_rule(rules, listed)],
        unreachable={side: unreachable(rules, side) for side in SIDES},
    )
    records, blocked = survey.records(encoded), survey.candidates(rules, shard)
    return Prepared(survey.settings, records, blocked, {}, none, none, training.facts, []), counted


def choose(
    survey: Survey, training: Training, tally: Floats, compared: Sequence[Compared]
) -> tuple[Linkage, Shard, Weighed]:
    """With the links come the pairs that could matter, and the right records that they are of."""
    right = Shard.union([training.extract.records, *(each.extract.records for each in compared)])
    counts, probe = [c.counted for c in compared if c.counted], training.extract.among(right)
    totals = np.sum([each.rule_pairs for each in counts], axis=0).tolist()
    rule_pairs = [(name, n) for (name, _), n in zip(survey.plan.rule_pairs, totals, strict=True)]
    unreached = counts[0].unreachable | {"r": sum(each.unreachable["r"] for each in counts)}
    sizes = {"l": len(survey.left), "r": survey.plan.whole.records}
    doubts = blocking_warnings(rule_pairs, unreached, sizes) if survey.given is None else []
    prepared = replace(
        training.prepared(survey, right, blocked=False),
        suspects={"l": training.left_suspects, "r": probe.within["suspects"]},
        unblocked=probe.across["unblocked"],
        decoys=probe.within["decoys"],
        facts=training.facts.model_copy(update={"rule_pairs": rule_pairs}),
        warnings=survey.warnings + doubts,
    )
    batches = [each.extract.among(right).across["kept"] for each in compared]
    ids, total = named(survey, right), sum(each.pairs for each in compared)
    linkage, weighed = choose_links(prepared, ids, batches, total, tally)
    return linkage, right, weighed

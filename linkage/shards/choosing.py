"""Compare each shard's candidates, keep those that can matter, and choose links among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from linkfit.linkage.blocking.candidates import Candidates
from linkfit.linkage.blocking.rules import blocking_warnings, unreachable
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model import pruning
from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.pipeline.choosing import choose_links
from linkfit.linkage.pipeline.preparing import Prepared
from linkfit.linkage.result import Linkage
from linkfit.linkage.shards.shard import Extract, Shard
from linkfit.linkage.shards.survey import Survey, named
from linkfit.linkage.shards.training import Training


class Counted(BaseModel):
    compared: int
    rule_pairs: list[int]
    # By side, the records that no rule can reach.
    unreachable: dict[str, int]


@dataclass(frozen=True)
class Compared:
    # With the pairs "kept".
    extract: Extract
    counted: Counted


def compare(
    survey: Survey, training: Training, shard: Shard, part: int = 0, parts: int = 1
) -> Compared:
    """Of one share of the left records. The first share counts for all of them."""
    encoded, none = survey.encoded(shard), Pairs.end_to_end([])
    rules = survey.rules(encoded, across_only=True)
    records, blocked = survey.records(encoded), Candidates.of(rules)
    unreached = {side: unreachable(rules, side) * (part == 0) for side in blocked.keys}
    rule_pairs = [rule.pairs * (part == 0) for rule in rules]
    del encoded, rules
    prepared = Prepared(survey.settings, records, blocked, {}, none, none, training.facts, [])
    model, wanted = prepared.model(), np.arange(len(survey.left)) % parts == part
    batches = list(prepared.compare(wanted, lambda pairs: pruning.plausible(model, pairs)))
    kept = Pairs.end_to_end(pairs for _, pairs in batches)
    compared = sum(count for count, _ in batches)
    counted = Counted(compared=compared, rule_pairs=rule_pairs, unreachable=unreached)
    return Compared(Extract(shard, {"kept": kept}, {}).trimmed(), counted)


def choose(
    survey: Survey, training: Training, compared: Sequence[Compared]
) -> tuple[Linkage, Shard, Weighed]:
    """With the links come the pairs that could matter, and the right records that they are of."""
    right = Shard.union([training.extract.records, *(each.extract.records for each in compared)])
    counts, probe = [each.counted for each in compared], training.extract.among(right)
    totals = np.sum([each.rule_pairs for each in counts], axis=0).tolist()
    rule_pairs = [(name, n) for (name, _), n in zip(survey.plan.rule_pairs, totals, strict=True)]
    unreached = counts[0].unreachable | {"r": sum(each.unreachable["r"] for each in counts)}
    sizes = {"l": len(survey.left), "r": survey.plan.whole.records}
    prepared = replace(
        training.prepared(survey, right, blocked=False),
        suspects={"l": training.left_suspects, "r": probe.within["suspects"]},
        unblocked=probe.across["unblocked"],
        decoys=probe.within["decoys"],
        facts=training.facts.model_copy(update={"rule_pairs": rule_pairs}),
        warnings=survey.warnings + blocking_warnings(rule_pairs, unreached, sizes),
    )
    batches = [each.extract.among(right).across["kept"] for each in compared]
    ids, total = named(survey, right), sum(each.compared for each in counts)
    linkage, weighed = choose_links(prepared, ids, batches, total)
    return linkage, right, weighed

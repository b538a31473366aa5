"""Train the model on a probe: pairs that are found without the blocking rules.

The probe holds every pair in a region (model/region.py) for some records: across the files, and
inside each. So the weights do not depend on the blocking, and what blocking misses can be seen.
"""

from dataclasses import dataclass, replace

import numpy as np

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.model import storing, training
from linkfit.linkage.model.layout import Layout
from linkfit.linkage.model.lookalikes import Inside, find_lookalikes
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.region import Region, Tier, rarest_rules
from linkfit.linkage.model.saved import Saved
from linkfit.linkage.model.strangers import Strangers
from linkfit.linkage.pipeline.labels import Labels
from linkfit.linkage.pipeline.sampling import Sampler, cell_counts
from linkfit.linkage.records.table import Records
from linkfit.linkage.spec.fields import SIDES
from linkfit.linkage.spec.settings import LinkSettings

# These set the effort. More would be slower, and change the weights only by chance.
# A record meets about this many strangers. One in WIDER meets WIDER times as many.
STRANGERS_PER_RECORD, WIDER = 25, 10
MOST_PAIRS_ACROSS, MOST_PAIRS_WITHIN, FEWEST_RECORDS = 1_000_000, 300_000, 500
ALL_SIDES = ("lr", "rr", "ll")


@dataclass(frozen=True)
class Reach:
    """What to probe, by the two sides that the pairs are from. A sample of each file settles it."""

    # How often each cell of the layout occurs among random pairs.
    random_counts: dict[str, list[int]]
    tiers: dict[str, list[Tier]]


@dataclass(frozen=True)
class Probe:
    # For the left records of the region.
    model: Model
    across: Pairs
    # The pairs that the first so many right records have with the rest, duplicates apart.
    decoys: Pairs
    decoy_records: int


def reach_of(records: Records, settings: LinkSettings, seed: int) -> Reach:
    sampler, layout = Sampler(records, settings, seed), Layout(records.fields, records.implied_by)
    counts = list(in_threads(settings, sampler.random_counts, ALL_SIDES))
    rates = Strangers.measure(layout, records, counts[0]).equal_rates(layout) * layout.stands_alone
    share = STRANGERS_PER_RECORD / max(map(records.size, SIDES))

    def tiers(sides: str) -> list[Tier]:
        budget = MOST_PAIRS_ACROSS if sides == "lr" else MOST_PAIRS_WITHIN
        first = sampler.tier(sides, rarest_rules(rates, share), budget, records.sampled(sides[0]))
        if sides != "lr":
            return [first]
        fewer = min(max(first.records // WIDER, FEWEST_RECORDS), first.records)
        return [first, sampler.tier(sides, rarest_rules(rates, WIDER * share), budget // 2, fewer)]

    return Reach(dict(zip(ALL_SIDES, counts, strict=True)), {s: tiers(s) for s in ALL_SIDES})


def probe(
    records: Records, settings: LinkSettings, reach: Reach, labels: Labels, saved: Saved | None
) -> Probe:
    """Of the right file, `records` need hold only a sample and those within `reach`."""
    sampler, layout = Sampler(records, settings), Layout(records.fields, records.implied_by)
    counts = [reach.random_counts[sides] for sides in ALL_SIDES]
    strangers = [
        Strangers.measure(layout, records, *each) for each in zip(counts, ALL_SIDES, strict=True)
    ]

    def sampled(sides: str) -> tuple[Region, Pairs]:
        region = Region(reach.tiers[sides])
        return region, sampler.pairs(sides, region)

    (region, across), *inside = in_threads(settings, sampled, ALL_SIDES)
    files = [
        Inside(pairs, own.tiers[0], s)
        for (own, pairs), s in zip(inside, strangers[1:], strict=True)
    ]
    evidence = training.Evidence(across, region, labels.of(across))
    one_to_one = settings.assignment == "one_to_one"
    start = Model.start(layout, strangers[0], region.records, one_to_one=one_to_one)
    if saved:
        model = training.count_partners(storing.restore(saved, start), evidence)
        lookalikes = find_lookalikes(files, model.true_pairs)
    else:
        occurs = np.array(counts[0]) + cell_counts(records, across) > 0
        occurs[layout.equal] = [each.any() for each in strangers[0].commonness]
        start = replace(start, occurs=occurs | ~layout.present)
        lookalikes = find_lookalikes(files, training.rough_true_pairs(start, evidence))
        model = training.full_fit(start, evidence, lookalikes)
    right, tried = files[0].pairs.where(~lookalikes.duplicate[0]), files[0].tier.records
    back = right.where(right.right < tried)
    decoys = Pairs.gather([right, replace(back, left=back.right, right=back.left)])
    return Probe(model, across, decoys, tried)

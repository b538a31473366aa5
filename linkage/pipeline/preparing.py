"""Everything that is settled before the candidate pairs are compared."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from linkfit.linkage.blocking.automatic import choose_rules, default_budget
from linkfit.linkage.blocking.candidates import Candidates, Job
from linkfit.linkage.blocking.rules import (
    Rule,
    blocking_warnings,
    refuse_too_many,
    rules_of,
    unreachable,
)
from linkfit.linkage.compare.comparing import Comparer
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.diagnostics import duplicates
from linkfit.linkage.model import pruning, storing
from linkfit.linkage.model.layout import Layout, error_sources
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.region import Tier
from linkfit.linkage.model.saved import LinkModel, Saved
from linkfit.linkage.model.strangers import Strangers
from linkfit.linkage.pipeline.labels import Labels, training_field
from linkfit.linkage.pipeline.probing import Reach, probe, reach_of
from linkfit.linkage.pipeline.scoring import SCORINGS, Scoring
from linkfit.linkage.records.counts import WholeFile
from linkfit.linkage.records.dependence import implying_fields
from linkfit.linkage.records.encoding import Encoded, encode, sample_rows
from linkfit.linkage.records.ids import rows_of, shuffled_ids
from linkfit.linkage.records.people import NO_FOLDS, Folds, between_people, folds_of, record_ids
from linkfit.linkage.records.table import Records
from linkfit.linkage.spec.fields import SIDES, Flags, fields_of
from linkfit.linkage.spec.levels import LATEST
from linkfit.linkage.spec.settings import LinkSettings
from linkfit.people import PersonColumns

# Beyond this many pairs, those that cannot matter are counted but not kept.
MOST_PAIRS_KEPT_WHOLE = 2_000_000
GIVEN_PAIRS = "given pairs"


class Facts(BaseModel):
    rule_pairs: list[tuple[str, int]]
    implied_by: list[list[int]]
    # How often each cell of the layout occurs among random pairs.
    random_counts: list[int]
    # The user's saved model, or else the one that the probe taught.
    model: Saved
    frozen: bool
    converged: bool
    # The probe's region, its left records, and how many of those have a partner.
    region: list[Tier]
    partnered: float
    decoy_records: int
    hopeless: list[int]


@dataclass(frozen=True)
class Prepared:
    settings: LinkSettings
    records: Records
    candidates: Candidates
    # For each side, compared pairs of records that may be one person.
    suspects: dict[str, Pairs]
    # The plausible pairs of the probe that are no candidates.
    unblocked: Pairs
    # The plausible pairs that right records would have if they were left records.
    decoys: Pairs
    facts: Facts
    warnings: list[str]

    def model(self) -> Model:
        """For the whole files."""
        records, facts = self.records, self.facts
        layout, n_left = Layout(records.fields, records.implied_by), records.size("l")
        strangers = Strangers.measure(layout, records, facts.random_counts)
        one_to_one = self.settings.assignment == "one_to_one"
        start = Model.start(layout, strangers, n_left, one_to_one=one_to_one)
        most = records.size("r") if one_to_one else n_left
        partnered = min(facts.partnered * n_left / facts.region[0].records, most)
        return replace(
            storing.restore(facts.model, start),
            partnered=partnered,
            matches=partnered,
            converged=facts.converged,
        )

    def scoring(self) -> Scoring:
        return SCORINGS[self.settings.scoring](self.records.fields)

    def compare(
        self, wanted: Flags, worth_keeping: Callable[[Pairs], Flags] | None = None
    ) -> Iterator[tuple[int, Pairs]]:
        """The candidates of the wanted left records, in batches: how many, and the hopeful ones."""
        hopeless = pa.array(self.facts.hopeless, pa.int64())

        def run(job: Job) -> tuple[int, Pairs]:
            kept = pairs = job()
            if len(hopeless):
                kept = pairs.where(~np.asarray(pc.is_in(pairs.pattern, hopeless)))
            return len(pairs), kept.where(worth_keeping(kept)) if worth_keeping else kept

        comparer = Comparer(self.records, self.settings, self.scoring().extra_sql())
        return in_threads(self.settings, run, self.candidates.jobs(comparer, wanted))


def plan(
    left: pd.DataFrame,
    right: pd.DataFrame,
    settings: LinkSettings,
    given: int | None = None,
    model: Saved | None = None,
    folds: Folds = NO_FOLDS,
) -> tuple[list[Encoded], list[list[int]], list[Rule]]:
    """The encoded fields, the finer fields that imply each, and the blocking rules."""
    fields = fields_of(settings, model.version if model else LATEST)
    implied_by = storing.implied_fields(model, fields) if model else None
    encoded = list(in_threads(settings, lambda field: encode(left, right, field, folds), fields))
    return encoded, *rules_for(encoded, settings, implied_by, given)


def rules_for(
    encoded: Sequence[Encoded],
    settings: LinkSettings,
    implied_by: list[list[int]] | None,
    given: int | None = None,
    whole: WholeFile | None = None,
) -> tuple[list[list[int]], list[Rule]]:
    """With `whole`, the right records are a sample of it, and the rules' pairs are estimates."""
    sizes = {side: len(held) for side, held in encoded[0].held.items()}
    samples, scale = {"r": sample_rows(encoded, "r")}, whole.records / whole.sampled if whole else 1
    implied_by = implied_by or implying_fields(encoded, samples["r"])
    rules = rules_of(settings.rules(), encoded, scale)
    if not rules and given is None:
        in_full = sizes | ({"r": whole.records} if whole else {})
        budget = min(settings.pair_budget or default_budget(in_full), settings.max_pairs)
        samples = {"l": sample_rows(encoded, "l")} | samples
        rules = choose_rules(encoded, samples, error_sources(implied_by), budget, scale)
    refuse_too_many(rules, given or 0, settings.max_pairs)
    return implied_by, rules


def pairs_by_rule(rules: Sequence[Rule], given: int | None) -> list[tuple[str, int]]:
    listed = [] if given is None else [(GIVEN_PAIRS, given)]
    return [*((rule.name, rule.pairs) for rule in rules), *listed]


def prepare(
    left: pd.DataFrame,
    right: pd.DataFrame,
    id_names: tuple[str, str],
    settings: LinkSettings,
    *,
    seed: int,
    candidates: pd.DataFrame | None = None,
    model: LinkModel | None = None,
    labels: pd.DataFrame | None = None,
    person: PersonColumns = None,
) -> tuple[Prepared, dict[str, pd.Series]]:
    """Also gives each side's IDs, in the order of the prepared records."""
    files = {"l": (left, id_names[0]), "r": (right, id_names[1])}
    folds = folds_of(files, person)
    named = record_ids(files, folds)
    shuffled = list(in_threads(settings, lambda s: shuffled_ids(*named[s], s, seed), SIDES))
    ids, orders = (dict(zip(SIDES, each, strict=True)) for each in zip(*shuffled, strict=True))
    given, saved = None, cast(Saved | None, model)
    if candidates is not None:
        candidates = between_people(candidates, folds)
        given = [rows_of(candidates[f"{n}_id"], ids[s], s, "candidates") for s, n in SIDES.items()]
    listed = None if candidates is None else len(candidates)
    encoded, implied_by, rules = plan(left, right, settings, listed, saved, folds)
    records = storing.silenced(Records.of(encoded, orders, implied_by), saved)
    blocked = Candidates.of(rules, orders, given)
    warnings = [warning for each in encoded for warning in each.warnings]
    counts = pairs_by_rule(rules, listed)
    if listed is None:
        unreached = {side: unreachable(rules, side) for side in SIDES}
        warnings += blocking_warnings(counts, unreached, rules[0].sizes)
    # On large files these are most of the memory in use.
    del encoded, rules
    people = None
    if field := training_field(settings):
        codes = encode(left, right, field, folds).codes
        people = {side: codes[side][order] for side, order in orders.items()}
    known = Labels.gather(people, settings, between_people(labels, folds), ids)
    reach = reach_of(records, settings, seed)
    prepared = trained(records, settings, blocked, counts, reach, known, saved, warnings)
    return without_hopeless(prepared), ids


def trained(
    records: Records,
    settings: LinkSettings,
    blocked: Candidates,
    rule_pairs: list[tuple[str, int]],
    reach: Reach,
    known: Labels,
    saved: Saved | None,
    warnings: list[str],
) -> Prepared:
    found = probe(records, settings, reach, known, saved)
    facts = Facts(
        rule_pairs=rule_pairs,
        implied_by=records.implied_by,
        random_counts=reach.random_counts["lr"],
        model=saved or storing.describe(found.model, settings),
        frozen=saved is not None,
        converged=found.model.converged,
        region=reach.tiers["lr"],
        partnered=found.model.partnered,
        decoy_records=found.decoy_records,
        hopeless=[],
    )
    across, decoys = found.across, found.decoys
    across = across.where(pruning.plausible(found.model, across))
    return Prepared(
        settings,
        records,
        blocked,
        _suspects(records, settings),
        across.where(~blocked.hold(across.left, across.right)),
        decoys.where(blocked.would_hold(decoys.left, decoys.right)),
        facts,
        warnings,
    )


def _suspects(records: Records, settings: LinkSettings) -> dict[str, Pairs]:
    def compared(side: str) -> Pairs:
        return Comparer(records, settings).listed(
            *duplicates.suspects(records.codes[side]), side * 2
        )

    return dict(zip(SIDES, in_threads(settings, compared, SIDES), strict=True))


def without_hopeless(prepared: Prepared) -> Prepared:
    """The candidates of a sample of left records show which patterns are not worth keeping.

    Of the right file, `prepared` holds all or a random sample.
    """
    total, records = sum(pairs for _, pairs in prepared.facts.rule_pairs), prepared.records
    if total <= MOST_PAIRS_KEPT_WHOLE or prepared.settings.scoring != "default":
        return prepared
    n_left, share = records.size("l"), records.at_hand("r") / records.size("r")
    sampled = min(int(n_left * MOST_PAIRS_KEPT_WHOLE / (4 * total * share)) + 1, n_left)
    pairs = Pairs.gather(batch for _, batch in prepared.compare(np.arange(n_left) < sampled))
    hopeless = pruning.hopeless_patterns(prepared.model(), pairs, sampled * share)
    return replace(prepared, facts=prepared.facts.model_copy(update={"hopeless": hopeless}))

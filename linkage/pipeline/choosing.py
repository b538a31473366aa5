"""From compared pairs to links: weigh rivals, assign, and take stock."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.diagnostics.decoys import try_decoys
from linkfit.linkage.diagnostics.duplicates import count_duplicates
from linkfit.linkage.diagnostics.missed import lost_to_blocking
from linkfit.linkage.diagnostics.warnings import decoy_warnings, metric_warnings, model_warnings
from linkfit.linkage.model import pruning
from linkfit.linkage.model.matching import assign
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.posterior import Weighed, weigh
from linkfit.linkage.model.region import Region
from linkfit.linkage.pipeline.preparing import Prepared
from linkfit.linkage.pipeline.scoring import Scoring
from linkfit.linkage.records.table import Records
from linkfit.linkage.result import Linkage
from linkfit.linkage.spec.fields import EQUAL, MISSING, SIDES, Field, Flags, Floats

AGREEMENTS = ["missing", "equal", "near", "different"]
LEAST_CANDIDATE = 1e-4


def choose_links(
    prepared: Prepared,
    ids: dict[str, pd.Series],
    batches: Iterable[Pairs],
    compared: int,
    tally: Floats | None = None,
) -> tuple[Linkage, Weighed]:
    """`batches` can be gone through twice, and `compared` includes the hopeless pairs.

    The scoring's `tally` is needed if `batches` has only the pairs that can matter.
    """
    scoring = prepared.scoring()
    scoring.learn(scoring.tally(batches) if tally is None else tally)
    model, with_rivals = _weighed(prepared, scoring, batches)
    weighed = with_rivals.where(with_rivals.candidate)
    pairs, scores = weighed.pairs, scoring.scores(weighed.pairs, weighed.ratios)
    best_first = scoring.best_first(scores, weighed.probabilities)
    chosen = assign(pairs.left, pairs.right, best_first, one_to_one=model.one_to_one)
    links = link_table(
        left_id=ids["l"].array.take(pairs.left[chosen]),
        right_id=ids["r"].array.take(pairs.right[chosen]),
        score=scores[chosen],
        probability=weighed.probabilities[chosen],
        row=chosen,
    )
    agreement = _agreement(prepared.records, pairs.take(links.pop("row").to_numpy()))
    compared_fields = [field.left for field in prepared.records.fields if field.compared]
    links["exact"] = (agreement[compared_fields] == "equal").all(axis=1)
    links.attrs["compare"] = prepared.settings.right_kinds()
    metrics, warnings = _stock(prepared, model, with_rivals, weighed.probabilities[chosen])
    linkage = Linkage(
        links,
        scoring.weights(model),
        pd.DataFrame(prepared.facts.rule_pairs, columns=["rule", "pairs"]),
        compared,
        prepared.warnings + warnings,
        metrics,
        prepared.facts.model,
        agreement=agreement,
        compared=prepared.settings.right_kinds(),
        candidates=_candidates(prepared.records, ids, weighed),
        priors=pd.Series(weighed.priors, pd.Index(ids["l"].array, name="left_id"), name="prior"),
    )
    return linkage, weighed


def link_table(**columns: object) -> pd.DataFrame:
    """The links, in the order of their left IDs."""
    links = pd.DataFrame(columns)
    if pd.api.types.infer_dtype(links["left_id"]) != "string":
        return links.sort_values("left_id", ignore_index=True)
    # Arrow sorts text several times as fast as pandas.
    return links.take(pc.sort_indices(pa.array(links["left_id"])).to_numpy()).reset_index(drop=True)


def can_matter(model: Model, scoring: Scoring, pairs: Pairs) -> Flags:
    return pruning.plausible(model, pairs) | scoring.eligible(pairs)


def _weighed(
    prepared: Prepared, scoring: Scoring, batches: Iterable[Pairs]
) -> tuple[Model, Weighed]:
    model, unblocked = prepared.model(), prepared.unblocked

    def kept(batch: Pairs) -> Pairs:
        return batch.where(can_matter(model, scoring, batch))

    pairs = Pairs.gather(in_threads(prepared.settings, kept, batches))
    wanted = np.append(scoring.eligible(pairs), np.zeros(len(unblocked), dtype=bool))
    both = Pairs.end_to_end([pairs, unblocked])
    rows = pruning.contenders(model, both, wanted)[0]
    return weigh(model, both.take(rows), candidate=rows < len(pairs))


def _agreement(records: Records, links: Pairs) -> pd.DataFrame:
    def kinds(field: Field) -> pd.Categorical:
        levels = field.levels(links.pattern)
        kind = np.minimum(levels, EQUAL + 1) + (levels >= field.unlike)
        # A field that another has spoken for has no level, so its codes must tell.
        left, right = records.codes["l"][field.index], records.codes["r"][field.index]
        left, right = left[links.left], right[links.right]
        silent = (levels == MISSING) & (np.minimum(left, right) >= 0)
        kind[silent] = np.where(left == right, EQUAL, AGREEMENTS.index("different"))[silent]
        return pd.Categorical.from_codes(kind, AGREEMENTS)

    return pd.DataFrame({field.left: kinds(field) for field in records.fields})


def _candidates(records: Records, ids: dict[str, pd.Series], weighed: Weighed) -> pd.DataFrame:
    weighed = weighed.where(weighed.probabilities >= LEAST_CANDIDATE)
    pairs = weighed.pairs
    # Partitions give their pairs in any order.
    order = np.lexsort([pairs.right, pairs.left])
    agreement, (unequal, near) = _agreement(records, pairs), np.zeros((2, len(pairs)), np.int8)
    for field in records.fields:
        if field.compared:
            present = records.codes["l"][field.index][pairs.left] >= 0
            unequal += present & (agreement[field.left] != "equal").to_numpy()
            near += (agreement[field.left] == "near").to_numpy()
    columns = {
        "left_id": ids["l"].array.take(pairs.left[order]),
        "right_id": ids["r"].array.take(pairs.right[order]),
        "probability": weighed.probabilities[order],
        "unequal": unequal[order],
        "near": near[order],
    }
    return pd.DataFrame(columns, copy=False)


def _stock(
    prepared: Prepared, model: Model, weighed: Weighed, chances: Floats
) -> tuple[dict[str, float], list[str]]:
    """The metrics and the warnings, given the probabilities of the links."""
    facts, likely = prepared.facts, chances[chances > 0.5]
    decoys = try_decoys(model, prepared.decoys, facts.decoy_records, weighed)
    lost = lost_to_blocking(model, weighed, Region(facts.region))
    if sum(pairs for _, pairs in facts.rule_pairs[:1]) == model.n_left * model.records.size("r"):
        lost = 0.0
    metrics = {
        "expected_false": float((1 - likely).sum()),
        "decoy_false": decoys.false_links,
        "decoy_false_std_error": decoys.std_error,
        "decoys": round(decoys.tried),
        "lost_to_blocking": lost,
        "missed_pairs": float(weighed.probabilities[weighed.candidate].sum() - likely.sum() + lost),
    }
    for side, name in SIDES.items():
        found = count_duplicates(model, side, prepared.suspects[side], weighed)
        metrics[f"duplicates_{name}"], metrics[f"lost_to_duplicates_{name}"] = found
    warnings = model_warnings(model, len(likely), frozen=facts.frozen)
    warnings += decoy_warnings(model, decoys, metrics["expected_false"])
    return metrics, warnings + metric_warnings(model, metrics)

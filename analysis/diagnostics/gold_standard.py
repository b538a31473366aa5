"""What each kind of linkage error did to a fit (Chambers et al. 2009, section 6.2)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Array, Mask
from linkfit.analysis.core.ids import id_index, positions, require_columns
from linkfit.analysis.core.result import Result, Summary
from linkfit.analysis.diagnostics.sensitivity import with_false_links_scaled
from linkfit.analysis.linked.data import LinkedData, require_linked_data
from linkfit.errors import FitError, InputError, LinkfitWarning

Fit = Callable[[LinkedData], Result]
SOURCES = ("missed", "wrong", "impossible")


@dataclass(frozen=True, repr=False)
class ErrorSplit:
    # By source: its `links`, and its `component` of eq. 34, which is the mean squared shift of
    # the estimates in units of their gold-standard standard errors.
    table: pd.DataFrame
    # By term: the estimate from each set of links, and the gold standard's standard error.
    estimates: pd.DataFrame
    # Of the hypothesis that the missed links are a random sample of the gold standard's.
    p_value: float

    def summary(self) -> Summary:
        note = f"Test that links are missed at random: p = {self.p_value:.3g}."
        return Summary(
            "Linkage error against a gold standard", (self.table, self.estimates), (note,)
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True)
class _Comparison:
    gold: LinkedData
    # Per gold link: whether its record is linked. Per link: whether its record has a gold link.
    found: Mask
    possible: Mask
    # Links. An already linked file cannot show which are wrong, so there it is what λ implies.
    wrong: float
    impossible: int


def split_linkage_error(
    fit: Fit,
    data: LinkedData,
    gold: pd.DataFrame,
    *,
    id: str | tuple[str, str],
    replicates: int = 199,
    seed: int = 0,
) -> ErrorSplit:
    """Split a fit's distance from a gold standard's among missed, wrong and impossible links.

    Args:
        fit: Takes data and returns a result, as in `lambda data: glm("y ~ x", data)`.
        gold: For `from_links` data, the true links: left_id and right_id. For an already linked
            file, the same records as the gold standard links them.
        id: The ID column, as `from_links` takes it; or the one that both linked files have.
        replicates: Random sets of missed links, each a refit, behind the p-value.
    """
    require_linked_data(data)
    if replicates < 1:
        raise InputError(f"replicates must be 1 or more, not {replicates}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LinkfitWarning)
        ids = (id, id) if isinstance(id, str) else id
        both = (
            _compare_files(data, gold, ids[0]) if data.errors else _compare_links(data, gold, ids)
        )
        if not both.found.any():
            raise InputError("No linked record is in the gold standard. Check its IDs.")
        standard = fit(both.gold)
        estimates = pd.DataFrame(
            {
                "gold": standard.params,
                "gold_where_linked": fit(both.gold.select(both.found)).params,
                "linked_where_gold": fit(_possible_links(data, both)).params,
                "linked": fit(data).params,
            }
        )
        if estimates.isna().any(axis=None) or not standard.bse.gt(0).all():
            raise FitError(
                "Every term needs an estimate from each set of links, and a standard error from "
                "the gold standard. Merge rare categories, and use a method other than bk."
            )
        by_chance = _chance_components(fit, both, standard, replicates, seed)
    shifts = estimates.diff(axis=1).iloc[:, 1:].div(standard.bse, axis=0)
    components = (shifts**2).mean().to_numpy()
    links = [np.count_nonzero(~both.found), round(both.wrong), both.impossible]
    table = pd.DataFrame({"links": links, "component": components}, index=list(SOURCES))
    p_value = (1 + np.count_nonzero(by_chance >= components[0])) / (1 + len(by_chance))
    return ErrorSplit(table, estimates.assign(gold_std_error=standard.bse), float(p_value))


def _compare_links(data: LinkedData, gold: pd.DataFrame, ids: tuple[str, str]) -> _Comparison:
    partner = data.partner
    records, right_rows = partner.in_full
    require_columns(gold, ["left_id", "right_id"], "the gold-standard links")
    standard = LinkedData.from_links(
        data.left,
        records,
        gold[["left_id", "right_id"]].assign(probability=1.0),
        id=ids,
        pool_on=(),
        names=(data.left_name, partner.name),
    )
    standard = with_false_links_scaled(
        replace(standard, survey=data.survey, episodes=data.episodes), 0
    )
    true_partner = np.full(len(data.left), -1)
    true_partner[standard.partner.left_rows] = standard.partner.in_full[1]
    truth = true_partner[partner.left_rows]
    possible = partner.accepted & (truth >= 0)
    return _Comparison(
        gold=standard,
        found=np.isin(standard.partner.left_rows, partner.left_rows[partner.accepted]),
        possible=possible,
        wrong=float(np.count_nonzero(possible & (truth != right_rows))),
        impossible=int(np.count_nonzero(partner.accepted & ~possible)),
    )


def _compare_files(data: LinkedData, gold: pd.DataFrame, id: str) -> _Comparison:
    assert data.errors is not None
    linked_ids = id_index(data.left, id, "the linked file")
    possible = positions(id_index(gold, id, "the gold standard"), data.left[id]) >= 0
    impossible = int(np.count_nonzero(~possible))
    false = np.nansum(1 - data.errors.rates.values[data.errors.block_of])
    design = data.errors.settings.model_dump(include={"weights", "cluster", "strata"})
    return _Comparison(
        gold=LinkedData.from_blocks(gold, rate=1.0, **design),
        found=positions(linked_ids, gold[id]) >= 0,
        possible=possible,
        wrong=max(float(false) - impossible, 0),
        impossible=impossible,
    )


def _possible_links(data: LinkedData, both: _Comparison) -> LinkedData:
    """Impossible links are all false, so fewer of the rest are than λ says."""
    if not both.impossible:
        return data
    kept = np.count_nonzero(both.possible)
    overall = (both.wrong + both.impossible) / (kept + both.impossible)
    return with_false_links_scaled(data.select(both.possible), both.wrong / kept / overall)


def _chance_components(
    fit: Fit, both: _Comparison, standard: Result, replicates: int, seed: int
) -> Array:
    """The first component, were as many links missed at random."""
    rng, components = np.random.default_rng(seed), []
    for _ in range(0 if both.found.all() else replicates):
        try:
            params = fit(both.gold.select(rng.permutation(both.found))).params
            components.append(np.mean(((params - standard.params) / standard.bse) ** 2))
        except FitError:
            # A subset with no estimate is further from the gold standard than any with one.
            components.append(np.inf)
    return np.array(components)

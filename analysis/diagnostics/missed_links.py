"""Missed links: how linked records differ from unlinked ones, and weights that make up for it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Mask
from linkfit.analysis.core.formula import terms_of
from linkfit.analysis.linked.data import LinkedData, require_linked_data
from linkfit.errors import InputError, Message

COLUMNS = [
    *("linkage", "variable", "level", "records", "link_rate"),
    *("linked_mean", "unlinked_mean", "std_difference"),
]
# A difference is worth a warning if it is this large and this many standard errors.
NOTABLE, NOTABLE_Z = 0.1, 3.0
MOST_LEVELS = 12
Row = dict[str, object]


def weight_for_missed_links(data: LinkedData, covariates: str) -> LinkedData:
    """The same data, in which pool-corrected fits stand for the whole left file.

    Each record is weighted by the inverse of its chance of being linked, from a logistic model
    with these terms from the left file. Standard errors allow for fitting that model.
    """
    require_linked_data(data)
    side = terms_of(covariates)
    if not data.partners:
        raise InputError("Weights for missed links need the unlinked records too: use from_links.")
    for name in side.columns:
        if data.place_of(name).file != data.left_name:
            raise InputError(
                f'"{name}" is not in {data.left_name}, so unlinked records have no value for it '
                "and it cannot predict linkage."
            )
    return replace(data, weight_by=covariates)


def missed_links(
    data: LinkedData, variables: Sequence[str], categorical: Collection[str] = ()
) -> pd.DataFrame:
    """Linked against unlinked records of each variable's own file.

    A number has a row of means, with no `level`, and the link rate in each quarter of its range.
    A category has a row for each level, whose means are the level's shares.
    """
    require_linked_data(data)
    rows: list[Row] = []
    # In a registry of events, being linked is the outcome, and the two are expected to differ.
    for partner in (each for each in data.partners if not each.events):
        files = {data.left_name: (data.left, partner.left_rows)}
        if partner.whole or not partner.pool_fields.drawn.is_extract:
            files[partner.name] = partner.in_full
        for name in dict.fromkeys(variables):
            file, column = data.place_of(name)
            windowed = file in data.episodes and data.episodes[file].window_of(column)
            if file in files and not windowed:
                records, rows_linked = files[file]
                linked = np.zeros(len(records), dtype=bool)
                linked[rows_linked[partner.accepted]] = True
                found = _compared(records[column], linked, name in categorical)
                rows += [{"linkage": partner.name, "variable": name, **row} for row in found]
    return pd.DataFrame(rows, columns=[*COLUMNS, "z"])


def missed_link_warnings(data: LinkedData, table: pd.DataFrame) -> Iterator[str]:
    notable = table[(table["std_difference"].abs() > NOTABLE) & (table["z"].abs() > NOTABLE_Z)]
    for partner in data.partners:
        here = notable[notable["linkage"] == partner.name]
        # Most of a large registry is outside the cohort, and is expected to differ from it.
        if partner.whole or partner.accepted.sum() < len(partner.records) / 2:
            on_left = [data.place_of(name).file == data.left_name for name in here["variable"]]
            here = here.loc[on_left]
        largest = here["std_difference"].abs().groupby(here["variable"], sort=False).max()
        if len(largest):
            listed = ", ".join(f"{name} ({size:.2f})" for name, size in largest.items())
            yield Message(
                "linked-differ",
                f"Records linked to {partner.name} differ from unlinked ones, in standard "
                f"deviations, on {listed}. "
                + (
                    "The weights make up only for the terms that they use."
                    if data.weight_by
                    else "The estimates describe linked records alone. `weight_by` reweights them."
                ),
            )


def _compared(column: pd.Series, linked: Mask, as_category: bool) -> Iterator[Row]:
    present = column.notna().to_numpy()
    if pd.api.types.is_numeric_dtype(column) and not as_category and column.nunique() > 2:
        numbers = column[present].astype(float)
        yield _rate(None, linked[present]) | _difference(numbers.to_numpy(), linked[present])
        # Only the quartiles are shown: a minimum or a maximum is one person's value.
        cuts = np.unique(numbers.quantile([0.25, 0.5, 0.75]))
        names = [f"up to {cuts[0]:.4g}", *(f"{a:.4g} to {b:.4g}" for a, b in pairwise(cuts))]
        names.append(f"over {cuts[-1]:.4g}")
        for quarter, part in numbers.groupby(np.searchsorted(cuts, numbers)):
            yield _rate(names[quarter], linked[part.index])
        levels: dict[str, Mask] = {}
    else:
        common = column.value_counts().index[:MOST_LEVELS]
        levels = {
            str(level).removesuffix(".0"): column.isin([level]).to_numpy()
            for level in sorted(common, key=str)
        }
        levels["(other)"] = present & ~column.isin(common).to_numpy()
    for level, members in (levels | {"(missing)": ~present}).items():
        if members.any():
            yield _rate(level, linked[members]) | _difference(members.astype(float), linked)


def _rate(level: str | None, linked: Mask) -> Row:
    return {"level": level, "records": len(linked), "link_rate": linked.mean()}


def _difference(values: np.ndarray, linked: Mask) -> Row:
    ours, theirs = values[linked], values[~linked]
    if min(len(ours), len(theirs)) < 2:
        return {"linked_mean": ours.mean() if len(ours) else np.nan}
    gap, spread = ours.mean() - theirs.mean(), np.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / 2)
    error = values.std() * np.sqrt(1 / len(ours) + 1 / len(theirs))
    with np.errstate(all="ignore"):
        sizes = {"std_difference": gap / spread, "z": gap / error}
    return {"linked_mean": ours.mean(), "unlinked_mean": theirs.mean(), **sizes}

"""A right file, its links to the left file, and how far those links can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from linkfit.analysis.arrays import Array, Mask, Rows
from linkfit.analysis.ids import positions, require_columns
from linkfit.analysis.pools import Pools, default_pool_fields, pool_ladder
from linkfit.analysis.quality import LinkQuality
from linkfit.errors import InputError


@dataclass(frozen=True, eq=False)
class Partner:
    """Arrays have one entry per plausible link, accepted or not."""

    name: str
    records: pd.DataFrame
    scored: pd.DataFrame
    left_rows: Rows
    right_rows: Rows
    accepted: Mask
    labels: Array
    quality: LinkQuality
    pool_on: tuple[str, ...]

    @cached_property
    def links(self) -> pd.DataFrame:
        blocks = pd.Categorical.from_codes(self.quality.block_of, self.quality.blocks["block"])
        added = {"lambda": self.quality.rates.values, "block": blocks, "accepted": self.accepted}
        return self.scored.assign(**added)

    @cached_property
    def _ladder(self) -> list[Rows]:
        return pool_ladder(self.records, self.pool_on, self.name)

    def pools(self, links: Rows, usable: Mask) -> Pools:
        """The pools of these links, among the `usable` right records."""
        claims = np.bincount(self.right_rows[self.accepted], minlength=len(self.records))
        # Where records are reused, one that is linked can still be another's false partner.
        unclaimed = claims == 0 if claims.max() <= 1 else np.ones(len(claims), dtype=bool)
        return Pools.of(self.right_rows[links], self._ladder, usable, unclaimed)


def locate_links(
    links: pd.DataFrame, ids: tuple[pd.Index, pd.Index], names: tuple[str, str]
) -> tuple[Rows, Rows]:
    """Check a table of links, and find each link's row in each file."""
    require_columns(links, ["left_id", "right_id", "probability"], "the links")
    if links.empty:
        raise InputError(
            f"No record of {names[0]} is linked to {names[1]}, so there is nothing to analyse. "
            "Check the compared fields and the blocking rules."
        )
    if not pd.to_numeric(links["probability"], errors="coerce").between(0, 1).all():
        raise InputError("Every link needs a probability between 0 and 1.")
    left, right = (
        _rows(index, links[column], name)
        for index, column, name in zip(ids, ("left_id", "right_id"), names, strict=True)
    )
    repeated = np.bincount(left)[left] > 1
    if repeated.any():
        raise InputError(
            f"left_id {links['left_id'][repeated].iloc[0]} has several links. "
            "Keep the most probable link of each left record."
        )
    return left, right


def _rows(index: pd.Index, ids: pd.Series, name: str) -> Rows:
    rows = positions(index, ids)
    if (rows < 0).any():
        raise InputError(
            f"{np.count_nonzero(rows < 0):,} links have a {ids.name} that is not in {name}, "
            f"such as {ids[rows < 0].iloc[0]}."
        )
    return rows


def choose_pool_fields(
    pool_on: Sequence[str] | None, right: pd.DataFrame, links: pd.DataFrame
) -> tuple[str, ...]:
    if pool_on is not None:
        return (pool_on,) if isinstance(pool_on, str) else tuple(pool_on)
    return tuple(default_pool_fields(right, links.attrs.get("compare", {})))

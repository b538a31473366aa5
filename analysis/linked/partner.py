"""A right file, its links to the left file, and how far those links can be trusted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Array, Mask, Rows
from linkfit.analysis.core.ids import id_index, positions, require_columns
from linkfit.analysis.link_errors.assessment import Assessed, Assessment
from linkfit.analysis.link_errors.audit import match_audit
from linkfit.analysis.link_errors.evidence import Evidence
from linkfit.analysis.link_errors.pool_fields import (
    WORDS,
    PoolFields,
    apparent_linking_fields,
    numbers_among,
)
from linkfit.analysis.link_errors.pools import Pools
from linkfit.analysis.link_errors.quality import (
    LinkQuality,
    RateSource,
    assign_blocks,
    estimate_quality,
)
from linkfit.analysis.linked.best_links import BestLinks
from linkfit.analysis.linked.event_file import (
    EVENT,
    LOST_UNKNOWN,
    EventFile,
    RegistrySettings,
)
from linkfit.analysis.linked.extracting import Whole, extract_of, wants_extract
from linkfit.analysis.linked.known import with_known
from linkfit.errors import Cell, InputError, Message, issue

ErrorsWithin = Literal["pools", "blocks"]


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
    pool_fields: PoolFields
    left_id: str
    warnings: tuple[str, ...]
    errors_within: ErrorsWithin
    # Only where no link means no event.
    events: EventFile | None = None
    # Only where `records` were taken from a larger frame.
    whole: Whole | None = None

    @classmethod
    def of(
        cls,
        left: pd.DataFrame,
        right: pd.DataFrame,
        evidence: Evidence,
        *,
        id: str | tuple[str, str],
        pool_on: Sequence[str] | None,
        audit: pd.DataFrame | None,
        min_probability: float,
        block_by: str | None,
        bands: Sequence[float],
        rate_from: RateSource,
        rates: Mapping[str, float] | None,
        names: tuple[str, str],
        errors_within: ErrorsWithin,
        registry: RegistrySettings | None,
        has_people: bool,
    ) -> "Partner":
        """As LinkedData.from_links. Even a registry needs pools if it `has_people`."""
        if not 0 <= min_probability < 1:
            raise InputError(f"min_probability must be from 0 to below 1, not {min_probability}.")
        if errors_within not in ("pools", "blocks"):
            raise InputError(f'errors_within is "pools" or "blocks", not "{errors_within}".')
        links = evidence.links
        left_id, right_id = (id, id) if isinstance(id, str) else id
        ids = id_index(left, left_id, names[0]), id_index(right, right_id, names[1])
        rows = locate_links(links, ids, names)
        probability, whole = links["probability"].to_numpy(float), None

        def compared() -> Mapping[str, str]:
            return evidence.compared or apparent_linking_fields(
                left, right, rows, (left_id, right_id)
            )

        if wants_extract(right, evidence) and not has_people:
            pooled_on = [] if registry else [pool_on] if isinstance(pool_on, str) else pool_on
            right, whole = extract_of(right, ids[1], evidence, compared(), pooled_on)
            ids = ids[0], ids[1][whole.rows]
            rows = locate_links(links, ids, names)

        def assess() -> Assessment:
            audited = match_audit(audit, ids, rows)
            require_columns(left, [block_by] if block_by else [], f"{names[0]} (block_by)")
            groups = left[block_by].iloc[rows[0]] if block_by else None
            blocks = assign_blocks(probability, bands, groups)
            quality = estimate_quality(evidence, audited.labels, blocks, rate_from, rates)
            warnings = (*audited.warnings, *quality.warnings)
            if pool_on is not None or (registry and not has_people):
                fields = PoolFields.given(right, pool_on or (), names[1])
            else:
                fields = PoolFields.chosen(right, compared())
                warnings += _unknown_fields(evidence.compared, fields, right, names[1])
            return Assessment(audited.labels, quality, fields, warnings)

        found = evidence.assessment if isinstance(evidence, Assessed) else assess()
        scored = links if "score" in links.columns else links.assign(score=probability)
        partner = cls(
            name=names[1],
            records=right.reset_index(drop=True),
            scored=scored.reset_index(drop=True),
            left_rows=rows[0],
            right_rows=rows[1],
            accepted=probability > min_probability,
            labels=found.labels,
            quality=found.quality,
            pool_fields=found.pool_fields,
            left_id=left_id,
            warnings=found.warnings,
            errors_within=errors_within,
            whole=whole,
        )
        if registry:
            file = EventFile.of(evidence, ids, registry.missed)
            file = replace(file, linked_numbers=numbers_among(right, compared()))
            partner = partner._listing_events(file, left, names[0], registry)
            if registry.missed is None and not registry.known and evidence.candidates is None:
                partner = replace(partner, warnings=(*partner.warnings, LOST_UNKNOWN))
        issue(partner.warnings, stacklevel=3)
        return partner

    def _listing_events(
        self, file: EventFile, left: pd.DataFrame, left_name: str, settings: RegistrySettings
    ) -> "Partner":
        warnings: tuple[str, ...] = ()
        if settings.errors_by:
            file = file.grouped_by(left, settings.errors_by, left_name)
        if settings.known:
            require_columns(left, [settings.known], f"{left_name} (known)")
            file, warnings = with_known(file, left[settings.known], self.best_links)
        records = self.records if EVENT in self.records else self.records.assign(**{EVENT: 1})
        return replace(self, records=records, events=file, warnings=(*self.warnings, *warnings))

    @property
    def in_full(self) -> tuple[pd.DataFrame, Rows]:
        """As much of the file as is at hand, and each link's row in it."""
        if self.whole is None:
            return self.records, self.right_rows
        return self.whole.records.reset_index(drop=True), self.whole.rows[self.right_rows]

    @property
    def best_links(self) -> BestLinks:
        rates, probability = self.quality.rates.values, self.scored["probability"].to_numpy(float)
        return BestLinks(
            self.left_rows, self.right_rows, probability, rates, self.labels == rates, self.accepted
        )

    @cached_property
    def links(self) -> pd.DataFrame:
        blocks = pd.Categorical.from_codes(self.quality.block_of, self.quality.blocks["block"])
        added = {"lambda": self.quality.rates.values, "block": blocks, "accepted": self.accepted}
        return self.scored.assign(**added)

    @property
    def pool_on(self) -> tuple[str, ...]:
        return self.pool_fields.names

    @property
    def ladder(self) -> list[Rows]:
        return self.pool_fields.ladder

    def accepted_link_of_each(self, left_records: int) -> Rows:
        """-1 for a left record with none."""
        links = np.full(left_records, -1, dtype=np.intp)
        links[self.left_rows[self.accepted]] = np.flatnonzero(self.accepted)
        return links

    def pools(self, links: Rows, usable: Mask, columns: Sequence[str] = ()) -> Pools:
        """The pools of these links, among the `usable` right records, for a model of `columns`."""
        claims = np.bincount(self.right_rows[self.accepted], minlength=len(self.records))
        # Where records are reused, one that is linked can still be another's false partner.
        unclaimed = claims == 0 if claims.max() <= 1 else np.ones(len(claims), dtype=bool)

        def variables() -> list[Array]:
            return [each for name in columns for each in as_terms(self.records[name])]

        return Pools.of(self.right_rows[links], self.pool_fields, usable, unclaimed, variables)


def _unknown_fields(
    compared: Mapping[str, str], fields: PoolFields, right: pd.DataFrame, name: str
) -> tuple[str, ...]:
    """A pool that leaves out a linking field gives a wrong estimate, so say where one may."""
    harm = "over-corrects terms that depend on a linking field, such as age"
    if not (fields.names or fields.finer):
        return (
            Message(
                "linking-fields-unknown",
                "The linking fields are not known, so a false partner is taken to be any record. "
                f"That {harm}. Name them in pool_on.",
            ),
        )
    if not compared:
        return (
            Message(
                "linking-fields-guessed",
                "The links do not say which fields they were made on, so those were guessed from "
                "the columns of one name that agree: "
                f"{', '.join([*fields.names, *fields.finer])}. Missing one {harm}. Name the "
                "fields in pool_on, or pass the Linkage itself.",
            ),
        )
    absent = [
        c for c, kind in compared.items() if c not in right.columns and kind not in (*WORDS, "code")
    ]
    if absent:
        return (
            Message(
                "linking-fields-absent",
                f"The links were made on {', '.join(absent)}, which {name} no longer has. Leaving "
                f"that out of the pools {harm}. Keep the column, or name its substitute in "
                "pool_on.",
            ),
        )
    return ()


def as_terms(column: pd.Series) -> list[Array]:
    """The column itself, or indicators of its commonest categories."""
    if pd.api.types.is_numeric_dtype(column):
        return [column.to_numpy(float, na_value=np.nan)]
    return [column.isin([level]).to_numpy(float) for level in column.value_counts().index[:5]]


def joined_partners(
    *studies: tuple[pd.DataFrame, tuple[Partner, ...]],
) -> tuple[Partner, ...]:
    """The right files of two studies, each given as its left file and its partners."""
    if [len(partners) for _, partners in studies] != [1, 1]:
        raise InputError("and_links joins two results of from_links, each with one right file.")
    (left, (first,)), (other_left, (second,)) = studies
    if not left[first.left_id].equals(other_left[second.left_id]):
        raise InputError("and_links needs the same left file, in the same order, on both sides.")
    if first.name == second.name:
        raise InputError(
            f'Both right files are named "{first.name}". Give from_links other `names`.'
        )
    return first, second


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
            "left_id ",
            Cell(links["left_id"][repeated].iloc[0]),
            " has several links. Keep the most probable link of each left record.",
        )
    return left, right


def _rows(index: pd.Index, ids: pd.Series, name: str) -> Rows:
    rows = positions(index, ids)
    if (rows < 0).any():
        raise InputError(
            f"{np.count_nonzero(rows < 0):,} links have a {ids.name} that is not in {name}, such "
            "as ",
            Cell(ids[rows < 0].iloc[0]),
            ".",
        )
    return rows

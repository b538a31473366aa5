"""LinkedData: records, their links and the error model, apart from any regression."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Mask, Rows
from linkfit.analysis.link_errors.dependence import Dependence
from linkfit.analysis.link_errors.evidence import Evidence, Linkage
from linkfit.analysis.link_errors.given_rates import GivenRates
from linkfit.analysis.link_errors.quality import BANDS, RateSource
from linkfit.analysis.link_errors.settings import ErrorSettings
from linkfit.analysis.linked.episodes import Conversion, Episodes
from linkfit.analysis.linked.event_file import RegistrySettings, Unlinked
from linkfit.analysis.linked.names import Place, variable_places
from linkfit.analysis.linked.partner import ErrorsWithin, Partner, joined_partners
from linkfit.analysis.linked.people import Folded, Summaries
from linkfit.analysis.linked.survey import Survey
from linkfit.errors import InputError, suggestion
from linkfit.people import PersonColumns


@dataclass(frozen=True, eq=False, repr=False)
class LinkedData:
    """What every model takes. Make one with `from_links` or `from_blocks`."""

    left: pd.DataFrame
    left_name: str
    partners: tuple[Partner, ...]
    warnings: tuple[str, ...] = ()
    # Only of a file that came already linked, which has no partners.
    errors: GivenRates | None = None
    # Only of two linkages, where it was given.
    dependence: Dependence | None = None
    survey: Survey = field(default_factory=Survey)
    # The terms of the model that weights links for the records that have none.
    weight_by: str | None = None
    # By name, the files that have several rows for a person. Their records above are people.
    episodes: Mapping[str, Episodes] = field(default_factory=dict)

    @classmethod
    def from_links(
        cls,
        left: pd.DataFrame,
        right: pd.DataFrame,
        links: pd.DataFrame | Linkage,
        *,
        id: str | tuple[str, str],
        pool_on: Sequence[str] | None = None,
        audit: pd.DataFrame | None = None,
        min_probability: float = 0.5,
        block_by: str | None = None,
        bands: Sequence[float] = BANDS,
        rate_from: RateSource = "both",
        rates: Mapping[str, float] | None = None,
        names: tuple[str, str] = ("cohort", "registry"),
        errors_within: ErrorsWithin = "pools",
        weights: str | None = None,
        block_size: str | float | None = None,
        block_means: Mapping[str, str] | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        unlinked: Unlinked = "drop",
        known: str | None = None,
        errors_by: str | Sequence[str] | None = None,
        missed: float | None = None,
        person: PersonColumns = None,
        summarise: Summaries = None,
    ) -> "LinkedData":
        """Two files and their scored links.

        Args:
            links: What `link` returned. Or a frame of left_id, right_id, probability and any
                score, which says less: give `pool_on` with it.
            id: The ID column of both files, or of the left and of the right.
            pool_on: Right-file columns on which a false partner resembles the true one, such as
                "sex" or "year(birth_date)". By default, chosen from the compared fields.
            audit: Labelled links: left_id, right_id, correct.
            min_probability: Models use the links above this.
            block_by: A left-file column whose values split the blocks.
            bands: The probabilities that split the blocks. Empty for `block_by` alone.
            rate_from: "both" corrects the scores by the audit, "scores" ignores the audit, and
                "audit" gives each block the share of its audited links that are correct.
            rates: λ for blocks where it is known, by the block's name.
            names: The files' names. Where both files have a column, a formula reaches the right
                file's as `<right name>_<column>`.
            errors_within: Where the methods that assume exchangeable errors take a false partner
                to come from: the link's pool, or its block (by default a band of scores).
            weights: A left-file column of survey weights.
            block_size: For `block_means`: the population's records with each value of `block_by`,
                as a left-file column or one number.
            block_means: For calibration: by term or outcome, the left-file column that holds its
                mean among those records.
            cluster: A left-file column that records which are not independent share, such as a
                household or a survey's sampling unit. Records linked to one person need none.
            strata: A left-file column of a survey's strata.
            unlinked: "drop" leaves out the left records that have no link. "no_event" is for a
                right file that lists only the people who had an event, such as deaths: every left
                record is analysed. That file gains the column `event`, which is 1.
            known: With "no_event": a left-file column that is 1 for a person known to have had
                the event, 0 for one known not to, and otherwise blank.
            errors_by: With "no_event": left-file columns whose groups may differ in the quality
                of their identifiers.
            missed: With "no_event": the share of events that are in no candidate pair, such as
                deaths abroad. By default, the linkage's estimate of those lost to blocking.
            person: As in `link`, and by default the Linkage's. A model is then of people, or if a
                variable differs between a person's rows, of those rows, clustered by person.
            summarise: New columns, by name, that each make one value of a person's rows, such as
                "count(admitted > recruited)". Where both files have a `person`, these are the
                right file's, or give a pair. docs/people.md has more.
        """
        evidence = Evidence.of(links)
        files = Folded.of(
            (left, right),
            names,
            id,
            person or evidence.person,
            summarise,
            lists_events=unlinked == "no_event",
        )
        files.refuse_varying(weights=weights, cluster=cluster, strata=strata, known=known)
        partner = Partner.of(
            files.left,
            files.right,
            evidence,
            id=id,
            pool_on=pool_on,
            audit=files.audit(audit, evidence.links),
            min_probability=min_probability,
            block_by=block_by,
            bands=bands,
            rate_from=rate_from,
            rates=rates,
            names=names,
            errors_within=errors_within,
            registry=RegistrySettings.of(unlinked, known, errors_by, missed),
            has_people=names[1] in files.episodes,
        )
        left, partner = files.left.reset_index(drop=True), files.joined(partner)
        survey = Survey.of_left_file(
            left,
            names[0],
            block_by,
            weights=weights,
            cluster=cluster,
            strata=strata,
            block_size=block_size,
            block_means=block_means,
        )
        return cls(
            left, names[0], (partner,), partner.warnings, survey=survey, episodes=files.episodes
        )

    @classmethod
    def from_blocks(
        cls,
        frame: pd.DataFrame,
        block: str | None = None,
        rate: str | float | None = None,
        audit_size: str | float | None = None,
        *,
        false_rate: str | float | None = None,
        audit_group: str | None = None,
        safe: str | None = None,
        block_size: str | float | None = None,
        weights: str | None = None,
        block_means: Mapping[str, str] | None = None,
        linked: Sequence[str] | None = None,
        second_linked: Sequence[str] | None = None,
        second_rate: str | float | None = None,
        joint_rate: str | float | None = None,
        cluster: str | None = None,
        strata: str | None = None,
    ) -> "LinkedData":
        """A file that came already linked, with false links confined to blocks.

        Each argument names a column. A rate or a size has one value in each block, and may
        instead be one number for all.

        Args:
            block: By default the file is one block.
            rate: λ, the share of correct links. Only the mixture method can do without it.
            audit_size: How many audited links gave that rate. Blank or 0 where λ is known.
            false_rate: 1 - λ, in place of `rate`.
            audit_group: Blocks with the same value share one audit, and so one error in λ.
            safe: Marks the links that are known to be correct.
            block_size: The register's records in the block, where the file is a sample of them.
            weights: Survey weights.
            block_means: By term or outcome, the column that holds its mean in the register's block.
            linked: The columns that came by the link. By default, a model's outcome.
            second_linked: The columns that came by a second link, to a third file.
            second_rate: λ of the second link.
            joint_rate: φ, the share of records whose two links reach one person. By default the
                links fail independently.
            cluster: Records with one value are not independent, as in a household.
            strata: A survey's strata.
        """
        settings = ErrorSettings.of(
            "from_blocks",
            block=block,
            rate=rate,
            audit_size=audit_size,
            false_rate=false_rate,
            audit_group=audit_group,
            safe=safe,
            block_size=block_size,
            weights=weights,
            block_means=block_means,
            linked=linked,
            second_linked=second_linked,
            second_rate=second_rate,
            joint_rate=joint_rate,
            cluster=cluster,
            strata=strata,
        )
        frame = frame.reset_index(drop=True)
        name, errors = "the linked file", GivenRates.of(frame, settings)
        return cls(frame, name, (), errors=errors, survey=Survey.of(frame, name, settings))

    def and_links(
        self,
        other: "LinkedData",
        *,
        joint_rate: float | None = None,
        joint_audit_size: int | None = None,
    ) -> "LinkedData":
        """Three files: these links, and `other`'s from the same left file to a third.

        Args:
            joint_rate: φ, the share of records whose two links reach one person, for "moments"
                and Kim and Chambers' methods. By default each record's is the product of its λs.
            joint_audit_size: How many audited records gave that rate, unless it is known.
        """
        partners = joined_partners((self.left, self.partners), (other.left, other.partners))
        if joint_audit_size and joint_rate is None:
            raise InputError("joint_audit_size needs the joint_rate that the audit found.")
        dependence = None
        if joint_rate is not None:
            links = np.array([p.accepted_link_of_each(len(self.left)) for p in partners])
            both = links[:, (links >= 0).all(axis=0)]
            first, second = (p.quality.rates.take(at) for p, at in zip(partners, both, strict=True))
            dependence = Dependence.of(first, second, joint_rate, joint_audit_size)
        # A record needs both links, so the chance of having them depends on the terms of both.
        terms = dict.fromkeys(each for each in (self.weight_by, other.weight_by) if each)
        return replace(
            self,
            partners=partners,
            warnings=(*self.warnings, *other.warnings),
            dependence=dependence,
            survey=self.survey.joined(other.survey),
            episodes={**other.episodes, **self.episodes},
            weight_by=" + ".join(terms) or None,
        )

    @property
    def partner(self) -> Partner:
        """The one right file."""
        if len(self.partners) != 1:
            raise InputError("This needs two files and their links, as from_links takes them.")
        return self.partners[0]

    @property
    def errors_within(self) -> ErrorsWithin:
        """Each right file keeps its own. This is "blocks" if any has that."""
        return "blocks" if any(p.errors_within == "blocks" for p in self.partners) else "pools"

    @property
    def links(self) -> pd.DataFrame:
        """Every plausible link, with its `lambda` and `block`, and whether it is `accepted`."""
        return self.partner.links

    @property
    def blocks(self) -> pd.DataFrame:
        """Per block: links, λ, its standard error and source, audited, and found false."""
        return self.errors.blocks if self.errors else self.partner.quality.blocks

    def select(self, accepted: Mask) -> "LinkedData":
        """The same data with other links accepted, such as those that a threshold rule chose."""
        accepted = np.asarray(accepted, dtype=bool)
        if accepted.shape != (len(self.left if self.errors else self.partner.accepted),):
            raise InputError(
                "select takes one true or false for each row of `links`, or of an already linked "
                "file."
            )
        if self.errors is None:
            return replace(self, partners=(replace(self.partner, accepted=accepted),))
        errors = replace(self.errors, block_of=self.errors.block_of[accepted])
        left = self.left[accepted].reset_index(drop=True)
        return replace(self, left=left, errors=errors, survey=self.survey.take(accepted))

    @cached_property
    def places(self) -> dict[str, Place]:
        """The file and column behind each name that a formula may use."""
        rights = {
            p.name: [name for name in p.records if name not in p.pool_fields.drawn.marks]
            for p in self.partners
        }
        return variable_places(self.left_name, list(self.left.columns), rights)

    def place_of(self, name: str) -> Place:
        if name not in self.places:
            files = " or ".join([self.left_name, *(partner.name for partner in self.partners)])
            raise InputError(f'No column "{name}" in {files}. {suggestion(name, self.places)}')
        return self.places[name]

    def registry_of(self, names: Iterable[str]) -> Partner | None:
        """The file of events that one of these variables is from, if there is one."""
        registries = {partner.name: partner for partner in self.partners if partner.events}
        files = [self.place_of(n).file for n in names if registries and not self.is_worked_out(n)]
        return next((registries[file] for file in files if file in registries), None)

    def is_worked_out(self, name: str) -> bool:
        """Whether this variable comes from a person's rows, and not from their one record."""
        file, column = self.place_of(name)
        return file in self.episodes and self.episodes[file].works_out(column)

    def column(self, name: str) -> pd.Series:
        """Of every record in its file, or of a large right file in its extract."""
        file, column = self.place_of(name)
        return self._files[file][column].rename(name)

    def converted(self, names: Iterable[str], convert: Conversion) -> "LinkedData":
        """The same data, with other values under these names."""
        episodes = dict(self.episodes)
        files = {name: frame.copy(deep=False) for name, frame in self._files.items()}
        for name in dict.fromkeys(names):
            file, column = self.place_of(name)
            files[file][column] = convert(self.column(name))
            if file in episodes:
                episodes[file] = episodes[file].converted(column, convert)
        partners = tuple(replace(p, records=files[p.name]) for p in self.partners)
        return replace(self, left=files[self.left_name], partners=partners, episodes=episodes)

    @property
    def _files(self) -> dict[str, pd.DataFrame]:
        return {self.left_name: self.left, **{p.name: p.records for p in self.partners}}

    def values(self, names: Iterable[str], rows: Mapping[str, Rows]) -> pd.DataFrame:
        """The named variables for some combinations of records: `rows` by the file's name."""
        files = self._files
        whole = {f for f in files.keys() & rows.keys() if _is_every_row(rows[f], len(files[f]))}
        columns = {}
        for name in names:
            file, column = self.place_of(name)
            if self.is_worked_out(name):
                columns[name] = self.episodes[file].values(column, rows)
                continue
            values = files[file][column].array
            columns[name] = values if file in whole else values.take(rows[file])
        length = len(next(iter(rows.values())))
        return pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)

    def __repr__(self) -> str:
        if self.errors:
            return f"LinkedData({len(self.left):,} records in {len(self.errors.names):,} blocks)"
        linked = "".join(f", {p.accepted.sum():,} linked to {p.name}" for p in self.partners)
        return f"LinkedData({len(self.left):,} records of {self.left_name}{linked})"


def require_linked_data(data: object) -> None:
    if not isinstance(data, LinkedData):
        raise InputError(
            f"A model takes LinkedData, not {type(data).__name__}. Make it with "
            "LinkedData.from_links, or for an already linked file LinkedData.from_blocks."
        )


def _is_every_row(rows: Rows, count: int) -> bool:
    """Then a large file need not be copied."""
    return len(rows) == count and np.array_equal(rows, np.arange(count))

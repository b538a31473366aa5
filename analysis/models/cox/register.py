"""The records that a false link's covariates come from, block by block."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Array, Mask, Rows, by_row, group_sums, shares_within
from linkfit.analysis.core.design import complete_rows
from linkfit.analysis.core.ids import require_columns
from linkfit.analysis.link_errors.blocks import Blocks
from linkfit.analysis.link_errors.pool_fields import PoolFields
from linkfit.analysis.link_errors.pools import MIN_POOL
from linkfit.analysis.linked.blocking import grouped
from linkfit.analysis.linked.sample import Sample
from linkfit.errors import Cell, InputError, suggestion


@dataclass(frozen=True)
class Register:
    """File B of Vo et al., in groups, with the variables that a false link replaces."""

    # Per member: its values, its group, and its share of that group.
    frame: pd.DataFrame
    group: Rows
    share: Array
    # Per record of the sample.
    group_of_record: Rows
    # Approximation C1: the members are the sample's own records.
    is_sample: bool

    @classmethod
    def of(
        cls, sample: Sample, blocks: Blocks, moved: list[str], source: pd.DataFrame | str | None
    ) -> "Register":
        if source is None:
            share = shares_within(blocks.block_of, blocks.weights)
            frame = pd.DataFrame({name: sample.frame[name] for name in moved}, copy=False)
            return cls(frame, blocks.block_of, share, blocks.block_of, True)
        data, errors = sample.data, sample.data.errors
        if errors is None:
            return cls._right_file(sample, moved, source)
        rows, block, weights = sample.left_rows, errors.settings.block, None
        if isinstance(source, pd.DataFrame):
            require_columns(source, [*moved, *([block] if block else [])], "the register")
            frame = source
            own = data.left[block].to_numpy()[rows] if block else np.zeros(len(rows))
            theirs = source[block].to_numpy() if block else np.zeros(len(source))
        elif source == "file":
            frame, own, theirs = data.left, errors.block_of[rows], errors.block_of
            weights = data.survey.weights
        else:
            raise InputError(f'register is a frame or "file". {suggestion(str(source), ["file"])}')
        group_of_record, keys = pd.factorize(own)
        group = pd.Index(keys).get_indexer(pd.Index(theirs))
        usable = (group >= 0) & _evaluable(frame[moved], sample)
        empty = np.bincount(group[usable], minlength=len(keys)) == 0
        if empty.any():
            name = errors.names[errors.block_of[rows[empty[group_of_record].argmax()]]]
            raise InputError(
                "The register has no complete record in block ",
                Cell(name),
                ". Check that it codes the blocks and the covariates as the linked file does.",
            )
        share = shares_within(group[usable], None if weights is None else weights[usable])
        return cls(frame.loc[usable, moved], group[usable], share, group_of_record, False)

    @classmethod
    def _right_file(
        cls, sample: Sample, moved: list[str], source: pd.DataFrame | str
    ) -> "Register":
        """Each link's group is the narrowest pool that has enough records, linked or not."""
        data = sample.data
        if not isinstance(source, str) or source != "file":
            raise InputError('With two files the register is the right one. Give register="file".')
        if data.errors_within != "pools":
            raise InputError(
                "Unlinked records of the register have no score, and so no block. Leave "
                "errors_within out, and name the fields that a false partner shares in pool_on."
            )
        if not moved:
            return cls.of(sample, grouped(sample), moved, None)
        (partner,) = sample.partners
        if moved != sample.variables_from(partner):
            raise InputError(
                f"The register gives a false link's covariates, but {partner.name} holds the time "
                'and the event. Leave register out, or use the method "pool".'
            )
        frame = data.values(moved, {partner.name: np.arange(len(partner.records))})
        members, group, group_of_record = _narrowest_pools(
            partner.pool_fields, sample.rows[partner.name], _evaluable(frame, sample)
        )
        return cls(frame.iloc[members], group, shares_within(group), group_of_record, False)

    def means(self, values: Array) -> Array:
        """Per group, of values per member."""
        return group_sums(by_row(self.share, values), self.group, self.group.max() + 1)

    def totals(self, values: Array) -> Array:
        """Per member, the sum over the sample's records in its group."""
        return group_sums(values, self.group_of_record, self.group.max() + 1)[self.group]

    def joined(self, sample: Sample, records: Rows, members: Rows) -> pd.DataFrame:
        """These records, as if linked to these members."""
        columns = {name: column.array.take(records) for name, column in sample.frame.items()}
        columns |= {name: column.array.take(members) for name, column in self.frame.items()}
        return pd.DataFrame(columns, copy=False)


def _narrowest_pools(fields: PoolFields, linked: Rows, evaluable: Mask) -> tuple[Rows, Rows, Rows]:
    """The members, each one's group, and each link's. A record may be in a pool of each step."""
    members, groups, count = [], [], 0
    of_link = np.full(len(linked), -1)
    for step, pools in enumerate(fields.ladder):
        usable = evaluable & fields.members(step)
        enough = (np.bincount(pools, usable) > MIN_POOL) | (step + 1 == len(fields.ladder))
        settled = (of_link < 0) & enough[pools[linked]]
        used, numbers = np.unique(pools[linked[settled]], return_inverse=True)
        of_link[settled] = count + numbers
        members.append(np.flatnonzero(usable & np.isin(pools, used)))
        groups.append(count + np.searchsorted(used, pools[members[-1]]))
        count += len(used)
    return np.concatenate(members), np.concatenate(groups), of_link


def _evaluable(frame: pd.DataFrame, sample: Sample) -> Mask:
    """Complete, and in categories that the model has terms for."""
    usable = complete_rows(frame)
    for name, column in frame.items():
        seen = sample.frame[name]
        if name in sample.categorical or not pd.api.types.is_numeric_dtype(seen):
            usable &= column.isin(seen.unique()).to_numpy(bool)
        elif not pd.api.types.is_numeric_dtype(column):
            raise InputError(f'"{name}" holds numbers in the linked file, but not in the register.')
    return usable

"""The records that a false link's covariates come from, block by block."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.analysis.arrays import Array, Mask, Rows, group_sums
from linkfit.analysis.design import complete_rows
from linkfit.analysis.exchangeable.blocks import Blocks, by_row
from linkfit.analysis.ids import require_columns
from linkfit.analysis.sample import Sample
from linkfit.errors import InputError, suggestion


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
            share = _shares(blocks.block_of, blocks.weights)
            frame = pd.DataFrame({name: sample.frame[name] for name in moved}, copy=False)
            return cls(frame, blocks.block_of, share, blocks.block_of, True)
        data, errors = sample.data, sample.data.errors
        if errors is None:
            raise InputError(
                'register is for a file that came already linked. With two files, it is "pool" '
                "that takes its means from the whole right file."
            )
        rows, block, weights = sample.rows[data.left_name], errors.settings.block, None
        if isinstance(source, pd.DataFrame):
            require_columns(source, [*moved, *([block] if block else [])], "the register")
            frame = source
            own = data.left[block].to_numpy()[rows] if block else np.zeros(len(rows))
            theirs = source[block].to_numpy() if block else np.zeros(len(source))
        elif source == "file":
            frame, own, theirs = data.left, errors.block_of[rows], errors.block_of
            weights = errors.weights
        else:
            raise InputError(f'register is a frame or "file". {suggestion(str(source), ["file"])}')
        group_of_record, keys = pd.factorize(own)
        group = pd.Index(keys).get_indexer(pd.Index(theirs))
        usable = (group >= 0) & _evaluable(frame[moved], sample)
        empty = np.bincount(group[usable], minlength=len(keys)) == 0
        if empty.any():
            name = errors.names[errors.block_of[rows[empty[group_of_record].argmax()]]]
            raise InputError(
                f'The register has no complete record in block "{name}". Check that it codes the '
                "blocks and the covariates as the linked file does."
            )
        share = _shares(group[usable], None if weights is None else weights[usable])
        return cls(frame.loc[usable, moved], group[usable], share, group_of_record, False)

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


def _shares(group: Rows, weights: Array | None) -> Array:
    weights = np.ones(len(group)) if weights is None else weights
    return weights / np.bincount(group, weights)[group]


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

"""A two-way table as papers print it: counts, and each cell's share of its row."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from linkfit.analysis.models.table import TableResult
from linkfit.flows.pipeline.describing.characteristics import level_name, level_names


def cells(result: TableResult, frame: pd.DataFrame, exposure: str | None) -> pd.DataFrame:
    """The rows are the exposure's levels. Intervals are logit ones, so they stay within 0 to 1."""
    shares = result.shares
    place = np.arange(shares.size).reshape(shares.shape)
    if exposure == shares.columns.name:
        shares, place = shares.T, place.T
    covariance = result.cov_params().to_numpy()[np.ix_(place.ravel(), place.ravel())]
    rows, columns = shares.shape
    with np.errstate(all="ignore"):
        totals = np.repeat(shares.to_numpy().sum(axis=1), columns)
        of_row = shares.to_numpy().ravel() / np.where(totals > 0, totals, np.nan)
        # The delta method: d(cell / total) = (d cell - share * d total) / total.
        same_row = np.kron(np.eye(rows), np.ones((columns, columns)))
        slopes = (np.eye(shares.size) - of_row[:, None] * same_row) / totals[:, None]
        error = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes))
        margin = stdtrit(result.df_resid, 0.975) * error / (of_row * (1 - of_row))
        low, high = expit(logit(of_row) - margin), expit(logit(of_row) + margin)
    axes = shares.index, shares.columns
    levels = pd.MultiIndex.from_product([list(map(level_name, axis)) for axis in axes])
    counted = pd.concat([level_names(frame[axis.name]) for axis in axes], axis="columns")
    return levels.to_frame(index=False, name=["row_level", "column_level"]).assign(
        method=result.method,
        row_variable=shares.index.name,
        column_variable=shares.columns.name,
        records=counted.value_counts().reindex(levels, fill_value=0).to_numpy(),
        # The correction can take a little more from a near-empty cell than it holds.
        row_share=of_row.clip(0, 1),
        ci_low=low,
        ci_high=high,
    )

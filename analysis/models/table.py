"""Two-way tables on linked data, with a test of association."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from linkfit.analysis.core.arrays import Array
from linkfit.analysis.core.result import Result
from linkfit.analysis.corrections.model import Model, Root
from linkfit.analysis.corrections.pool_draws import PoolDraws
from linkfit.analysis.linked.data import LinkedData
from linkfit.analysis.linked.sample import Sample
from linkfit.errors import FitError, InputError, Message

# The covariance of the shares, and each record's score, grow with the cells.
MAX_CELLS = 144
# The usual rule for a χ² test.
SMALL_COUNT = 5
LOG_ODDS_RATIO = "log odds ratio"


@dataclass(frozen=True)
class Association:
    test: str
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        return float(scipy.stats.chi2.sf(self.statistic, self.df))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TableResult(Result):
    """`params` has each cell's share of the records, and a 2 x 2 table's log odds ratio."""

    shares: pd.DataFrame
    association: Association

    def _summary_tables(self) -> tuple[pd.DataFrame, ...]:
        test = self.association
        row = {"statistic": test.statistic, "df": test.df, "p_value": test.p_value}
        return self.table(), pd.DataFrame([row], index=[test.test])


@dataclass(frozen=True, eq=False)
class Table(Model):
    """ψ is each cell's indicator less its share."""

    rows: pd.Index
    columns: pd.Index

    @classmethod
    def of(cls, data: LinkedData, rows: str, columns: str, seed: int) -> "Table":
        if rows == columns:
            raise InputError("rows and columns must be different variables.")
        sample = Sample.of(data, [rows, columns], (rows, columns), outcome=[columns])
        axes = _levels(sample.frame[rows]), _levels(sample.frame[columns])
        if (count := len(axes[0]) * len(axes[1])) > MAX_CELLS:
            raise InputError(f"The table has {count:,} cells, past the limit of {MAX_CELLS}.")
        labels = (
            [f"{axis.name}={str(level).removesuffix('.0')}" for level in axis] for axis in axes
        )
        names = [", ".join(cell) for cell in product(*labels)]
        return cls(*axes, sample=sample, seed=seed, name="table", names=names)

    def _indicators(self, frame: pd.DataFrame) -> Array:
        row, column = (axis.get_indexer(frame[axis.name]) for axis in (self.rows, self.columns))
        indicators: Array = np.eye(len(self.names))[row * len(self.columns) + column]
        return indicators

    def solve(self, weights: Array, draws: PoolDraws | None = None) -> Root:
        own = self._indicators(self.sample.frame)
        drawn = self._indicators(draws.frame) if draws else own[:0]
        totals = weights @ own + (draws.weights @ drawn if draws else 0)
        if totals.sum() <= 0:
            raise FitError("So many links are expected to be false that no table is left.")
        shares = totals / totals.sum()
        own -= shares
        return Root(shares, np.eye(len(shares)) / totals.sum(), own, drawn - shares)

    def result(
        self, method: str, params: Array, warnings: tuple[str, ...] = (), **fields: Any
    ) -> Result:
        sample, table = self.sample, params.reshape(len(self.rows), len(self.columns))
        cells = super().result(
            method, params, (*_sparse_cells(table, len(sample)), *warnings), **fields
        )
        if method == "naive" and sample.survey_weights is None and not sample.clusters:
            test = _pearson_test(table, len(sample))
        else:
            test = _wald_test(table, cells.cov_params().to_numpy(), cells.df_resid)
        if table.shape == (2, 2) and (table > 0).all():
            signs, slopes = np.array([1, -1, -1, 1]), np.eye(4)
            odds = pd.Series({LOG_ODDS_RATIO: signs @ np.log(params)})
            cells = cells._transformed(
                pd.concat([cells.params, odds]), np.vstack([slopes, signs / params])
            )
        return cells._as(
            TableResult, shares=pd.DataFrame(table, self.rows, self.columns), association=test
        )


def _levels(column: pd.Series) -> pd.Index:
    levels = pd.Index(pd.factorize(column, sort=True)[1], name=column.name)
    if len(levels) < 2:
        raise FitError(f'"{column.name}" is the same for every linked record.')
    return levels


def _pearson_test(table: Array, records: int) -> Association:
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    statistic = records * np.sum((table - expected) ** 2 / expected)
    return Association("Pearson", float(statistic), (table.shape[0] - 1) * (table.shape[1] - 1))


def _wald_test(table: Array, covariance: Array, degrees: float) -> Association:
    """That each share is the product of its margins. `degrees` are those of the covariance."""
    by_row, by_column = table.sum(axis=1), table.sum(axis=0)
    gaps = (table - np.outer(by_row, by_column))[1:, 1:].ravel()
    row, column = np.eye(len(by_row))[1:], np.eye(len(by_column))[1:]
    slopes = np.kron(row - by_row[1:, None], column - by_column[1:, None])
    precision = np.linalg.pinv(slopes @ covariance @ slopes.T, hermitian=True)
    statistic, count = float(gaps @ precision @ gaps), len(gaps)
    if np.isfinite(degrees):
        # With clusters it is Hotelling's T², given here as the χ² that has the same tail.
        spare = degrees - count + 1
        tail = (
            scipy.stats.f.sf(statistic * spare / degrees / count, count, spare) if spare > 0 else 1
        )
        statistic = float(scipy.stats.chi2.isf(max(tail, 1e-300), count))
    return Association("Wald", statistic, count)


def _sparse_cells(table: Array, records: int) -> list[str]:
    warnings: list[str] = []
    if min(table.min(), np.outer(table.sum(1), table.sum(0)).min()) * records < SMALL_COUNT:
        warnings.append(
            Message(
                "cells-sparse",
                f"Some cells hold fewer than {SMALL_COUNT} records, so their intervals and the "
                "test of association are unreliable. Merge rare categories.",
            )
        )
    if table.min() < 0:
        warnings.append(
            Message(
                "share-negative",
                "A share is below 0: false links alone could explain that cell's records.",
            )
        )
    return warnings

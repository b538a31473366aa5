"""The one result interface that every model returns."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from html import escape
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from linkfit.analysis.core.arrays import Array
from linkfit.errors import FitError, InputError, suggestion

Kind = TypeVar("Kind", bound="Result")


@dataclass(frozen=True)
class Summary:
    """A result as text in a terminal, and as a table in a notebook."""

    title: str
    tables: tuple[pd.DataFrame, ...]
    notes: tuple[str, ...]

    def as_text(self) -> str:
        tables = [table.to_string(float_format="{:.4g}".format) for table in self.tables]
        return "\n\n".join([self.title, *tables, *self.notes])

    def as_html(self) -> str:
        tables = [table.to_html(float_format="{:.4g}".format) for table in self.tables]
        notes = [f"<p>{escape(note)}</p>" for note in self.notes]
        return "\n".join([f"<p><strong>{escape(self.title)}</strong></p>", *tables, *notes])

    __repr__ = __str__ = as_text
    _repr_html_ = as_html


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """Estimates and their covariance, under the names that statsmodels uses."""

    model: str
    method: str
    params: pd.Series
    sampling_covariance: Array
    nobs: int
    # What not knowing λ exactly adds. None where the method treats λ as known.
    lambda_covariance: Array | None = None
    dropped: int = 0
    # Intervals use Student's t with this many degrees of freedom; the normal if infinite.
    df_resid: float = np.inf
    # How many clusters the intervals allow for. None where records are taken to be independent.
    clusters: int | None = None
    # Each has a `code`, which docs/warnings.md lists.
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        variances = np.diag(self.cov_params())
        sound = np.isfinite(self.params.to_numpy()) & np.isfinite(variances) & (variances >= 0)
        if not sound.all():
            terms = ", ".join(map(str, self.params.index[~sound]))
            raise FitError(
                f"The {self.method} fit gives no finite estimate and variance for {terms}. "
                "Try a model with fewer terms, or more links."
            )

    def cov_params(self) -> pd.DataFrame:
        total = self.sampling_covariance
        if self.lambda_covariance is not None:
            total = total + self.lambda_covariance
        return pd.DataFrame(total, index=self.params.index, columns=self.params.index)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def _degrees(self) -> Array | float:
        return self.df_resid

    @property
    def pvalues(self) -> pd.Series:
        tails = 2 * stdtr(self._degrees, -self.tvalues.abs().to_numpy())
        return pd.Series(tails, index=self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower bounds in column 0 and upper bounds in column 1."""
        margin = -stdtrit(self._degrees, tail_of(alpha)) * self.bse.to_numpy()
        bounds = self.params.to_numpy()[:, None] + np.outer(margin, [-1, 1])
        return pd.DataFrame(bounds, index=self.params.index)

    def variance_split(self) -> pd.DataFrame:
        """Each term's variance from sampling, and from not knowing λ exactly."""
        from_lambda = 0.0 if self.lambda_covariance is None else np.diag(self.lambda_covariance)
        parts = {"sampling": np.diag(self.sampling_covariance), "lambda": from_lambda}
        return pd.DataFrame(parts, index=self.params.index)

    def contrast(self, contrasts: Mapping[str, Mapping[str, float]]) -> "Result":
        """Named linear combinations of the terms, such as cell means: {name: {term: weight}}."""
        matrix = pd.DataFrame(0.0, index=list(contrasts), columns=self.params.index)
        for name, weights in contrasts.items():
            for term, weight in weights.items():
                if term not in matrix.columns:
                    hint = suggestion(term, matrix.columns)
                    raise InputError(f'Contrast "{name}": the model has no term "{term}". {hint}')
                matrix.loc[name, term] = float(weight)
        return self._transformed(matrix @ self.params, matrix.to_numpy())

    def _transformed(self, params: pd.Series, slopes: Array) -> "Result":
        """Functions of the terms, given their derivatives (the delta method)."""
        from_lambda = self.lambda_covariance
        return self._as(
            Result,
            params=params,
            sampling_covariance=slopes @ self.sampling_covariance @ slopes.T,
            lambda_covariance=None if from_lambda is None else slopes @ from_lambda @ slopes.T,
        )

    def _as(self, kind: type[Kind], **changed: Any) -> Kind:
        """The fields that every result has, as a result of another kind."""
        return kind(**{each.name: getattr(self, each.name) for each in fields(Result)} | changed)

    def table(self) -> pd.DataFrame:
        """One row per term: estimate, standard error, 95% interval and p-value."""
        interval = self.conf_int()
        return pd.DataFrame(
            {
                "estimate": self.params,
                "std_error": self.bse,
                "ci_low": interval[0],
                "ci_high": interval[1],
                "p_value": self.pvalues,
            }
        )

    def summary(self) -> Summary:
        title = f"Model: {self.model}. Method: {self.method}. Records: {self.nobs:,}"
        if self.dropped:
            title += f" ({self.dropped:,} more dropped for missing values)"
        if self.clusters:
            title += f". Clusters: {self.clusters:,}"
        notes = tuple(f"Warning: {message}" for message in self.warnings)
        return Summary(title, self._summary_tables(), notes)

    def _summary_tables(self) -> tuple[pd.DataFrame, ...]:
        return (self.table(),)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> Any:
        return self.summary().as_html()


def tail_of(alpha: float) -> float:
    """On each side of an interval."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}.")
    return alpha / 2

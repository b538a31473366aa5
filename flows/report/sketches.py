"""Geometry for the small drawings that templates make themselves, one for each term.

They are inline SVG: a model may have hundreds of terms, named in any script.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from linkfit.flows.report.numbers import number

# The usual limit on a standardised difference.
SMALL = 0.1
PADDING = 0.04


@dataclass(frozen=True)
class Axis:
    """Maps values from `low` to `high` onto positions from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def at(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def ticks(self) -> list[tuple[float, str]]:
        """Round values, each with its label."""
        values = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
        # `number` keeps two digits of this, and a step has one.
        precision = 10.01 * (values[1] - values[0])
        return [(value, number(value, precision)) for value in values if self.holds(value)]


def spanning(*columns: Iterable[float], start: float = 0, end: float = 100) -> Axis:
    values = np.concatenate([np.asarray(column, dtype=float) for column in columns])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    margin = PADDING * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    return Axis(low - margin, high + margin, start, end)


def around_zero(*differences: Iterable[float]) -> Axis:
    """For standardised differences. Small ones should look small."""
    return spanning([-3 * SMALL, 3 * SMALL], *differences)


def points(x: Axis, y: Axis, xs: pd.Series, ys: pd.Series) -> str:
    known = np.isfinite(xs) & np.isfinite(ys)
    return " ".join(f"{x.at(a)},{y.at(b)}" for a, b in zip(xs[known], ys[known], strict=True))

"""Summarise replicates with their Monte Carlo errors, beside a paper's printed figures."""

from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    value: float
    error: float

    def beside(self, printed=None, digits=2):
        """As "printed / ours ± one Monte Carlo standard error"."""
        ours = f"{self.value:.{digits}f} ± {self.error:.{digits}f}"
        return ours if printed is None else f"{printed:.{digits}f} / {ours}"


def mean(values, scale=1.0):
    """Of errors for a bias, and of true or false for a coverage."""
    values = np.asarray(values, dtype=float) * scale
    return Figure(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def root_mean_square(errors, scale=1.0):
    square = mean((np.asarray(errors) * scale) ** 2)
    root = np.sqrt(square.value)
    return Figure(root, square.error / (2 * root) if root else 0.0)


def errors_and_cover(result, truth):
    """One replicate: each term's error, and whether its 95% interval holds the truth."""
    low, high = result.conf_int().to_numpy().T
    return np.array([result.params.to_numpy() - truth, (low <= truth) & (truth <= high)])


def cells(replicates, truth, printed=(None, None, None), rmse_per=None):
    """Relative bias, relative RMSE and coverage in percent, from (error, covered) pairs."""
    errors, covered = np.asarray(replicates).T
    return [
        mean(errors, 100 / truth).beside(printed[0]),
        root_mean_square(errors, 100 / (rmse_per or abs(truth))).beside(printed[1]),
        mean(covered, 100).beside(printed[2], digits=1),
    ]

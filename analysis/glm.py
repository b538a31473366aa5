"""Generalised linear models on linked data."""

from collections.abc import Callable

from linkfit.analysis.families import family_named
from linkfit.analysis.linked import LinkedData
from linkfit.analysis.pool_glm import fit_pool
from linkfit.analysis.regression import Regression, fit_naive
from linkfit.analysis.result import Result
from linkfit.errors import InputError, suggestion

METHODS: dict[str, Callable[[Regression], Result]] = {"naive": fit_naive, "pool": fit_pool}


def glm(
    formula: str,
    data: LinkedData,
    *,
    family: str = "gaussian",
    method: str | None = None,
    offset: str | None = None,
    seed: int = 0,
) -> Result:
    """Fit a regression that accounts for false links.

    Args:
        formula: Such as "y ~ x1 * C(region) + log(x2)".
        family: "gaussian" or "binomial".
        method: "pool", the default, or "naive", which takes every link to be correct.
        offset: A column or an expression, added to the linear predictor.
        seed: For the draws from pools, where a term uses a linked variable.
    """
    method = method or "pool"
    if method not in METHODS:
        raise InputError(f'There is no method "{method}". {suggestion(method, METHODS)}')
    regression = Regression.of(formula, data, family_named(family), offset, seed)
    return METHODS[method](regression)._announced()

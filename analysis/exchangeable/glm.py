"""The GLM methods that assume exchangeable errors."""

from collections.abc import Callable
from functools import partial

from linkfit.analysis.exchangeable.adjusted import WEIGHTINGS, fit_adjusted
from linkfit.analysis.linked import LinkedData
from linkfit.analysis.regression import Regression
from linkfit.analysis.result import Result

METHODS: dict[str, Callable[[Regression], Result]] = {
    **{name: partial(fit_adjusted, name) for name in WEIGHTINGS},
}


def default_method(data: LinkedData, regression: Regression | None = None) -> str:
    """The method that is valid for these data, and for this model if one is given."""
    if data.errors is None:
        return "pool"
    return "blue" if data.errors.rate_is_known else "mixture"

"""The random-intercept model on linked data."""

from linkfit.analysis.multilevel.model import METHODS, mixed
from linkfit.analysis.multilevel.result import MixedResult

__all__ = ["METHODS", "MixedResult", "mixed"]

"""Cox regression on linked data."""

from linkfit.analysis.survival.methods import cox
from linkfit.analysis.survival.result import CoxResult

__all__ = ["CoxResult", "cox"]

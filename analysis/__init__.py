"""Estimators that account for false links. Frames in, results out."""

from linkfit.analysis.glm import glm
from linkfit.analysis.linked import LinkedData
from linkfit.analysis.result import Result
from linkfit.analysis.treatment import treatment_effect

__all__ = ["LinkedData", "Result", "glm", "treatment_effect"]

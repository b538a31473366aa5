"""Estimators that account for false links. Frames in, results out."""

from linkfit.analysis.glm import glm
from linkfit.analysis.linked import LinkedData
from linkfit.analysis.result import Result

__all__ = ["LinkedData", "Result", "glm"]

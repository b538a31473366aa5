"""Estimators that account for false links. Frames in, results out."""

from linkfit.analysis.crosstab import two_way_table
from linkfit.analysis.glm import glm
from linkfit.analysis.linked import LinkedData
from linkfit.analysis.missed import missed_links, weight_for_missed_links
from linkfit.analysis.result import Result
from linkfit.analysis.sensitivity import sensitivity
from linkfit.analysis.treatment import treatment_effect

__all__ = [
    "LinkedData",
    "Result",
    "glm",
    "missed_links",
    "sensitivity",
    "treatment_effect",
    "two_way_table",
    "weight_for_missed_links",
]

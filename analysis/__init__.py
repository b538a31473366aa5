"""Estimators that account for false links. Frames in, results out."""

from linkfit.analysis.crosstab import two_way_table
from linkfit.analysis.exchangeable.error_split import split_linkage_error
from linkfit.analysis.glm import glm
from linkfit.analysis.linked import LinkedData
from linkfit.analysis.missed import missed_links, weight_for_missed_links
from linkfit.analysis.multilevel import mixed
from linkfit.analysis.result import Result
from linkfit.analysis.sensitivity import sensitivity
from linkfit.analysis.survival import cox
from linkfit.analysis.treatment import treatment_effect

__all__ = [
    "LinkedData",
    "Result",
    "cox",
    "glm",
    "missed_links",
    "mixed",
    "sensitivity",
    "split_linkage_error",
    "treatment_effect",
    "two_way_table",
    "weight_for_missed_links",
]

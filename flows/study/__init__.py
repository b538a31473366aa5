"""The study file: its schema, and the checks that come before any work."""

from linkfit.flows.study.columns import check_columns
from linkfit.flows.study.loading import StudyFile, load_study

__all__ = ["StudyFile", "check_columns", "load_study"]

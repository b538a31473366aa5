"""Where a linkage's audit labels are kept."""

from pathlib import Path

from linkfit.flows.study.links import Link
from linkfit.flows.study.loading import StudyFile


def audit_path(source: StudyFile, link: Link) -> Path:
    """The study's `audit`, or else a file beside the study. It need not exist yet."""
    if link.audit is not None:
        return source.locate(link.audit)
    of = f"-{link.right}" if link is not source.study.links[0] else ""
    return source.path.with_name(f"{source.name}{of}-audit.csv")

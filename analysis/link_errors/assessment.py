"""What is known of some links' errors before any model is fitted."""

from dataclasses import dataclass

from linkfit.analysis.core.arrays import Array
from linkfit.analysis.link_errors.evidence import Evidence
from linkfit.analysis.link_errors.pool_fields import PoolFields
from linkfit.analysis.link_errors.quality import LinkQuality


@dataclass(frozen=True, eq=False)
class Assessment:
    # Per link, as in Audit.
    labels: Array
    quality: LinkQuality
    pool_fields: PoolFields
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessed(Evidence):
    """Links that were assessed before, with the same files, audit and settings."""

    assessment: Assessment

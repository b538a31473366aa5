"""What a linkage says about its links, whether it comes as a Linkage or as a frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from linkfit.errors import InputError

# Decoys disagree with the scores if they find this many times the false links, by this many
# standard errors. Where scores held, decoys stayed under that ratio.
DECOY_RATIO, DECOY_Z = 1.5, 2.0


class Linkage(Protocol):
    """What `linkfit.linkage.link` returns. Evidence.of reads more, where there is more."""

    @property
    def links(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class Evidence:
    links: pd.DataFrame
    # The kind of each right-file column that the links were made on. Empty if that is not known.
    compared: Mapping[str, str]
    # Per link and field: "equal", "near", "different" or "missing".
    agreement: pd.DataFrame | None
    metrics: Mapping[str, float]
    # Every pair that could matter, and by its ID each left record's prior odds of a partner.
    candidates: pd.DataFrame | None = None
    priors: pd.Series | None = None
    # For each file, the column whose values the links hold, where that is not the ID.
    person: tuple[str | None, str | None] | None = None

    @classmethod
    def of(cls, given: pd.DataFrame | Linkage) -> "Evidence":
        if isinstance(given, Evidence):
            return given
        if isinstance(given, pd.DataFrame):
            # Most pandas operations drop `attrs`, and the fields must then be guessed.
            return cls(given, given.attrs.get("compare") or {}, None, {})
        if not isinstance(getattr(given, "links", None), pd.DataFrame):
            raise InputError(f"links is a Linkage or a frame, not {type(given).__name__}.")
        links, agreement = given.links, getattr(given, "agreement", None)
        if agreement is not None and not agreement.index.equals(links.index):
            raise InputError(
                "This Linkage's `links` no longer has the rows of its `agreement`. Pass the frame "
                "of links with pool_on, or choose among links with LinkedData.select."
            )
        compared, metrics = getattr(given, "compared", {}), getattr(given, "metrics", {})
        candidates, priors = getattr(given, "candidates", None), getattr(given, "priors", None)
        person = getattr(given, "person", None)
        return cls(links, compared, agreement, metrics, candidates, priors, person)

    @property
    def false_by_decoys(self) -> float | None:
        """The false links that decoys suggest, where the scores expect clearly fewer."""
        found, expected = self.metrics.get("decoy_false"), self.metrics.get("expected_false")
        if found is None or expected is None:
            return None
        chance = DECOY_Z * self.metrics.get("decoy_false_std_error", 0.0)
        return found if found > max(DECOY_RATIO * expected, expected + chance) else None

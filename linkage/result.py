"""What a linkage returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Linkage:
    """The links between two files, and how they were found.

    Attributes:
        links: `left_id`, `right_id`, `score`, `probability` and `exact`, with one row for each
            left record that has a plausible partner. Many may be less likely than not.
        weights: `field`, `level`, `m`, `u` and `weight`, which is log2(m / u).
        rules: Each blocking `rule` and its `pairs`. A pair counts under every rule it meets.
        candidate_pairs: The number of distinct pairs compared.
        warnings: Reasons to doubt the links.
    """

    links: pd.DataFrame
    weights: pd.DataFrame
    rules: pd.DataFrame
    candidate_pairs: int
    warnings: list[str]

    def __repr__(self) -> str:
        likely = self.links["probability"][self.links["probability"] > 0.5]
        summary = (
            f"Linkage: {len(self.links):,} links from {self.candidate_pairs:,} candidate pairs. "
            f"{len(likely):,} have a probability above 0.5, "
            f"and {(1 - likely).sum():,.1f} of those are expected to be false."
        )
        return "\n".join([summary, *(f"Warning: {warning}" for warning in self.warnings)])

"""Count false links without taking the model's word for them.

Some right records are offered as left records. Their only partner is themselves, and that pair is
left out, so each link that they get is false. Real left records with no partner should get links
as often. Decoys miss the false links of records that do have a partner, so they are a floor.
"""

from dataclasses import dataclass, replace

import numpy as np

from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model import scores
from linkfit.linkage.model.odds import Model
from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.model.pruning import plausible
from linkfit.linkage.spec.fields import Floats

# A pair with lower odds on its own cannot become a link, and hardly holds one back.
LEAST_ODDS = 0.05
STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Decoys:
    # The links above one half that they got, and how much each decoy counts.
    links: Pairs
    weights: Floats
    # The real left records that have no partner.
    unpartnered: float

    @property
    def tried(self) -> float:
        return float(self.weights.sum())

    @property
    def false_links(self) -> float:
        return float(self.weights[self.links.left].sum()) * self._stands_for

    @property
    def std_error(self) -> float:
        """Two records that are alike are each other's link, so links come in twos."""
        return float(np.sqrt(2 * max(self.weights[self.links.left].sum(), 1))) * self._stands_for

    @property
    def _stands_for(self) -> float:
        return self.unpartnered / max(self.tried, 1)


def try_decoys(model: Model, pairs: Pairs, tried: int, weighed: Weighed) -> Decoys:
    """`pairs` are those of the first `tried` right records with the rest of their file."""
    inside = replace(model, strangers=replace(model.strangers, sides="rr"))
    pairs = pairs.where(plausible(inside, pairs, LEAST_ODDS))
    odds = scores.ratios(inside, pairs) * model.prior_odds()
    taken = np.bincount(weighed.pairs.right, weighed.probabilities, model.records.at_hand("r"))
    if model.one_to_one:
        odds *= np.maximum(1 - taken, 0)[pairs.right]
    links = pairs.where(odds / (1 + np.bincount(pairs.left, odds)[pairs.left]) > 0.5)
    every = Decoys(links, np.ones(tried), max(model.n_left - model.partnered, 0))
    # Where households are in a file whole or not at all, a decoy with no link of its own has free
    # relatives beside it, and a real left record with no partner has none.
    linked = replace(every, weights=np.minimum(taken[:tried], 1))
    chance = every.std_error * np.sqrt(max(tried / max(linked.tried, 1) - 1, 0))
    return linked if every.false_links - linked.false_links > STANDARD_ERRORS * chance else every

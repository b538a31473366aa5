"""Take the extract that models need from a large right file that is in memory."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Mask, Rows
from linkfit.analysis.core.ids import positions
from linkfit.analysis.link_errors import extract
from linkfit.analysis.link_errors.assessment import Assessed
from linkfit.analysis.link_errors.evidence import Evidence
from linkfit.analysis.link_errors.extract import Drawn, Sampling
from linkfit.analysis.link_errors.pool_fields import pool_column, stratum_keys

# Pools of a file of no more records take a second or two.
LARGE = 1_000_000


class Whole(NamedTuple):
    records: pd.DataFrame
    # Of each record of the extract.
    rows: Rows


def wants_extract(right: pd.DataFrame, evidence: Evidence) -> bool:
    if len(right) <= LARGE or isinstance(evidence, Assessed) or Drawn.of(right).is_extract:
        return False
    return extract.is_worthwhile(len(evidence.links), len(right))


def extract_of(
    right: pd.DataFrame,
    ids: pd.Index,
    evidence: Evidence,
    compared: Mapping[str, str],
    pool_on: Sequence[str] | None,
) -> tuple[pd.DataFrame, Whole]:
    """With its marks, and in the order of hashes of its IDs, as a study's stages give it."""

    def named(wanted: pd.Series) -> Mask:
        found = np.zeros(len(right) + 1, dtype=bool)
        found[positions(ids, wanted)] = True
        return found[:-1]

    ranks = pd.util.hash_array(ids.to_numpy(), categorize=False)
    sampling = Sampling.of(len(right), len(right), len(evidence.links))
    marks = {extract.SAMPLED: sampling.holds(ranks)}
    doubtful = named(sampling.doubtful(evidence.links))
    for name, fields in extract.strata(compared, pool_on).items():
        if all(pool_column(field) in right for field in fields):
            keys = stratum_keys({field: right[pool_column(field)] for field in fields})
            scarce = sampling.scarce(keys, ranks, doubtful)
            drawn = marks[extract.mark_of(name)] = np.zeros(len(right), dtype=bool)
            drawn[extract.namesakes(keys, ranks, scarce)] = True
    pairs = pd.concat([evidence.links[["right_id"]], evidence.candidates])["right_id"]
    rows = np.flatnonzero(np.any([named(pairs), *marks.values()], axis=0))
    rows = rows[np.argsort(ranks[rows])]
    marked = right.take(rows).assign(**{name: each[rows] for name, each in marks.items()})
    return marked, Whole(right, rows)

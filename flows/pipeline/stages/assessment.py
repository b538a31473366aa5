"""Keep λ and the pools' groups from the stage that found them, so that no fit finds them again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from linkfit.analysis.link_errors.assessment import Assessment
from linkfit.analysis.link_errors.extract import Drawn
from linkfit.analysis.link_errors.pool_fields import PoolFields
from linkfit.analysis.link_errors.quality import LinkQuality
from linkfit.analysis.link_errors.rates import Rates
from linkfit.analysis.linked.partner import Partner

FACTS, ARRAYS = "assessment.json", "assessment.npz"
SPARSE, BLOCKS = "loadings.npz", "blocks.parquet"


def save_assessment(partner: Partner, folder: Path) -> None:
    quality, fields, loadings = partner.quality, partner.pool_fields, partner.quality.rates.loadings
    if sparse.issparse(loadings):
        sparse.save_npz(folder / SPARSE, loadings, compressed=False)
        loadings = []
    links = [partner.labels, quality.rates.values, quality.block_of, loadings]
    records = [*fields.drawn.marks.values(), *fields.finer.values(), *fields.ladder]
    np.savez(folder / ARRAYS, *links, *records)
    quality.blocks.to_parquet(folder / BLOCKS)
    facts = quality.unforeseen_share, fields.names, [*fields.drawn.marks], [*fields.finer]
    (folder / FACTS).write_text(json.dumps(facts), encoding="utf-8")


def load_assessment(folder: Path) -> Assessment:
    """Without its warnings, which that stage has given."""
    unforeseen, names, marked, finer = json.loads((folder / FACTS).read_text(encoding="utf-8"))
    with np.load(folder / ARRAYS) as stored:
        labels, rates, block_of, loadings, *records = stored.values()
    if (folder / SPARSE).exists():
        loadings = sparse.csr_array(sparse.load_npz(folder / SPARSE))
    blocks, arrays = pd.read_parquet(folder / BLOCKS, partitioning=None), iter(records)
    marks, codes = ({name: next(arrays) for name in each} for each in (marked, finer))
    fields = PoolFields(tuple(names), list(arrays), codes, Drawn(marks, len(records[-1])))
    quality = LinkQuality(Rates(rates, loadings), block_of, blocks, (), unforeseen)
    return Assessment(labels, quality, fields, ())

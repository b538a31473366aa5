"""Statuses that are known for certain: they measure the events lost, and check the linkage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy.special import expit, logit

from linkfit.analysis.core.arrays import Array, group_sums
from linkfit.analysis.core.design import as_numbers
from linkfit.analysis.link_errors.rates import SURPRISING
from linkfit.analysis.linked.best_links import BestLinks
from linkfit.analysis.linked.event_file import EventFile
from linkfit.errors import Count, InputError, Message

# Where the linkage says nothing, or is contradicted: a share within a factor of 50 of this.
VAGUE_SHARE, VAGUE_SD = 0.01, 2.0
LOGITS = np.linspace(-14, 4, 361)


def with_known(
    file: EventFile, column: pd.Series, links: BestLinks
) -> tuple[EventFile, tuple[Message, ...]]:
    known = as_numbers(column).to_numpy()
    if not np.isin(known[~np.isnan(known)], (0, 1)).all() or np.isnan(known).all():
        raise InputError(
            f'known: "{column.name}" must be 1 (or yes) for those known to have had the event, 0 '
            "(or no) for those known not to, and blank for the rest."
        )
    linked = links.accepted.right_row_of(len(known)) >= 0
    missed = _more_missed(known, linked, file.missed_share(links))
    warnings = (*missed, *_more_false(known, linked, links))
    file = replace(file, known=known)
    if not (file.lost_sd and np.any(known == 1)):
        return file, warnings
    if missed or not file.lost:
        centre, spread = max(file.lost, VAGUE_SHARE), VAGUE_SD
    else:
        centre, spread = file.lost, file.lost_sd
    evidence = group_sums(file.evidence(links), file.left_rows, len(known))[known == 1]
    lost, lost_sd = _lost_share(evidence / (1 - file.lost), centre, spread)
    return replace(file, lost=lost, lost_sd=lost_sd), warnings


def _lost_share(evidence: Array, centre: float, spread: float) -> tuple[float, float]:
    """The posterior of D21: the mean share, and its standard deviation on the logit scale."""
    shares = expit(LOGITS)
    log = np.array([np.log(share + (1 - share) * evidence).sum() for share in shares])
    log += scipy.stats.norm.logpdf(LOGITS, logit(centre), spread)
    weights = np.exp(log - log.max())
    mean = np.average(shares, weights=weights)
    deviation = np.sqrt(np.average((shares - mean) ** 2, weights=weights))
    return float(mean), float(deviation / (mean * (1 - mean)))


def _more_missed(known: Array, linked: np.ndarray, share: float) -> tuple[Message, ...]:
    cases, unlinked = int(np.sum(known == 1)), int(np.sum((known == 1) & ~linked))
    if scipy.stats.binom.sf(unlinked - 1, cases, np.clip(share, 0, 1)) >= SURPRISING:
        return ()
    return (
        Message(
            "known-events-missed",
            "Of ",
            Count(cases),
            " people known to have had the event, ",
            Count(unlinked),
            f" have no link, where the linkage expects to miss {share:.1%}. Unless `missed` is "
            "given, the fit follows the known statuses. Check the blocking rules, and that the "
            "registry covers these people.",
        ),
    )


def _more_false(known: Array, linked: np.ndarray, links: BestLinks) -> tuple[Message, ...]:
    free, false = int(np.sum(known == 0)), int(np.sum((known == 0) & linked))
    accepted = links.accepted
    share = np.sum(1 - accepted.rate) / max(len(known) - accepted.rate.sum(), 1)
    if scipy.stats.binom.sf(false - 1, free, min(share, 1)) >= SURPRISING:
        return ()
    return (
        Message(
            "known-free-linked",
            "Of ",
            Count(free),
            " people known not to have had the event, ",
            Count(false),
            f" have a link, where the linkage expects {share:.2%}. The others may have more "
            "false links than is corrected for. Audit the links, and check that each status is "
            "as recent as the registry.",
        ),
    )

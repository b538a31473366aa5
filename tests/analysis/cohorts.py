"""Linked survival files with known chances of a false link, and Cox's score written out densely."""

import numpy as np

from linkfit.analysis import LinkedData
from linkfit.data.survival import doubtful_links, people

OUTCOME = ("time", "event")
VARIABLES = ("age", "x1", "x2", "region", *OUTCOME)


def linked_cohort(everyone, links, right, third=(), third_links=None, **options):
    """The `right` and `third` columns come by links, and the rest from the cohort."""
    own = [name for name in VARIABLES if name not in (*right, *third)]
    left = everyone[["id", *own]][: len(links)]

    def linked(columns, links, name):
        file = everyone[["id", "birth_year", *columns]]
        return LinkedData.from_links(
            left, file, links, id="id", pool_on=["birth_year"], names=("cohort", name), **options
        )

    data = linked(right, links, "registry")
    return data.and_links(linked(third, third_links, "third")) if third else data


def simulated_cohort(seed, n, right=OUTCOME, third=(), false_share=0.15, **follow_up):
    """The linked data, and the people whom they should describe."""
    rng = np.random.default_rng(seed)
    everyone = people(n, rng, **follow_up)
    if not third:
        return linked_cohort(everyone, doubtful_links(n, false_share, rng), right), everyone[:n]
    links = [doubtful_links(n, false_share / 2, rng, stranger) for stranger in (1, 2)]
    return linked_cohort(everyone, links[0], right, third, links[1]), everyone[:n]


def dense_score(params, x, time, event, stratum, weight, ties="breslow", real=None):
    """One event time at a time. Only the `real` rows make a tie."""
    real = np.ones(len(time), bool) if real is None else real
    risk, score = weight * np.exp(x @ params), 0
    for group, moment in set(zip(stratum[event], time[event], strict=True)):
        at_risk = (stratum == group) & (time >= moment)
        ending = at_risk & event & (time == moment)
        steps = max(np.sum(ending & real), 1) if ties == "efron" else 1
        score = score + weight[ending] @ x[ending]
        for step in range(steps):
            present = risk * (at_risk - ending * step / steps)
            score = score - weight[ending].sum() / steps * (present @ x) / present.sum()
    return score


def derivative(function, at, step=1e-6):
    """One row per element of `at`."""
    shifts = np.eye(len(at)) * step
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in shifts])

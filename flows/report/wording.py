"""Plain words for each model and method, and the papers that they come from."""

from collections.abc import Iterable
from typing import NamedTuple

from linkfit.analysis.crosstab import LOG_ODDS_RATIO

FELLEGI = "Fellegi and Sunter, 1969"
CHAMBERS = "Chambers et al., 2009"
KIM = "Kim and Chambers, 2013"
SAMART = "Samart and Chambers, 2010"
VO = "Vo et al., 2024"
WORTMAN = "Wortman and Reiter, 2018"

WOLLONGONG = "Centre for Statistical and Survey Methodology (Wollongong), Working Paper"
REFERENCES = {
    CHAMBERS: "Chambers R, Chipperfield J, Davis W, Kovacevic M (2009). Inference based on "
    f"estimating equations and probability-linked data. {WOLLONGONG} 18-09.",
    FELLEGI: "Fellegi IP, Sunter AB (1969). A theory for record linkage. Journal of the American "
    "Statistical Association 64, 1183–1210.",
    KIM: "Kim G, Chambers R (2013). Bias reduction for correlated linkage error. "
    f"{WOLLONGONG} 16-13.",
    SAMART: "Samart K, Chambers R (2010). Fitting linear mixed models using linked data. "
    f"{WOLLONGONG} 18-10.",
    VO: "Vo TH and others (2024). Cox regression with linked data. Statistics in Medicine.",
    WORTMAN: "Wortman JH, Reiter JP (2018). Simultaneous record linkage and causal inference with "
    "propensity score subclassification.",
}


class Method(NamedTuple):
    label: str
    # What it does. It follows "It" in the glossary, and "which" in the methods text.
    does: str
    # Its name in the methods text.
    phrase: str
    source: str = ""


class Model(NamedTuple):
    label: str
    meaning: str = ""
    # What the exponential of a coefficient is, where the scale is a logarithm.
    ratio: str = ""


METHODS = {
    "naive": Method("Naive", "treats every link as correct", "the naive estimator"),
    "pool": Method(
        "Pool correction",
        "subtracts what false links are expected to add to the estimating equations, judged "
        "from records that resemble the linked one on the linking fields",
        "the pool correction",
    ),
    "mixture": Method(
        "Mixture model",
        "maximises a likelihood in which each link is either correct or false",
        "a mixture model",
    ),
    "ratio": Method(
        "Ratio correction",
        "weights the estimating equations by the covariates as linked, and assumes exchangeable "
        "linkage errors within blocks",
        "the ratio-type estimator",
        CHAMBERS,
    ),
    "ll": Method(
        "Lahiri-Larsen",
        "fits the outcome that is expected after exchangeable linkage errors within blocks",
        "the Lahiri-Larsen estimator",
        CHAMBERS,
    ),
    "blue": Method(
        "Best linear unbiased",
        "fits the outcome that is expected after exchangeable linkage errors within blocks, "
        "weighted by its precision",
        "the empirical best linear unbiased estimator",
        CHAMBERS,
    ),
    "mev": Method(
        "MEV rule",
        "keeps the links down to the threshold with the least estimated variance",
        "the minimum estimated variance rule",
        WORTMAN,
    ),
    "etsr": Method(
        "ETSR rule",
        "minimises the variance among the thresholds whose estimate stays near that of the links "
        "taken as certain",
        "the estimate-tethered stopping rule",
        WORTMAN,
    ),
    "medov": Method(
        "MEDOV rule",
        "keeps the links down to the threshold at which the unadjusted difference in outcomes "
        "has the least variance",
        "the minimum estimated difference-in-outcomes variance rule",
        WORTMAN,
    ),
    "known": Method(
        "Known links only", "keeps only the links that are taken as certain", "a restriction"
    ),
    "fixed": Method(
        "Fixed threshold",
        "keeps the links that reach a score set beforehand, and treats them as correct",
        "a fixed threshold",
    ),
}

MODELS = {
    "linear": Model("Linear regression", "Coefficients are in the outcome's units."),
    "logistic": Model("Logistic regression", "Coefficients are log odds ratios.", "Odds ratio"),
    "poisson": Model("Poisson regression", "Coefficients are log rate ratios.", "Rate ratio"),
    "gamma": Model("Gamma regression", "Coefficients are log ratios of means.", "Ratio of means"),
    "cox": Model("Cox regression", "Coefficients are log hazard ratios.", "Hazard ratio"),
    "mixed": Model(
        "Linear mixed model",
        "Coefficients are in the outcome's units. var(group) is the variance between groups, "
        "and var(residual) that within them.",
    ),
    "table": Model("Two-way table", "Each cell's estimate is its share of all records."),
    "treatment_effect": Model(
        "Treatment effect", "The average effect, by propensity score subclassification."
    ),
}


def method(name: str) -> Method:
    return METHODS.get(name, Method(name, "", f'the method "{name}"'))


def model(name: str | None) -> Model:
    return MODELS.get(name or "", Model((name or "model").replace("_", " ").capitalize()))


def is_effect(model_name: str | None, term: str) -> bool:
    """Whether 0 means "no effect" for a term, as it does not for a share or a variance."""
    if model_name == "table":
        return term == LOG_ODDS_RATIO
    return term not in ("Intercept", "var(group)", "var(residual)")


def ratio_name(model_name: str | None, terms: Iterable[str]) -> str:
    """What the exponentials of these terms' effects are, if they mean anything."""
    if model_name == "table" and LOG_ODDS_RATIO in list(terms):
        return MODELS["logistic"].ratio
    return model(model_name).ratio


def listed(words: Iterable[str]) -> str:
    *others, last = [*words] or [""]
    return f"{', '.join(others)} and {last}" if others else last

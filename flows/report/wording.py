"""Plain words for methods and models, and the sentences that open the report."""

from typing import NamedTuple

import pandas as pd

from linkfit.flows.report.contents import Analysis, Row
from linkfit.flows.report.numbers import count, fixed, interval, is_known, number, percent


class Wording(NamedTuple):
    label: str
    meaning: str = ""


METHODS = {
    "naive": Wording("Naive", "Treats every link as correct."),
    "pool": Wording(
        "Pool correction",
        "Subtracts what false links are expected to add, judged from records that resemble "
        "the linked one on the linking fields.",
    ),
    "mev": Wording("MEV rule", "Uses the threshold with the minimum estimated variance."),
    "etsr": Wording(
        "ETSR rule",
        "Minimises the variance among thresholds whose estimate stays near that of the known "
        "links (estimate-tethered stopping rule).",
    ),
    "medov": Wording(
        "MEDOV rule",
        "Uses the threshold with the minimum estimated difference-in-outcomes variance.",
    ),
    "known": Wording("Known links only", "Uses only the links that are taken to be certain."),
    "fixed": Wording("Fixed threshold", "Uses the threshold that the study sets."),
    "ratio": Wording("Ratio correction", "Corrects for exchangeable errors within blocks."),
    "ll": Wording("Lahiri-Larsen", "Fits the outcome that is expected after linkage errors."),
    "blue": Wording(
        "Best linear unbiased",
        "Fits the outcome that is expected after linkage errors, weighted by its precision.",
    ),
    "mixture": Wording("Mixture model", "Models each link as either correct or false."),
}

MODELS = {
    "linear": Wording("Linear regression", "Coefficients are in the outcome's units."),
    "logistic": Wording("Logistic regression", "Coefficients are on the log-odds scale."),
    "treatment_effect": Wording(
        "Treatment effect", "The average effect, by propensity score subclassification."
    ),
}


def method(name: str) -> Wording:
    return METHODS.get(name, Wording(name))


def model(name: str | None) -> Wording:
    return MODELS.get(name or "", Wording((name or "model").replace("_", " ").capitalize()))


def linkage_finding(linkage: Row) -> str:
    """How many records were linked, how many wrongly, and how that is known."""
    accepted, records = linkage["accepted"], linkage["left_records"]
    left, right = linkage["left_file"], linkage["right_file"]
    if not accepted:
        return f"None of the {count(records)} records in {left} was linked to {right}."
    sentences = [
        f"{count(accepted)} of the {count(records)} records in {left} "
        f"({percent(accepted / records)}) were linked to {right}."
    ]
    if is_known(false := linkage["expected_false"]):
        sentences.append(
            f"The expected number of false links among them is {number(false, 10)} "
            f"({percent(false / accepted)})."
        )
    if linkage["audited"]:
        sentences.append(
            f"An audit of {count(linkage['audited'])} found {count(linkage['found_false'])} false. "
            "(An audit that favours doubtful links finds a higher share than the whole has.)"
        )
    else:
        sentences.append("No links were audited.")
    return " ".join(sentences)


def analysis_finding(analysis: Analysis) -> str:
    """The headline estimate that lies furthest from the naive one, in standard errors."""
    if analysis.headline.empty:
        return "No method is marked as the one to quote."
    name = analysis.headline["method"].iloc[0]
    if name == "naive":
        return "These estimates are not adjusted: they treat every link they use as correct."
    terms = _beside_naive(analysis)
    if terms.empty:
        return f"{method(name).label}: there is no naive estimate to compare with."
    row = terms.loc[terms["shift"].fillna(0).idxmax()]
    error = row["std_error"]
    subject = f"The estimate for {row['term']}"
    if len(terms) > 1:
        subject = f"Adjustment matters most for {row['term']}. Its estimate"
    distance = f", which is {fixed(row['shift'], 1)} standard errors away"
    return (
        f"{subject} is {number(row['estimate'], error)} "
        f"(95% interval {interval(row['ci_low'], row['ci_high'], error)}; {method(name).label}). "
        f"The naive estimate is {number(row['naive'], error)}"
        f"{distance if is_known(row['shift']) else ''}."
    )


def _beside_naive(analysis: Analysis) -> pd.DataFrame:
    naive = analysis.estimates.loc[analysis.estimates["method"] == "naive", ["term", "estimate"]]
    terms = analysis.headline.merge(naive.rename(columns={"estimate": "naive"}), on="term")
    slopes = terms[terms["term"] != "Intercept"]
    terms = terms if slopes.empty else slopes
    return terms.assign(shift=(terms["estimate"] - terms["naive"]).abs() / terms["std_error"])

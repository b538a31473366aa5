"""The sentences that say what a run found."""

import math
from collections.abc import Mapping

import pandas as pd

from linkfit.flows.report import wording
from linkfit.flows.report.contents import Analysis, Row
from linkfit.flows.report.numbers import count, fixed, interval, is_known, number, percent, ratio

# These blocks hold the chance that two links agree, which is no rate of false links.
BOTH_LINKS = "both to one person"


def overrides(run: Row) -> str:
    return "; ".join(
        f"{key} = {', '.join(value) if isinstance(value, list) else value}"
        for key, value in run["overrides"].items()
    )


def about_linkage(linkage: Row) -> str:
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


def about_blocks(blocks: pd.DataFrame) -> str:
    """For a file that came already linked, by one linkage or by two."""
    sentences = []
    for name, rows in error_blocks(blocks):
        records = rows["links"].sum()
        false = 1 - (rows["links"] * rows["lambda"]).sum(skipna=False) / records
        share = f"is taken to be {percent(false)}" if is_known(false) else "was not given"
        sentences.append(f"The share of false links{f' in the {name}' if name else ''} {share}.")
    return " ".join([f"The file's {count(records)} records came already linked.", *sentences])


def error_blocks(blocks: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The blocks of each linkage behind an already linked file, with its name if it has one."""
    groups = blocks.groupby(blocks["linkage"].fillna(""), sort=False)
    return [(name, rows) for name, rows in groups if name != BOTH_LINKS]


def about_metrics(metrics: Mapping[str, float]) -> str:
    sentences = []
    if "lost_to_blocking" in metrics:
        lost = count(metrics["lost_to_blocking"])
        sentences.append(f"The number of true pairs that blocking left out is put at {lost}.")
    for side in ("left", "right"):
        if duplicates := metrics.get(f"duplicates_{side}"):
            sentences.append(f"Likely duplicates in the {side} file: {count(duplicates)}.")
    return " ".join(sentences)


def about_analysis(analysis: Analysis) -> str:
    """The headline estimate that lies furthest from the naive one, in standard errors."""
    if analysis.method is None:
        return "No method is marked as the one to quote."
    if analysis.method == "naive":
        return "These estimates are not adjusted: they treat every link they use as correct."
    label, terms = wording.method(analysis.method).label, _beside_naive(analysis)
    if terms.empty:
        return f"{label}: there is no naive estimate to compare with."
    row = terms.loc[terms["shift"].fillna(0).idxmax()]
    error, term, model = row["std_error"], row["term"], analysis.facts["model"]
    subject = f"The estimate for {term}"
    if len(terms) > 1:
        subject = f"Adjustment matters most for {term}. Its estimate"
    distance = f", which is {fixed(row['shift'], 1)} standard errors away"
    sentences = [
        f"{subject} is {number(row['estimate'], error)} "
        f"(95% interval {interval(row['ci_low'], row['ci_high'], error)}; {label}).",
        f"The naive estimate is {number(row['naive'], error)}"
        f"{distance if is_known(row['shift']) else ''}.",
    ]
    if (name := wording.ratio_name(model, [term])) and wording.is_effect(model, term):
        value, bounds = ratio(row["estimate"], row["ci_low"], row["ci_high"])
        sentences.append(f"The adjusted {name.lower()} is {value} ({bounds}).")
    return " ".join(sentences)


def _effects(analysis: Analysis) -> pd.DataFrame:
    """The headline terms that are effects, or all of them where none is."""
    terms = analysis.headline
    effects = terms.loc[[wording.is_effect(analysis.facts["model"], t) for t in terms["term"]]]
    return terms if effects.empty else effects


def _beside_naive(analysis: Analysis) -> pd.DataFrame:
    naive = analysis.estimates.loc[analysis.estimates["method"] == "naive", ["term", "estimate"]]
    terms = _effects(analysis).merge(naive.rename(columns={"estimate": "naive"}), on="term")
    return terms.assign(shift=(terms["estimate"] - terms["naive"]).abs() / terms["std_error"])


def about_lambda(analysis: Analysis) -> str:
    """What a larger audit could gain."""
    terms = _effects(analysis).dropna(subset="lambda_share")
    if terms.empty:
        return ""
    row = terms.loc[terms["lambda_share"].idxmax()]
    gain = percent(1 - math.sqrt(1 - row["lambda_share"]))
    gained = f"Knowing λ exactly would shorten the interval for {row['term']} by {gain}"
    sentences = [f"{gained}, and no other by more." if len(terms) > 1 else f"{gained}."]
    if is_known(more := row["audit_to_halve"]):
        sentences.append(
            f"Auditing about {count(more)} more links would halve the variance from λ."
        )
    return " ".join(sentences)


def about_tipping(analysis: Analysis) -> str:
    """The effects that stand at the estimated false-link rate, and fall at another."""
    table = analysis.sensitivity
    holds_zero = (table["ci_low"] <= 0) & (table["ci_high"] >= 0)
    clear = table["term"][(table["multiple"] == 1) & ~holds_zero]
    fragile = [
        term
        for term in clear
        if wording.is_effect(analysis.facts["model"], term)
        and holds_zero[table["term"] == term].any()
    ]
    if not fragile:
        return ""
    return (
        f"At another false-link rate, of up to {percent(table['false_share'].max())}, "
        f"the interval includes zero for {wording.listed(fragile)}."
    )


def tipping(analysis: Analysis, term: str) -> str:
    if not wording.is_effect(analysis.facts["model"], term):
        return percent(math.nan)
    share = analysis.headline.set_index("term")["tipping_false_share"].get(term)
    return percent(share) if is_known(share) else "not in this range"

"""The coverage benchmark's estimates, as the tables of docs/coverage.md."""

import numpy as np
import pandas as pd

from benchmarks.coverage.designs import DESIGNS
from benchmarks.tables import markdown

WAYS = ["perfect", "naive", "exact only", "audit", "no audit"]
MOST_BIAS = 1.0
COVERAGE = {"audit": (93, 97), "no audit": (92, 100)}


def report(estimates):
    shares = estimates[estimates.model == "false links"]
    fits = scored(estimates[estimates.model != "false links"])
    broken = fits.design.str.startswith("Relatives")
    default = ~fits.model.str.contains(", by ")
    sound = fits[~broken]
    sections = {
        "False links": _false_links(shares),
        "By model": _table(sound, ["model", "term"]),
        "By design": _table(fits[~broken & default], ["design"]),
        "Cells that miss": _misses(fits[~broken & default]),
        "Relatives": _table(fits[broken], ["model", "term"]),
    }
    refused = fits[fits.estimate.isna()].drop_duplicates(["design", "replicate", "model", "links"])
    counts = refused.groupby(["model", "links"]).size().items()
    failed = "; ".join(f"{model}, {way}: {count}" for (model, way), count in counts)
    parts = [f"## {title}\n\n{text}" for title, text in sections.items()]
    return "\n\n".join(
        [*parts, f"Fits that were refused, and count as not covering: {failed or 'none'}."]
    )


def scored(fits):
    """A fit that was refused has no estimate, and counts as not covering."""
    return fits.assign(
        error=100 * (fits.estimate / fits.truth - 1),
        covers=100.0 * ((fits.ci_low <= fits.truth) & (fits.truth <= fits.ci_high)),
        term=fits.term.str.removeprefix("registry_").str.removeprefix("third_"),
    )


def _false_links(shares):
    by_design = shares.groupby("design", sort=False)
    fields = {design.name: ", ".join(design.fields).replace("_", " ") for design in DESIGNS}
    table = pd.DataFrame({"Linked on": fields, "Replicates": by_design.size()})
    for name, column in (("False", "truth"), ("Expected from scores", "estimate")):
        table[name] = by_design[column].mean().map("{:.1%}".format)
    return markdown(table.loc[list(fields)].reset_index(names="Design"))


def _table(fits, keys):
    means = fits.groupby([*keys, "links"], sort=False)[["error", "covers"]].mean()
    cells = means.apply(lambda cell: f"{cell.error:+z.1f} / {cell.covers:.1f}", axis="columns")
    table = cells.unstack().reindex(cells.index.droplevel(-1).unique())[WAYS].fillna("")
    return markdown(table.reset_index().rename(columns=str.capitalize))


def _misses(fits):
    cells = fits[fits.links.isin(COVERAGE)].groupby(
        ["links", "design", "model", "term"], sort=False
    )
    cells = cells.agg(
        bias=("error", "mean"),
        noise=("error", "sem"),
        coverage=("covers", "mean"),
    ).reset_index()
    perfect = fits[fits.links == "perfect"].groupby(["design", "model", "term"]).covers.mean()
    lines = [
        f"By chance alone, with perfect links, {(perfect < 93).sum()} of {len(perfect)} cells "
        f"cover under 93% and {(perfect > 97).sum()} over 97%."
    ]
    for way, (low, high) in COVERAGE.items():
        here = cells[cells.links == way]
        biased = (here.bias.abs() > np.maximum(MOST_BIAS, 2 * here.noise)) & (way == "audit")
        under, over = here.coverage < low, here.coverage > high
        lines.append(
            f"With {'an audit' if way == 'audit' else way}, of {len(here)} cells, {under.sum()} "
            f"cover under {low}%"
            + (
                f", {over.sum()} over {high}%, and {biased.sum()} are biased."
                if high < 100
                else "."
            )
        )
        if (missed := here[biased | under | over]).size:
            table = missed[["design", "model", "term"]].assign(
                bias=[f"{row.bias:+z.1f} ± {row.noise:.1f}" for row in missed.itertuples()],
                coverage=missed.coverage.round(1),
            )
            lines.append(markdown(table.rename(columns=str.capitalize)))
    return "\n\n".join(lines)

"""What the report reads from results.duckdb. Long tables are reduced in SQL first."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection

from linkfit.storage.results import open_results

Row = dict[str, Any]

SCORE_BINS = 48
MOST_PATH_POINTS = 1000

# A method that ignores λ gets no share: 0% would suggest that it had allowed for λ.
ESTIMATES = """
    SELECT * REPLACE (coalesce(headline, false) AS headline),
        nullif(lambda_variance, 0) / (sampling_variance + lambda_variance) AS lambda_share
    FROM estimates WHERE analysis = $name ORDER BY method != 'naive', rowid
"""

LINKAGES = """
    SELECT *, (
        SELECT count(DISTINCT right_id) FROM links
        WHERE links.linkage = linkages.linkage AND links.accepted
    ) AS right_linked
    FROM linkages ORDER BY rowid
"""

METRICS = "SELECT metric, value FROM link_metrics WHERE linkage = $name AND isfinite(value)"

MISSED_LINKS = "SELECT * EXCLUDE (analysis) FROM missed_links WHERE analysis = $name"

# A warning that several stages share is given once.
WARNINGS = """
    SELECT message, list(stage ORDER BY rowid) FILTER (stage IS NOT NULL) AS stages
    FROM warnings GROUP BY message ORDER BY min(rowid)
"""

SCORE_HISTOGRAM = f"""
    WITH scored AS (
        SELECT score, accepted, "lambda" FROM links WHERE linkage = $name AND isfinite(score)
    ), axis AS (
        SELECT min(score) AS low,
            coalesce(nullif(max(score) - min(score), 0), 1) / {SCORE_BINS} AS width
        FROM scored
    )
    SELECT low + width * least(floor((score - low) / width), {SCORE_BINS - 1}) AS start, width,
        count(*) FILTER (accepted) AS accepted,
        count(*) FILTER (accepted IS NOT TRUE) AS rejected,
        coalesce(sum(1 - "lambda") FILTER (accepted), 0) AS expected_false
    FROM scored, axis GROUP BY ALL ORDER BY start
"""

# Evenly spaced rows, both ends, and every row that a rule chose.
THINNED_PATH = f"""
    SELECT * REPLACE (coalesce(rules, []) AS rules),
        CASE WHEN variance >= 0 THEN sqrt(variance) END AS std_error,
        count(*) OVER () AS thresholds
    FROM threshold_path WHERE analysis = $name
    QUALIFY len(rules) > 0
        OR row_number() OVER (ORDER BY links) = thresholds
        OR (row_number() OVER (ORDER BY links) - 1) % ceil(thresholds / {MOST_PATH_POINTS}) = 0
    ORDER BY links
"""


@dataclass(frozen=True)
class Linkage:
    name: str
    facts: Row
    blocking_rules: pd.DataFrame
    match_weights: pd.DataFrame
    scores: pd.DataFrame
    # Against a truth column, and of the blocking and the files.
    metrics: dict[str, float]
    calibration: pd.DataFrame


@dataclass(frozen=True)
class Analysis:
    name: str
    facts: Row
    estimates: pd.DataFrame
    path: pd.DataFrame
    balance: pd.DataFrame
    tests: pd.DataFrame
    error_split: pd.DataFrame
    sensitivity: pd.DataFrame
    missed_links: pd.DataFrame

    @property
    def headline(self) -> pd.DataFrame:
        return self.estimates[self.estimates["headline"]]

    @property
    def method(self) -> str | None:
        """The one to quote."""
        return next(iter(self.headline["method"]), None)

    @property
    def varied_method(self) -> str | None:
        """The method of `sensitivity`. A threshold rule takes no false-link rate to vary."""
        return "pool" if self.facts["model"] == "treatment_effect" else self.method

    @property
    def choices(self) -> pd.DataFrame:
        """The path's row for each rule, whose name is in `rule`."""
        return self.path.assign(rule=self.path["rules"]).explode("rule").dropna(subset="rule")


@dataclass(frozen=True)
class Compared:
    """Linked against unlinked records on one variable, and the analyses that this holds for."""

    rows: pd.DataFrame
    analyses: list[str]

    @property
    def differences(self) -> pd.DataFrame:
        """A number's mean, or each level's share."""
        return self.rows[~self._is_range]

    @property
    def ranges(self) -> pd.DataFrame:
        """A number's parts, which have only a link rate."""
        return self.rows[self._is_range]

    @property
    def _is_range(self) -> pd.Series:
        means = self.rows[["linked_mean", "unlinked_mean"]]
        numeric = self.rows["level"].isna().any()
        return self.rows["level"].notna() & means.isna().all(axis=1) & numeric


@dataclass(frozen=True)
class Contents:
    run: Row
    files: list[Row]
    warnings: list[Row]
    linkages: list[Linkage]
    blocks: pd.DataFrame
    analyses: list[Analysis]

    @property
    def fitted(self) -> list[Analysis]:
        return [analysis for analysis in self.analyses if not analysis.estimates.empty]

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(m for each in self.fitted for m in each.estimates["method"]))

    @property
    def subclassified(self) -> list[Analysis]:
        return [each for each in self.analyses if not (each.path.empty and each.balance.empty)]

    @property
    def varied(self) -> list[Analysis]:
        return [each for each in self.analyses if not each.sensitivity.empty]

    @property
    def pools(self) -> dict[str, list[Analysis]]:
        """Each description of pools, and the analyses that it is true of."""
        described: dict[str, list[Analysis]] = {}
        for analysis in (each for each in self.fitted if each.facts["pools"]):
            described.setdefault(analysis.facts["pools"], []).append(analysis)
        return described

    def warnings_of(self, stage: str) -> list[Row]:
        return [warning for warning in self.warnings if stage in (warning["stages"] or [])]

    def compared(self, linkage: str) -> list[Compared]:
        """Analyses that share a variable and their links share its rows."""
        found: dict[str, Compared] = {}
        for analysis in self.analyses:
            table = analysis.missed_links
            for _, rows in table[table["linkage"] == linkage].groupby("variable", sort=False):
                compared = found.setdefault(rows.to_csv(index=False), Compared(rows, []))
                compared.analyses.append(analysis.name)
        return list(found.values())

    def settings(self, part: str, key: str, value: str) -> Row:
        """The entry of the study's `links` or `analyses` whose `key` has this value."""
        entries = self.run["settings"].get(part) or []
        return next((entry for entry in entries if entry[key] == value), {})


def read_contents(database: Path) -> Contents:
    with open_results(database) as results:
        return Contents(
            run=_read_run(results),
            files=_rows(results, "FROM files"),
            warnings=_rows(results, WARNINGS),
            linkages=[_read_linkage(results, facts) for facts in _rows(results, LINKAGES)],
            blocks=results.execute("FROM blocks").df(),
            analyses=[_read_analysis(results, facts) for facts in _rows(results, "FROM analyses")],
        )


def _read_run(results: DuckDBPyConnection) -> Row:
    run = _rows(results, "FROM run")[0]
    for column in ("settings", "overrides", "input_hashes", "library_versions", "timings"):
        run[column] = json.loads(run[column] or "{}")
    return run


def _read_linkage(results: DuckDBPyConnection, facts: Row) -> Linkage:
    name = facts["linkage"]
    return Linkage(
        name=name,
        facts=facts,
        blocking_rules=_frame(results, "FROM blocking_rules WHERE linkage = $name", name),
        match_weights=_frame(results, "FROM match_weights WHERE linkage = $name", name),
        scores=_frame(results, SCORE_HISTOGRAM, name),
        metrics=dict(_frame(results, METRICS, name).to_numpy()),
        calibration=_frame(results, "FROM calibration WHERE linkage = $name", name),
    )


def _read_analysis(results: DuckDBPyConnection, facts: Row) -> Analysis:
    name = facts["analysis"]
    return Analysis(
        name=name,
        facts=facts,
        estimates=_frame(results, ESTIMATES, name),
        path=_frame(results, THINNED_PATH, name),
        balance=_frame(results, "FROM balance WHERE analysis = $name", name),
        tests=_frame(results, "FROM tests WHERE analysis = $name", name),
        error_split=_frame(results, "FROM error_split WHERE analysis = $name", name),
        sensitivity=_frame(results, "FROM sensitivity WHERE analysis = $name", name),
        missed_links=_frame(results, MISSED_LINKS, name),
    )


def _frame(results: DuckDBPyConnection, query: str, name: str) -> pd.DataFrame:
    return results.execute(query, {"name": name}).df()


def _rows(results: DuckDBPyConnection, query: str) -> list[Row]:
    values = results.execute(query).fetchall()
    columns = [column[0] for column in results.description]
    return [dict(zip(columns, row, strict=True)) for row in values]

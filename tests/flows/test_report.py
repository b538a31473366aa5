import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy.stats import binomtest

from linkfit.flows.report import charts, numbers, render_report
from linkfit.flows.report.contents import MOST_PATH_POINTS, read_contents
from linkfit.storage.results import write_results

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MARKUP = "<script>alert(1)</script>\"' $\\frac$ {{ 7 * 7 }} 年齢"


def frame(columns, *rows, **constants):
    return pd.DataFrame(rows, columns=columns.split()).assign(**constants)


def estimates(analysis, headline, *rows):
    table = frame("method term estimate std_error", *rows, analysis=analysis, n=780)
    return table.assign(
        ci_low=table.estimate - 2 * table.std_error,
        ci_high=table.estimate + 2 * table.std_error,
        headline=table.method == headline,
        sampling_variance=0.75 * table.std_error**2,
        lambda_variance=0.25 * table.std_error**2 * (table.method != "naive"),
    )


def prelinked_tables(term="bmi"):
    run = {"run_id": "run-1", "study_name": "heart", "started_at": datetime(2024, 5, 1, 6)}
    return {
        "run": pd.DataFrame([run]),
        "files": frame("name file_name records sha256", ("cohort", "cohort.csv", 1200, "ab" * 32)),
        "analyses": frame("analysis model formula", ("pressure", "linear", f"sbp ~ {term}")),
        "estimates": estimates(
            "pressure",
            "pool",
            ("naive", "Intercept", 61000, 1500),
            ("naive", "age", 0.00031, 0.00002),
            ("naive", term, 1.85, 0.04),
            ("pool", "Intercept", 50000, 1700),
            ("pool", "age", 0.00030, 0.00002),
            ("pool", term, 2.0, 0.05),
        ),
    }


def threshold_path(size):
    links = np.arange(size) + 100
    chosen = {7: ["known"], size // 2 + 1: ["etsr", "mev"]}
    return pd.DataFrame(
        {
            "analysis": "programme",
            "threshold": np.linspace(20, 5, size),
            "links": links,
            "estimate": np.linspace(40, 37, size),
            "variance": 400 / links,
            "expected_false_share": np.linspace(0, 0.06, size),
            "rules": [chosen.get(row, []) for row in range(size)],
        }
    )


def linked_tables(thresholds=50):
    tables = prelinked_tables()
    links = pd.DataFrame({"linkage": "registry", "score": np.linspace(0, 20, 1000)})
    links["left_id"] = links["right_id"] = [f"private-{row}" for row in links.index]
    links["accepted"] = links.index >= 200
    links["lambda"] = np.where(links.accepted, 0.95, 0.3)
    linkage = {
        "linkage": "registry",
        "left_file": "cohort",
        "right_file": "registry",
        "left_records": 1200,
        "right_records": 2000,
        "links": 1000,
        "accepted": 800,
        "expected_false": 40.0,
        "audited": 100,
        "found_false": 9,
    }
    tables["run"] = tables["run"].assign(library_versions=json.dumps({"numpy": "2.1"}))
    tables["analyses"].loc[1] = ("programme", "treatment_effect", None)
    effect = estimates("programme", "etsr", ("naive", "w", 37, 1), ("etsr", "w", 39, 1.2))
    return tables | {
        "estimates": pd.concat([tables["estimates"], effect]),
        "linkages": pd.DataFrame([linkage]),
        "links": links,
        "match_weights": frame(
            "level m u weight",
            ("exact", 0.9, 0.001, 9.8),
            ("different", 0.1, 0.999, -3.3),
            ("missing", None, None, 0),
            linkage="registry",
            field="last_name",
        ),
        "blocks": frame(
            "block links lambda std_error audited found_false",
            ("high", 700, 0.99, 0.002, 0, 0),
            ("low", 100, 0.67, 0.05, 100, 9),
            linkage="registry",
        ),
        "threshold_path": threshold_path(thresholds),
        "balance": frame("analysis covariate before after", ("programme", "age", 0.4, 0.02)),
    }


class Page(HTMLParser):
    """A report's elements, text and table rows."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.text, self.rows, self.in_cell = html, [], "", [], False
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "tr":
            self.rows.append([])
        self.in_cell = tag in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self.in_cell and data.strip():
            self.rows[-1].append(data.strip())

    def attributes(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def render(folder, tables):
    write_results(folder / "results.duckdb", tables)
    return Page(render_report(folder / "results.duckdb"))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return render(tmp_path_factory.mktemp("report"), linked_tables())


def test_sections_come_in_the_order_a_reader_needs(page):
    names = [section["id"] for section in page.attributes("section")]
    assert names == ["findings", "records", "estimates", "quality", "thresholds", "provenance"]


def test_findings_name_the_slope_that_adjustment_moves_most(page):
    assert "most for bmi. Its estimate is 2.000 (95% interval 1.900 to 2.100" in page.text
    assert "The naive estimate is 1.850, which is 3.0 standard errors away" in page.text
    assert "false links among them is 40 (5.0%)" in page.text


def test_every_record_of_both_files_is_accounted_for(page):
    assert ["Linked", "800", "66.7%"] in page.rows
    assert ["Best partner not accepted", "200", "16.7%"] in page.rows
    assert ["No plausible partner", "200", "16.7%"] in page.rows
    assert ["Not linked", "1,200", "60.0%"] in page.rows


def test_only_adjusted_estimates_show_a_share_of_variance_due_to_lambda(page):
    assert ["bmi", "Naive", "1.850", "1.770 to 1.930", "0.040", "–", "780"] in page.rows
    assert ["Pool correction", "2.000", "1.900 to 2.100", "0.050", "25.0%", "780"] in page.rows


def test_every_chart_is_embedded_and_described(page):
    images = page.attributes("img")
    assert len(images) == 6
    assert all(image["src"].startswith("data:image/png") and image["alt"] for image in images)


def test_no_record_id_reaches_the_report(page):
    assert "private-" not in page.html


def test_a_study_on_a_linked_file_has_no_linkage_sections(tmp_path):
    page = render(tmp_path, prelinked_tables())
    names = [section["id"] for section in page.attributes("section")]
    assert names == ["findings", "records", "estimates", "provenance"]
    assert ["cohort", "1,200"] in page.rows


def test_a_run_with_no_links_and_a_failed_analysis_says_so(tmp_path):
    tables = linked_tables()
    tables = {name: tables[name] for name in ("run", "files", "linkages")}
    tables["linkages"] = tables["linkages"].assign(links=0, accepted=0, expected_false=0.0)
    tables["analyses"] = frame("analysis model error", ("pressure", "linear", "Too few links."))
    page = render(tmp_path, tables)
    assert "None of the 1,200 records in cohort was linked to registry." in page.text
    assert "This analysis failed. Too few links." in page.text


def test_an_unknown_method_and_a_missing_standard_error_are_still_shown(tmp_path):
    tables = prelinked_tables()
    tables["estimates"] = estimates("pressure", "novel", ("novel", "bmi", 2.0, np.nan))
    assert ["bmi", "novel", "2.00", "–", "–", "–", "780"] in render(tmp_path, tables).rows


def test_a_naive_headline_is_called_unadjusted(tmp_path):
    tables = prelinked_tables()
    tables["estimates"] = estimates("pressure", "naive", ("naive", "bmi", 2.0, 0.1))
    assert "These estimates are not adjusted" in render(tmp_path, tables).text


def test_users_text_stays_text(tmp_path):
    tables = prelinked_tables(term=MARKUP)
    tables["run"] = tables["run"].assign(note=MARKUP, study_name=MARKUP, study_text=MARKUP)
    tables["warnings"] = frame("stage message", ("pressure", MARKUP))
    tables["blocks"] = frame("block links lambda", ("$\\frac$", 10, 0.9))
    page = render(tmp_path, tables)
    assert page.attributes("script") == []
    assert f"pressure: {MARKUP}" in page.text
    assert MARKUP in page.attributes("img")[0]["alt"]


def test_a_long_path_is_thinned_but_keeps_its_ends_and_every_choice(tmp_path):
    write_results(tmp_path / "results.duckdb", linked_tables(thresholds=30_000))
    analysis = read_contents(tmp_path / "results.duckdb").subclassified[0]
    assert len(analysis.path) <= MOST_PATH_POINTS + 3
    assert list(analysis.path.links.iloc[[0, -1]]) == [100, 30_099]
    chosen = dict(zip(analysis.choices.rule, analysis.choices.links, strict=True))
    assert chosen == {"known": 107, "etsr": 15_101, "mev": 15_101}


@pytest.mark.parametrize("all_tied", [False, True])
def test_the_score_histogram_counts_every_link_once(tmp_path, all_tied):
    tables = linked_tables()
    if all_tied:
        tables["links"]["score"] = 9.0
    write_results(tmp_path / "results.duckdb", tables)
    scores = read_contents(tmp_path / "results.duckdb").linkages[0].scores
    totals = scores[["accepted", "rejected", "expected_false"]].sum()
    assert list(totals) == pytest.approx([800, 200, 40])


def test_each_term_has_an_axis_on_its_own_scale():
    figure = charts.estimates_chart(prelinked_tables()["estimates"])
    spans = {axes.get_title("left"): np.ptp(axes.get_xlim()) for axes in figure.axes}
    assert spans["Intercept"] > 10_000
    assert spans["age"] < 0.001


def test_charts_drawn_in_threads_equal_one_drawn_alone():
    def draw(_):
        return charts.data_uri(charts.balance_chart(frame("covariate before after", ("x", 1, 0))))

    with ThreadPoolExecutor(3) as threads:
        assert set(threads.map(draw, range(3))) == {draw(0)}


@pytest.mark.parametrize("false", [0, 3, 20])
def test_the_audit_interval_is_the_exact_binomial_one(false):
    audit = charts.audited_share(frame("audited found_false", (20, false))).iloc[0]
    exact = binomtest(20 - false, 20).proportion_ci()
    assert (audit.low, audit.high) == pytest.approx((exact.low, exact.high))


@pytest.mark.parametrize(
    ("value", "std_error", "text"),
    [
        (1.23456, 0.034, "1.235"),
        (-61234.5, 1500, "−61,234"),
        (-0.0001, 0.5, "0.00"),
        (3.14159e-9, 2e-11, "3.142e−09"),
        (0.012345, None, "0.0123"),
        (np.inf, 1, "–"),
    ],
)
def test_numbers_are_rounded_at_the_second_digit_of_their_error(value, std_error, text):
    assert numbers.number(value, std_error) == text


def test_a_small_share_is_not_rounded_to_none():
    assert [numbers.percent(share) for share in (0, 1e-5, 0.99999)] == ["0.0%", "<0.1%", ">99.9%"]


@pytest.mark.slow
def test_in_a_browser_the_report_loads_offline_and_fits_a_phone(page, tmp_path):
    report = tmp_path / "report.html"
    report.write_text(page.html, encoding="utf-8")
    requests = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(offline=True, viewport={"width": 400, "height": 800})
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(report.as_uri())
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert tab.evaluate("document.documentElement.scrollWidth") <= 400
    assert requests == [report.as_uri()]

"""No small count can be had from a report, by a reader who takes every figure as a constraint."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from linkfit.flows.report import render_report
from linkfit.flows.report.contents import read_contents
from linkfit.flows.report.disclosure.ledger import TABLE, Ledger
from linkfit.flows.report.spans import Span, bounds
from tests.flows.reports import Page
from tests.flows.studies import run_direct

pytestmark = pytest.mark.long

LIMIT = 10
STUDY = """
[files]
cohort = { path = "cohort.csv", id = "id" }
registry = { path = "registry.csv", id = "id" }

[[links]]
left = "cohort"
right = "registry"
scored = "pairs.csv"
pool_on = []
bands = [0.5, 0.9]

[[analyses]]
name = "crude"
model = "linear"
formula = "y ~ origin"
sensitivity = false

[[analyses]]
name = "adjusted"
model = "linear"
formula = "y ~ smoker + origin + bmi"
exposure = "smoker"
sensitivity = false

[[analyses]]
name = "crossed"
model = "table"
rows = "origin"
columns = "smoker"
sensitivity = false
"""
PROBABILITY = {"0 to 0.5": 0.3, "0.5 to 0.9": 0.8, "0.9 to 1": 0.99}
LABELS = ["unsure", "false", "true"]
# Every kind of person that the cohort can hold. The reader's unknowns are their numbers.
KINDS = pd.DataFrame(
    product(["none", *PROBABILITY], ["unseen", *LABELS], "abcd", ["never", "ever"], [0, 1]),
    columns=["band", "audit", "origin", "smoker", "no_bmi"],
).query("audit == 'unseen' or band in ['0.5 to 0.9', '0.9 to 1']")
EVERYONE = pd.Series(True, KINDS.index)
LINKED = KINDS.band.isin(["0.5 to 0.9", "0.9 to 1"])
AUDITED = KINDS.audit.isin(["true", "false"])
ANALYSED = {"crude": LINKED, "adjusted": LINKED & (KINDS.no_bmi == 0), "crossed": LINKED}


def simulated_report(folder, seed):
    """Each trait is rare in some seeds, so that small counts fall in every table."""
    rng = np.random.default_rng(seed)
    size = rng.integers(150, 400)

    def rare():
        return rng.choice([0.01, 0.04, 0.15])

    def drawn(levels, *shares):
        return rng.choice(levels, size, p=[*shares, 1 - sum(shares)])

    people = pd.DataFrame(
        {
            "id": [f"p{row}" for row in range(size)],
            "band": drawn(["none", *PROBABILITY], rare(), rare(), rare()),
            "audit": drawn([*LABELS, "unseen"], rare() / 2, rare() / 2, 0.2),
            "origin": drawn(list("dcba"), rare(), rare(), 0.3),
            "smoker": drawn(["ever", "never"], 0.3),
            "no_bmi": drawn([1, 0], rare()),
        }
    )
    people.loc[~people.band.isin(["0.5 to 0.9", "0.9 to 1"]), "audit"] = "unseen"
    bmi = np.where(people.no_bmi, np.nan, rng.normal(25, 4, size))
    people[["id", "origin", "smoker"]].assign(bmi=bmi).to_csv(folder / "cohort.csv", index=False)
    registry = pd.DataFrame({"id": [f"p{row}" for row in range(900)], "y": rng.normal(size=900)})
    registry.to_csv(folder / "registry.csv", index=False)
    pairs = people.assign(left_id=people.id, right_id=people.id)[people.band != "none"]
    ids = pairs[["left_id", "right_id"]]
    ids.assign(probability=pairs.band.map(PROBABILITY)).to_csv(folder / "pairs.csv", index=False)
    labels = ids.assign(correct=pairs.audit)[pairs.audit != "unseen"]
    labels.to_csv(folder / "study-audit.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    run = run_direct(folder / "study.toml")
    assert not run.failures
    counts = people.value_counts(list(KINDS)).reindex(pd.MultiIndex.from_frame(KINDS), fill_value=0)
    return run, counts.to_numpy()


class Reader:
    """Turns what a report prints into linear constraints on the numbers of each kind of person."""

    def __init__(self, page):
        self.rows, self.lows, self.highs, self.groups = [], [], [], []
        self.read_flow(page.text)
        for caption, table in page.downloads():
            if caption.startswith("the-people-analysed"):
                self.read_table_1(table, ANALYSED["adjusted" if "adjusted" in caption else "crude"])
            elif caption.startswith("origin-by-smoker"):
                self.read_two_way(table)
            elif caption.startswith("records-that-are"):
                self.read_missed(table)
            elif caption.startswith("λ-by-block"):
                self.read_blocks(table)
            elif caption.startswith("input-files"):
                self.count(
                    table.set_index("Name").Records["registry audit"], KINDS.audit != "unseen"
                )

    def within(self, weights, low, high):
        self.rows.append(np.asarray(weights, float))
        self.lows.append(low)
        self.highs.append(high)

    def count(self, text, who, among=None):
        """Such as "12", "<10", "10–29" or "12 (4.1%)"."""
        figure, _, share = text.replace(",", "").partition(" (")
        if figure.startswith("<"):
            assert figure == f"<{LIMIT}"
            self.within(who, 0, LIMIT - 1)
        else:
            low, high = int(figure.split("–")[0]), int(figure.split("–")[-1])
            assert low >= LIMIT or high == 0, text
            self.within(who, low, high)
        self.groups.append(who.to_numpy())
        if share:
            self.share(share.rstrip(")"), who, among)

    def share(self, text, who, among):
        if ends := re.fullmatch(r"([\d.]+)(?:–([\d.]+))?%", text):
            rounding = 0 if ends[2] else 0.05
            low, high = float(ends[1]) - rounding, float(ends[2] or ends[1]) + rounding
            self.within(100 * who - low * among, -1e-6, np.inf)
            self.within(100 * who - high * among, -np.inf, 1e-6)

    def read_flow(self, text):
        figure = r"(<?[\d,–]+(?: \([\d.–]+%\))?)"
        for pattern, who in {
            f"cohort {figure} records": EVERYONE,
            f"{figure} not linked to registry": ~LINKED,
            f"{figure} had no plausible": KINDS.band == "none",
            f"{figure} had one": KINDS.band == "0 to 0.5",
            f"{figure} of cohort linked": LINKED,
            f"The audit covered {figure}": AUDITED,
            **{rf"{name} [\w -]+? {figure} analysed": who for name, who in ANALYSED.items()},
        }.items():
            self.count(re.search(pattern, text)[1], who, EVERYONE)
        for found in re.findall(f"{figure} dropped for", text):
            self.count(found, LINKED & (KINDS.no_bmi == 1))
        for found in re.findall(f"of which {figure} were labelled false", text):
            self.count(found, KINDS.audit == "false")
        for found in re.findall(f"{figure} audited pairs were not used", text):
            self.count(found, KINDS.audit == "unsure")

    def read_table_1(self, table, analysed):
        for heading in table.columns[2:]:
            group, size = re.fullmatch(r"(?:All|smoker: (\w+)) \(n = (.*)\)", heading).groups()
            among = analysed & (KINDS.smoker == group) if group else analysed
            self.count(size, among)
            for name, level, text in table[[*table.columns[:2], heading]].to_numpy():
                if name in KINDS:
                    self.count(text, among & (KINDS[name] == level), among)

    def read_two_way(self, table):
        for row in table.to_dict("records"):
            among = LINKED & ((KINDS.origin == row["origin"]) | (row["origin"] == "All"))
            if row["Measure"].startswith("As linked"):
                self.count(row["Total"], among)
                for level in ("never", "ever"):
                    self.count(row[f"smoker: {level}"], among & (KINDS.smoker == level), among)

    def read_missed(self, table):
        for row in table.to_dict("records"):
            name = row["Variable"].split()[0]
            if name == "bmi":
                who = KINDS.no_bmi == (row["Group"] == "(missing)")
            elif name in KINDS:
                who = KINDS[name] == row["Group"]
            else:
                continue
            self.share(row["Link rate"], who & LINKED, who)
            if row["Group"] != "Mean":
                self.count(row["Linked"], who & LINKED, LINKED)
                self.count(row["Unlinked"], who & ~LINKED, ~LINKED)

    def read_blocks(self, table):
        for row in table.to_dict("records"):
            block = KINDS.band == row["Block"]
            self.count(row["Links"], block)
            self.count(row["Audited"], block & AUDITED)
            self.count(row["Found false"], block & (KINDS.audit == "false"))

    def recovered(self, truth):
        """The small counts with one possible value, of those shown and their differences."""
        matrix = np.array(self.rows)
        assert (self.lows <= matrix @ truth).all()
        assert (matrix @ truth <= self.highs).all()
        shown = np.unique(self.groups, axis=0)
        nested = [
            outer & ~inner for outer, inner in product(shown, shown) if (outer >= inner).all()
        ]
        groups = np.unique([*shown, *nested], axis=0).astype(int)
        small = [group for group in groups if 0 < group @ truth < LIMIT]
        known, worlds, found = LinearConstraint(matrix, self.lows, self.highs), [truth], []
        for group in small:
            for sign in (1, -1):
                if len({group @ world for world in worlds}) == 1:
                    solved = milp(sign * group, constraints=known, integrality=1, bounds=Bounds(0))
                    worlds.append(solved.x.round())
            if len({group @ world for world in worlds}) == 1:
                found.append(KINDS[group == 1].agg(set).to_dict())
        return len(small), found


@pytest.mark.parametrize("seed", range(6))
def test_no_small_count_can_be_recovered_from_the_reports_tables(tmp_path, seed):
    run, truth = simulated_report(tmp_path, seed)
    small, recovered = Reader(Page(run.report.read_text(encoding="utf-8"))).recovered(truth)
    assert small
    assert recovered == []


def test_that_reader_does_recover_counts_which_are_only_struck_out(tmp_path, monkeypatch):
    run, truth = simulated_report(tmp_path, 0)
    monkeypatch.setattr(Ledger, "protect", lambda _: None)
    assert Reader(Page(render_report(run.database))).recovered(truth)[1]


def test_a_model_that_restates_a_table_is_withheld_like_that_table(tmp_path):
    """Three exposed people died. The crude odds ratio and the baseline odds would say so."""
    people = pd.DataFrame({"exposed": [1] * 40 + [0] * 160, "sex": [0, 1] * 100, "age": range(200)})
    people["died"] = people.index.isin([5, 20, 33, *range(40, 200, 3)]).astype(int)
    people.to_csv(tmp_path / "people.csv", index=False)
    analyses = [
        f'{{ name = "{terms}", model = "logistic", formula = "died ~ {terms}" }}'
        for terms in ("exposed", "exposed * sex", "exposed + age", "sex")
    ]
    (tmp_path / "study.toml").write_text(
        f"""files.people.path = "people.csv"
        errors = {{ linked = ["died"], rate = 0.99 }}
        analyses = [{", ".join(analyses)}]"""
    )
    contents = read_contents(run_direct(tmp_path / "study.toml").database)
    shown = {each.name: each.estimates.estimate.notna().mean() for each in contents.analyses}
    assert shown == {"exposed": 0, "exposed * sex": 0, "exposed + age": 1, "sex": 1}


@pytest.mark.parametrize("seed", range(40))
def test_in_a_table_with_margins_each_small_cell_could_have_another_value(seed):
    rng = np.random.default_rng(seed)
    limit, shape = rng.choice([3, 5, 10]), rng.integers(1, 5, 2)
    table = rng.choice([0, 1, 1, 2, limit - 1, limit, limit + 1, 50], shape)
    ledger = Ledger(limit)
    cells = np.empty(shape, object)
    for place, value in np.ndenumerate(table):
        cells[place] = ledger.count(value, [place], TABLE)
    lines = [np.ones(shape, bool)]
    lines += [index == at for index in np.indices(shape) for at in range(index.max() + 1)]
    totals = [ledger.count(table[line].sum(), [at], TABLE) for at, line in enumerate(lines)]
    for total, line in zip(totals, lines, strict=True):
        ledger.split(total, cells[line])
    ledger.protect()

    sums = np.vstack([np.eye(table.size), [line.ravel() for line in lines]])
    shown = [ledger.shown(entry) for entry in (*cells.ravel(), *totals)]
    lows, highs = np.array([bounds(each) for each in shown], float).T
    # This reader knows that zeros are printed, except within a small total.
    lows += [
        isinstance(each, Span) and each.is_small and not entry.may_be_zero
        for each, entry in zip(shown, (*cells.ravel(), *totals), strict=True)
    ]
    known = LinearConstraint(sums, lows, highs)
    for weights in sums[(sums @ table.ravel() > 0) & (sums @ table.ravel() < limit)]:
        least, most = (s * milp(s * weights, constraints=known, integrality=1).fun for s in (1, -1))
        assert least < most

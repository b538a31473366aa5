"""Identifiers that the two files hold in different forms."""

import numpy as np
import pandas as pd
import pytest

from linkfit.data.people import simulate_people
from linkfit.flows.study import load_study
from linkfit.flows.tools.drafting.draft import Draft
from linkfit.flows.tools.drafting.profiles import FileProfile
from linkfit.flows.tools.drafting.vocabulary import Role, role_of
from tests.flows.studies import query, run_direct

pytestmark = pytest.mark.long

PEOPLE = simulate_people(400, 900, overlap=0.8, error_rate=0.02, name_variety=0.1, seed=1)
NAMES = ["id", "first_name", "last_name"]
BASIC = [*NAMES, "birth_date", "sex"]


def draft_of(folder, left, right):
    paths = [f"{folder}/{name}.csv" for name in ("left", "right")]
    for frame, path in zip((left, right), paths, strict=True):
        frame.to_csv(path, index=False)
    draft = Draft(*map(FileProfile.of, paths), folder / "study.toml")
    draft.path.write_text(draft.text(), encoding="utf-8")
    return draft


def studied(folder, left, right):
    study = load_study(draft_of(folder, left, right).path).study
    return study.links[0].compare, *study.files.values()


def f1(folder):
    links = query(run_direct(folder / "study.toml").database, "FROM links WHERE accepted")
    left, right = (frame.set_index("id").person for frame in PEOPLE)
    correct = (left[links.left_id].to_numpy() == right[links.right_id].to_numpy()).sum()
    return 2 * correct / (len(links) + left.isin(right).sum())


def in_parts(frame, names):
    parts = frame.birth_date.str.split("-", expand=True).astype("Int64")[[2, 1, 0]]
    return frame[NAMES].join(parts.set_axis(names, axis="columns"))


@pytest.mark.parametrize(
    "names", [("dob_day", "dob_mon", "dob_year"), ("bd", "bm", "by"), ("v1", "v2", "v3")]
)
def test_a_date_in_three_columns_is_compared_with_one(tmp_path, names):
    left, right = PEOPLE
    compare, _, file = studied(tmp_path, left[BASIC], in_parts(right, names))
    assert file.derive == {compare["birth_date"].right: f"date({', '.join(names[::-1])})"}


@pytest.mark.parametrize("whole", [0, 1])
@pytest.mark.parametrize("form", ["{1}, {0}", "{0} {1}", "{1} {0}", "{1}^{0}"])
def test_a_full_name_links_as_well_as_two_columns(tmp_path, whole, form):
    # With the year alone, nothing links without the names.
    files = [frame[[*NAMES, "birth_year"]] for frame in PEOPLE]
    names = files[whole][NAMES[1:]].fillna("").itertuples(index=False)
    files[whole] = files[whole].drop(columns=NAMES[1:]).assign(who=[form.format(*n) for n in names])
    draft_of(tmp_path, *files)
    assert f1(tmp_path) > 0.9


@pytest.mark.parametrize("form", ["{1}, {0}", "{1} {0}"])
def test_two_full_names_may_be_in_opposite_orders(tmp_path, form):
    def whole(frame, form, name):
        names = [form.format(*n) for n in frame[NAMES[1:]].fillna("").itertuples(index=False)]
        return frame[["id", "birth_year"]].assign(**{name: names})

    draft_of(
        tmp_path,
        whole(PEOPLE[0], "{1} {0}" if "," in form else "{0} {1}", "who"),
        whole(PEOPLE[1], form, "holder"),
    )
    assert f1(tmp_path) > 0.9


def test_a_year_of_two_digits_is_put_in_full_or_else_compared_as_it_is(tmp_path):
    parts = ["dob_dd", "dob_mm", "dob_yy"]
    left, right = (in_parts(frame, parts) for frame in PEOPLE)
    left["dob_yy"], right["dob_yy"] = left.dob_yy % 100, right.dob_yy % 100
    assert list(studied(tmp_path, left, right)[0]) == [*NAMES[1:], *parts]
    compare, file, _ = studied(tmp_path, left, PEOPLE[1][BASIC])
    assert (compare["born"].right, list(file.derive)) == ("birth_date", ["birth_year", "born"])
    assert f1(tmp_path) > 0.95


def test_births_are_known_by_their_spread_where_no_one_is_surely_in_both_files(tmp_path):
    left, right = PEOPLE
    seen = pd.Timestamp("2015") + pd.to_timedelta(left.person, unit="D")
    left = left[["id", "sex"]].assign(a=seen, b=left.birth_date)
    draft = draft_of(tmp_path, left, right[["id", "sex"]].assign(c=right.birth_year))
    assert draft.comparisons.compared[-1].description == "b with c, as date"
    assert "expect few links" in draft.warnings[-1]


def test_age_and_sex_are_found_under_any_name(tmp_path):
    left, right = PEOPLE
    coded = left[NAMES].assign(
        a=left.person % 70, b=2010 - left.birth_year, c=left.person % 2, d=(left.sex == "F") + 1
    )
    compare, ours, theirs = studied(tmp_path, coded, right[BASIC])
    assert (ours.derive, compare["d"].right) == ({"birth_year": "2010 - b"}, "sex")
    assert theirs.recode == {"sex": {"F": "2", "M": "1"}}


def test_columns_are_paired_rightly_when_no_two_records_agree_in_everything(tmp_path):
    left = PEOPLE[0][[*NAMES, "birth_date"]].dropna().reset_index(drop=True)
    right = left.assign(other_last=left.last_name[::-1].to_numpy())
    for at, name in enumerate(left.columns[1:]):
        right.loc[at::3, name] = np.roll(right.loc[at::3, name], 1)
    compare, *_ = studied(
        tmp_path, left.set_axis(list("iabc"), axis=1), right.set_axis(list("ivwxy"), axis=1)
    )
    assert {name: how.right for name, how in compare.items()} == {"a": "v", "b": "w", "c": "x"}


@pytest.mark.parametrize("dated", [False, True])
def test_an_age_gives_a_birth_year_from_its_own_date_or_from_one_year(tmp_path, dated):
    left, right = PEOPLE
    offsets = np.arange(len(left)) % 4_000 * 10 * dated
    seen = pd.Series(pd.Timestamp("2008-12-31") + pd.to_timedelta(offsets, unit="D"))
    aged = left[NAMES].assign(age=(seen - pd.to_datetime(left.birth_date)).dt.days // 365.25)
    aged = aged.assign(visit_date=seen, printed=pd.Timestamp("2024-05-13")) if dated else aged
    compare, file, _ = studied(tmp_path, aged, right[BASIC])
    assert file.derive == {"birth_year": "year(visit_date) - age" if dated else "2008 - age"}
    assert (compare["birth_year"].kind, compare["birth_year"].right) == ("date", "birth_date")
    assert f1(tmp_path) > 0.9


@pytest.mark.parametrize(
    ("ours", "theirs"), [("MF", "12"), ("MF", "21"), ("12", "01"), ("12", "21"), ("MF", "HM")]
)
def test_sex_is_recoded_as_the_same_people_show(tmp_path, ours, theirs):
    left, right = (
        frame[BASIC].assign(sex=frame.sex.map(dict(zip("MF", codes, strict=True))))
        for frame, codes in zip(PEOPLE, (ours, theirs), strict=True)
    )
    compare, _, file = studied(tmp_path, left, right)
    assert file.recode == {"sex": dict(zip(theirs, ours, strict=True))}
    assert "sex" in compare


def test_codes_for_sex_are_never_guessed_without_evidence(tmp_path):
    left, right = (frame[BASIC] for frame in PEOPLE)
    draft = draft_of(tmp_path, left[:10], right.assign(sex=(right.sex == "F") + 1))
    assert not draft.plan.recode
    assert "`recode`" in dict(draft.left_out)["sex"]


def test_identifiers_with_names_that_say_nothing_are_found_by_their_values(tmp_path):
    def more(frame, spaced):
        number = (frame.person * 7_919_777 + 3_000_000_000).astype(str)
        number = number.str.replace(r"(...)(...)", r"\1 \2 ", n=1, regex=True) if spaced else number
        return frame[BASIC].assign(
            a=number.where(np.arange(len(frame)) % 4 > 0),
            b=[
                f"{each % 90 + 1} {['High', 'Mill', 'Park'][each % 3]} Road"
                for each in frame.person
            ],
            c=[f"G{each % 40} {each % 7}AB" for each in frame.person],
            d=np.random.default_rng(len(frame)).integers(10**9, 10**10, len(frame)),
        )

    left, right = more(PEOPLE[0], True), more(PEOPLE[1], False)
    compare, *_ = studied(tmp_path, left, right.rename(columns=lambda n: n + "x" * (len(n) == 1)))
    found = {name: (how.kind, how.right) for name, how in compare.items() if len(name) == 1}
    assert found == {"a": ("code", "ax"), "b": ("address", "bx"), "c": ("postcode", "cx")}


def test_an_earlier_name_and_a_list_are_further_values_of_one_field(tmp_path):
    left, right = PEOPLE
    left = left[BASIC].assign(maiden_name=left.last_name[::5], zip=left.postcode + ";10001")
    compare, *_ = studied(tmp_path, left, right[[*BASIC, "postcode"]])
    assert (compare["last_name"].also, compare["zip"].separator) == (["maiden_name"], ";")


def test_coded_fields_are_compared_only_for_want_of_identifiers_and_with_a_warning(tmp_path):
    def coded(frame):
        codes = {"birth_region": 20, "education": 7, "marital_status": 3, "smoker": 2}
        return frame.assign(**{name: frame.person % levels for name, levels in codes.items()})

    kept = ["id", "sex", "birth_year", "birth_region", "education", "marital_status", "smoker"]
    draft = draft_of(tmp_path, *(coded(frame)[kept] for frame in PEOPLE))
    assert [entry.column for entry in draft.comparisons.compared] == kept[1:-1]
    assert "also compares education, marital_status." in draft.warnings[0]
    named = draft_of(tmp_path, *(coded(frame)[kept + NAMES[1:]] for frame in PEOPLE))
    assert {"education", "marital_status"} <= dict(named.left_out).keys()


def test_every_identifier_that_is_left_out_is_named_with_its_reason(tmp_path):
    left, right = (frame.drop(columns="person") for frame in PEOPLE)
    draft = draft_of(tmp_path, left.assign(Phone="0123"), right[BASIC].assign(town="Ely", y=1.5))
    assert dict(draft.left_out) == {
        "birth_year in left.csv": "Adds little to the columns that are compared.",
        "postcode in left.csv": "right.csv has nothing like it.",
        "Phone in left.csv": "right.csv has nothing like it.",
        "town in right.csv": "left.csv has nothing like it.",
    }
    assert all(name in draft.text() for name, _ in draft.left_out)


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("PCODE", Role.POSTCODE),
        ("dob_day", Role.BIRTH_DAY),
        ("MonthOfBirth", Role.BIRTH_MONTH),
        ("birth_region", Role.BIRTHPLACE),
        ("reg_surname", Role.LAST_NAME),
        ("Age at baseline", Role.AGE),
        *((name, None) for name in ("mother_dob", "drug_name", "last_visit", "birth_weight")),
        *((name, None) for name in ("age_group", "death_county", "surname_soundex", "stage")),
    ],
)
def test_a_name_says_what_a_column_is_only_if_it_is_the_persons_own(name, role):
    assert role_of(name) is role

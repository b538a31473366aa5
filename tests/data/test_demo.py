import tomllib

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from linkfit.data.demo import write_demo
from linkfit.data.febrl import febrl_files
from linkfit.errors import InputError
from linkfit.linkage import link

FILES = ["study.toml", "cohort.csv", "registry.csv", "audit.csv"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def truly_linked(demo):
    cohort, registry = (pd.read_csv(demo.study.parent / name) for name in FILES[1:3])
    links = pd.DataFrame(sorted(demo.true_links), columns=["id", "right_id"])
    return links.merge(cohort).merge(registry, left_on="right_id", right_on="id")


@pytest.fixture
def demo(tmp_path):
    return write_demo(tmp_path)


def test_febrl_files_overlap_as_asked_and_partners_mostly_agree():
    left, right = febrl_files(1, ["last_name"], shared=500, left_only=100, right_only=200)
    partners = left.merge(right, on="person")
    assert (len(left), len(right), len(partners)) == (600, 700, 500)
    assert 0.5 < (partners.last_name_x == partners.last_name_y).mean() < 0.9
    assert (partners.id_x.str[1:] == partners.id_y.str[1:]).mean() < 0.02


def test_febrl_refuses_more_people_than_it_has():
    with pytest.raises(ValueError, match="only 5000"):
        febrl_files(0, shared=5000, left_only=1)


def test_the_seed_decides_the_files(tmp_path):
    for name, seed in {"first": 1, "again": 1, "other": 2}.items():
        write_demo(tmp_path / name, seed)
    first, again, other = (contents(tmp_path / name) for name in ("first", "again", "other"))
    assert first == again
    assert first["cohort.csv"] != other["cohort.csv"]


def test_the_files_hold_no_truth_and_the_study_says_they_are_simulated(demo, tmp_path):
    assert all("person" not in pd.read_csv(tmp_path / name) for name in FILES[1:])
    assert (tmp_path / "audit.csv").read_text() == "left_id,right_id,correct\n"
    assert "simulated" in tomllib.loads(demo.study.read_text())["note"]


def test_fits_on_the_true_links_recover_the_stated_truth(demo):
    analyses = tomllib.loads(demo.study.read_text())["analyses"]
    assert [analysis["name"] for analysis in analyses] == list(demo.truth)
    for analysis in (each for each in analyses if "formula" in each):
        model = {"linear": smf.ols, "logistic": smf.logit}[analysis["model"]]
        fit = model(analysis["formula"], truly_linked(demo)).fit()
        errors = (fit.params - pd.Series(demo.truth[analysis["name"]])) / fit.bse
        assert (errors.abs() < 4).all()


def test_audit_labels_follow_the_truth(demo, tmp_path):
    (left, right), (_, stranger) = sorted(demo.true_links)[:2]
    demo.write_audit(pd.DataFrame({"left_id": left, "right_id": [right, stranger], "score": 9.0}))
    assert (tmp_path / "audit.csv").read_text().splitlines() == [
        "left_id,right_id,correct",
        f"{left},{right},1",
        f"{left},{stranger},0",
    ]


def test_an_unedited_demo_is_rewritten_even_after_its_audit(demo, tmp_path):
    demo.write_audit(pd.DataFrame(sorted(demo.true_links)[:3], columns=["left_id", "right_id"]))
    write_demo(tmp_path, seed=5)
    assert tomllib.loads(demo.study.read_text())["seed"] == 5
    assert pd.read_csv(tmp_path / "audit.csv").empty


@pytest.mark.parametrize("name", [*FILES, ".linkfit-demo.json"])
@pytest.mark.parametrize("after_a_demo", [False, True])
def test_a_users_file_stops_the_demo_before_it_writes_anything(tmp_path, name, after_a_demo):
    if after_a_demo:
        write_demo(tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=name):
        write_demo(tmp_path, seed=1)
    assert contents(tmp_path) == before


def test_a_users_labels_are_not_replaced_by_simulated_ones(demo, tmp_path):
    (tmp_path / "audit.csv").write_text("left_id,right_id,correct\nC0001,R0001,0\n")
    with pytest.raises(InputError, match=r"audit\.csv"):
        demo.write_audit(pd.DataFrame(columns=["left_id", "right_id"]))


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="Name another folder"):
        write_demo(tmp_path / "notes")


def test_five_to_eight_percent_of_the_accepted_links_are_false(tmp_path):
    false = []
    for seed in range(3):
        demo = write_demo(tmp_path, seed)
        settings = tomllib.loads(demo.study.read_text())["links"][0]
        files = (pd.read_csv(tmp_path / name) for name in FILES[1:3])
        linkage = link(*files, id="id", compare=settings["compare"], block_on=settings["block_on"])
        accepted = linkage.links.query("probability > 0.5")[["left_id", "right_id"]]
        false += [pair not in demo.true_links for pair in accepted.itertuples(index=False)]
    assert 0.05 < sum(false) / len(false) < 0.08

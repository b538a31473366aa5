"""`deduplicate` on a file that is stored in shards. These tests make "large" small."""

import shutil

import numpy as np
import pandas as pd
import pytest

from linkfit.flows.pipeline.dag import read_files
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages import cells
from linkfit.flows.pipeline.stages.duplicates import load_pairs, load_people
from linkfit.flows.pipeline.stages.unique_ids import load_linked_hashes
from linkfit.flows.study import load_study
from linkfit.flows.study.people import PERSON
from linkfit.linkage.large_grouping import file as large
from linkfit.linkage.shards import linking
from linkfit.storage.runs import OutputFolder
from tests.flows.studies import query, run_direct
from tests.flows.test_dedupe import RENAMED, STUDY, read
from tests.flows.test_people import COHORT, command

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")]
AUDIT = "study-admissions-duplicates-audit.csv"
RULES = 'block_on = [["birth_date"], ["postcode"]]\nunlinked'


def make_large_small(patched):
    patched.setattr(linking, "SHARD_RECORDS", 500)
    patched.setattr(large, "ROWS_AT_ONCE", len(RENAMED) // 2 + 1)


def written(folder):
    text = STUDY.replace("admissions.csv", "rows").replace("unlinked", RULES)
    (folder / "rows").mkdir()
    for at, some in enumerate(np.array_split(np.arange(len(RENAMED)), 3)):
        RENAMED.iloc[some].to_parquet(folder / f"rows/{at}.parquet", index=False)
    COHORT.to_csv(folder / "cohort.csv", index=False)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def grouped(study):
    source = load_study(study)
    return read_files(source, Runner(OutputFolder(source.default_output)))["admissions"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = written(tmp_path_factory.mktemp("rows"))
    with pytest.MonkeyPatch.context() as patched:
        make_large_small(patched)
        return study, grouped(study)


@pytest.fixture
def study(finished, tmp_path, monkeypatch):
    make_large_small(monkeypatch)
    return shutil.copytree(finished[0].parent, tmp_path / "copy", symlinks=True) / "study.toml"


def test_each_shard_keeps_its_cells_and_gains_its_people(finished):
    file = finished[1]
    shards, people = cells.shards_of(file), load_people(file)
    table = cells.load_table(file, ["id", "surname", PERSON])
    assert len(shards) == 3
    assert list(table.raw("id")) == list(people["id"]) == list(RENAMED["id"])
    assert list(table.raw(PERSON)) == list(people["person"])
    hashes = np.concatenate(list(map(load_linked_hashes, shards)))
    assert (hashes == pd.util.hash_array(people["person"].to_numpy())).all()


def test_a_run_and_the_tools_reach_every_shard(finished, study):
    people, run = load_people(finished[1]), run_direct(study)
    (facts,) = query(run.database, "FROM deduplications").itertuples()
    assert (facts.records, facts.people) == (len(RENAMED), people["person"].nunique())
    assert query(run.database, "FROM link_metrics WHERE metric = 'f1'")["value"][0] > 0.97
    command("check", study)
    assert "Drew 10 of" in command("dedupe", study, "--audit", 10)
    command("export", study, study.with_name("out"), "--format", "csv")
    for folder in (study.with_name("out"), load_study(study).default_output / "duplicates"):
        assert read(folder / "admissions_people.csv").equals(people)


def test_an_audit_parts_and_joins_people_across_shards(finished, study):
    before, pairs = load_people(finished[1]).set_index("id")["person"], load_pairs(finished[1])
    parted = pairs[pairs["joined"]].iloc[::40]
    others = before[~before.isin(before[parted["left_id"]])]
    one, other = others.index[[0, -1]]
    command("dedupe", study, "--audit", len(pairs))
    sheet = read(load_study(study).default_output / "audit/admissions_duplicates-1.csv")
    labels = sheet.merge(parted)[["left_id", "right_id", "pair_key"]].assign(correct="different")
    # As a spreadsheet may leave it, so that only its key names the pair.
    labels.loc[0, ["left_id", "right_id"]] = "1.2E+15"
    labels.loc[len(labels)] = one, other, "", "same"
    labels.to_csv(study.with_name(AUDIT), index=False)

    file = grouped(study)
    after, pairs = load_people(file).set_index("id")["person"], load_pairs(file)
    assert after[one] == after[other] != max(before[one], before[other], key=lambda i: (len(i), i))
    assert (parted["left_id"].map(after) != parted["right_id"].map(after)).all()
    assert pairs["joined"].equals(pairs["left_id"].map(after) == pairs["right_id"].map(after))
    facts = file.tables()["deduplications"].iloc[0]
    assert facts.people == after.nunique() == before.nunique() + len(parted) - 1
    assert facts.audited == facts.found_wrong == pairs["audit_label"].count() == len(parted)

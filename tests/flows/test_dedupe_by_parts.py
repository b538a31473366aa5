"""The duplicates of a large file are found a part at a time. These tests make "large" small."""

from dataclasses import replace

import pytest

from benchmarks.deduplication import in_a_study, write_study
from benchmarks.duplicate_cases import PEOPLE, RULES, Case, f1, pair_counts, with_crowd
from linkfit import InputError
from linkfit.data.duplicates import simulate_rows
from linkfit.errors import code_of
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages import cells
from linkfit.flows.pipeline.stages.duplicates import load_pairs, load_people
from linkfit.linkage import deduplicate
from linkfit.linkage.large_grouping import components, file, partitions
from linkfit.linkage.shards import linking
from tests.flows.studies import edit

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::linkfit.LinkfitWarning")]
SMALL = Case("", simulate_rows(400), PEOPLE, RULES[:2], [])


def by_parts(case, folder, rows_to_a_file, rows_at_once, setting=""):
    """The stage that stands for the file, and the warnings of all the stages."""
    study, warnings, run = write_study(case, folder, rows_to_a_file), [], Runner.all
    edit(study, "deduplicate = {", f"deduplicate = {{ {setting}")

    def noting(runner, stages):
        outputs = run(runner, stages)
        warnings.extend(each for output in outputs for each in output.warnings())
        return outputs

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(linking, "SHARD_RECORDS", 100)
        patched.setattr(file, "ROWS_AT_ONCE", rows_at_once)
        patched.setattr(file, "ROWS_SAMPLED", len(case.frame) // 2)
        patched.setattr(Runner, "all", noting)
        return in_a_study(study), warnings


def in_memory(case):
    return deduplicate(case.frame, id="id", compare=case.compare, block_on=case.rules)


def score(people, case):
    return f1(*pair_counts(people["person"], case.frame["person"]))


@pytest.fixture(scope="module")
def case():
    """Each fault is in some shards only, so that no shard could judge it alone."""
    frame = simulate_rows(3000, twins=0.03)
    frame.loc[:150, "birth_date"] = frame["birth_date"].str[:4] + "-01-01"
    frame.loc[3000::9, "first_name"] += ";Bill"
    compare = PEOPLE | {"first_name": {"kind": "name", "separator": ";"}}
    return Case("", frame, compare, RULES[:3], [])


@pytest.fixture(scope="module")
def finished(case, tmp_path_factory):
    return by_parts(case, tmp_path_factory.mktemp("parts"), 1700, 1700)


def test_the_people_the_counts_and_the_warnings_agree_with_those_found_in_memory(case, finished):
    (grouped, warnings), whole = finished, in_memory(case)
    people, facts = load_people(grouped), grouped.tables()["deduplications"].iloc[0]
    assert score(people, case) > max(score(whole.people, case) - 0.003, 0.9)
    assert (facts.records, facts.people) == (len(case.frame), people["person"].nunique())
    assert facts.pairs == pair_counts(people["person"], people["person"])[0]
    for name in ("expected_false", "missed_pairs"):
        assert facts[name] == pytest.approx(whole.metrics[name], rel=0.25)
    assert warnings[0] == whole.warnings[0]
    assert "padded-dates" in map(code_of, warnings)


def test_a_person_goes_by_their_least_id_and_each_further_row_is_listed(finished):
    people, pairs = load_people(finished[0]), load_pairs(finished[0])
    least = people.groupby("person")["id"].agg(lambda ids: min(ids, key=lambda i: (len(i), i)))
    assert (least == least.index).all()
    person = people.set_index("id")["person"]
    assert pairs["joined"].equals(pairs["left_id"].map(person) == pairs["right_id"].map(person))
    assert pairs["joined"].sum() == len(people) - len(least)


def test_nothing_depends_on_the_cuts_or_the_order_of_the_rows(case, finished, tmp_path):
    other, warnings = by_parts(
        replace(case, frame=case.frame.sort_values("last_name")), tmp_path, 1000, 1700
    )
    ours, theirs = (load_people(each).set_index("id") for each in (finished[0], other))
    assert ours.equals(theirs.loc[ours.index])
    assert load_pairs(finished[0]).equals(load_pairs(other))
    assert finished[0].tables()["deduplications"].equals(other.tables()["deduplications"])
    assert warnings == finished[1]


def test_no_stage_loads_more_than_a_shard_or_takes_much_more_than_a_part_or_the_sample(
    tmp_path, monkeypatch
):
    loaded, gathered, join, gather = [], [], cells.joined_tables, file.LargeFile.take

    def taken(large, numbers):
        return gathered.append(len(numbers)) or gather(large, numbers)

    monkeypatch.setattr(
        cells, "joined_tables", lambda t: loaded.append(sum(map(len, t))) or join(t)
    )
    monkeypatch.setattr(file.LargeFile, "take", taken)
    by_parts(SMALL, tmp_path, 200, 220)
    assert max(loaded) == 200
    assert max(gathered) < 0.6 * len(SMALL.frame)


def test_a_person_with_more_rows_than_a_part_is_found_without_making_their_pairs(tmp_path):
    case = replace(SMALL, frame=with_crowd(simulate_rows(1000), 3000, seed=0))
    grouped, _ = by_parts(case, tmp_path, 2000, 2400, "max_pairs = 100_000,")
    assert score(load_people(grouped), case) > score(in_memory(case).people, case) - 0.003


def test_rules_are_chosen_from_a_sample(tmp_path):
    case = replace(SMALL, frame=simulate_rows(1000), rules=None)
    grouped, _ = by_parts(case, tmp_path, 900, 2000)
    assert score(load_people(grouped), case) > score(in_memory(case).people, case) - 0.003


def test_a_file_with_no_duplicates_says_so(tmp_path):
    frame = simulate_rows(300, rows=[1]).assign(postcode=[f"P{n}" for n in range(300)])
    grouped, warnings = by_parts(Case("", frame, PEOPLE, [["postcode"]], []), tmp_path, 150, 300)
    assert list(load_people(grouped)["person"]) == list(frame["id"])
    assert load_pairs(grouped).empty
    assert "no-duplicates" in map(code_of, warnings)


def test_rows_that_could_not_be_kept_together_get_a_warning_and_count_as_missed(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(components, "MOST_GAINED", 0)
    case = replace(SMALL, frame=simulate_rows(600, error_rate=0.15), rules=RULES)
    grouped, warnings = by_parts(case, tmp_path, 500, 500)
    assert "duplicates-in-chains" in map(code_of, warnings)
    missed = grouped.tables()["deduplications"]["missed_pairs"][0]
    assert missed > in_memory(case).metrics["missed_pairs"]


def test_a_rule_of_neighbours_holds_the_identifiers_and_gives_what_python_does(tmp_path):
    case = replace(SMALL, rules=[["neighbours(last_name, 3)"], ["birth_date"]])
    grouped, _ = by_parts(case, tmp_path, 250, 250)
    assert len(cells.shards_of(grouped)) == 3
    assert load_people(grouped).equals(in_memory(case).people)


def test_max_pairs_is_of_all_the_parts_together(tmp_path):
    case = replace(SMALL, rules=[["year(birth_date)"]])
    limit = int(in_memory(case).rules["pairs"][0] * 0.8)
    with pytest.raises(InputError, match=r"files.rows.deduplicate: .* more than max_pairs"):
        by_parts(case, tmp_path, 250, 250, f"max_pairs = {limit},")


def test_a_key_that_too_many_rows_share_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "MOST_WITH_ONE_KEY", 200)
    most = SMALL.frame["sex"].value_counts().max()
    with pytest.raises(InputError, match=f'{most} rows agree on the rule "sex"'):
        by_parts(replace(SMALL, rules=[["sex"]]), tmp_path, 400, 700)

"""The part of the DAG that finds the people in one file."""

from linkfit.flows.pipeline.reading import read_file
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.cells import is_sharded
from linkfit.flows.pipeline.stages.duplicates import Deduplicating
from linkfit.flows.pipeline.stages.large_duplicates import Searching, clean_stages, plan_stage
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study import StudyFile
from linkfit.linkage.grouping.deduplicating import MOST_PASSES
from linkfit.linkage.large_grouping.planning import can_go_by_parts


def deduplicated(source: StudyFile, name: str, read: Output, runner: Runner) -> Output:
    """The file as it was read, with each row's person."""
    study, path = source.study, source.duplicates_audit_path(name)
    file = Deduplicating(name, read, str(study.files[name].id), study.likeness(name), study.seed)
    by_parts = is_sharded(read) and can_go_by_parts(file.likeness.settings)
    found = _found_by_parts(file, runner) if by_parts else runner.one(file.find_stage())
    audit = None
    if path.exists():
        audit = read_file(f"{name} duplicates audit", path, runner)
    if not is_sharded(read):
        return runner.one(file.group_stage(found, audit))
    applied = runner.one(file.audit_stage(found, audit)) if audit else None
    return runner.one(file.group_stage(found, audit, runner.all(file.shard_stages(found, applied))))


def _found_by_parts(file: Deduplicating, runner: Runner) -> Output:
    """The passes of `find_people`, each over parts of the file (docs/people.md#large-files)."""
    shards = runner.all(clean_stages(file))
    search = Searching(file, shards, runner.one(plan_stage(file, shards)))
    keyed = runner.all(search.key_stages())
    known = rough = runner.all(search.rough_stages(keyed))
    for turn in range(1, MOST_PASSES + 1):
        trained = runner.one(search.train_stage(known, turn))
        compared = runner.all(search.compare_stages(trained, keyed, turn))
        search.refuse_too_many_pairs(compared)
        batched = runner.one(search.batch_stage(rough, compared, turn))
        known = runner.all(search.join_stages(trained, batched, turn))
        if search.is_settled(trained, known):
            break
    return runner.one(search.found_stage(trained, batched, known))

"""The part of the DAG that finds the people in one file."""

from linkfit.flows.pipeline.reading import read_file
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.cells import is_sharded
from linkfit.flows.pipeline.stages.duplicates import Deduplicating
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study import StudyFile


def deduplicated(source: StudyFile, name: str, read: Output, runner: Runner) -> Output:
    """The file as it was read, with each row's person."""
    study, path = source.study, source.duplicates_audit_path(name)
    file = Deduplicating(name, read, str(study.files[name].id), study.likeness(name), study.seed)
    found, audit = runner.one(file.find_stage()), None
    if path.exists():
        audit = read_file(f"{name} duplicates audit", path, runner)
    if not is_sharded(read):
        return runner.one(file.group_stage(found, audit))
    applied = runner.one(file.audit_stage(found, audit)) if audit else None
    return runner.one(file.group_stage(found, audit, runner.all(file.shard_stages(found, applied))))

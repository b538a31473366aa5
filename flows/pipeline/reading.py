"""The part of the DAG that reads files."""

from collections.abc import Sequence
from pathlib import Path

from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.read import Reading
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study import StudyFile
from linkfit.storage.reading import ReadSettings


def read_named(source: StudyFile, names: Sequence[str], runner: Runner) -> dict[str, Output]:
    """These files of the study, side by side."""
    files = {name: source.study.files[name] for name in names}
    readings = [Reading.of(name, source.locate(file.path), file) for name, file in files.items()]
    stages = [each.stage(runner.all(each.shard_stages())) for each in readings]
    return dict(zip(files, runner.all(stages), strict=True))


def read_file(
    name: str, path: Path, runner: Runner, settings: ReadSettings | None = None
) -> Output:
    reading = Reading.of(name, path, settings or ReadSettings())
    return runner.one(reading.stage(runner.all(reading.shard_stages())))

"""The part of the DAG that reads files."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.read import Reading, poll_of
from linkfit.flows.pipeline.stages.stage import Output, Stage
from linkfit.flows.study import StudyFile
from linkfit.storage.reading import ReadSettings
from linkfit.storage.reading.values.polling import Answers, corrections


def read_named(source: StudyFile, names: Sequence[str], runner: Runner) -> dict[str, Output]:
    """These files of the study, side by side."""
    files = {name: source.study.files[name] for name in names}
    readings = [Reading.of(name, source.locate(file.path), file) for name, file in files.items()]
    stages = [_last_stage(each, runner) for each in readings]
    return dict(zip(files, runner.all(stages), strict=True))


def read_file(
    name: str, path: Path, runner: Runner, settings: ReadSettings | None = None
) -> Output:
    reading = Reading.of(name, path, settings or ReadSettings())
    return runner.one(_last_stage(reading, runner))


def _last_stage(reading: Reading, runner: Runner) -> Stage:
    """Run those that come before it. A file of one piece has none."""
    cuts = reading.cut_stages()
    reading = reading.with_cuts(dict(zip(cuts, runner.all([*cuts.values()]), strict=True)))
    return reading.stage(_shards(reading, runner) if len(reading.pieces) > 1 else ())


def _shards(reading: Reading, runner: Runner) -> list[Output]:
    """Read every piece, and then again any that settled something otherwise than its file does."""
    shards: dict[int, Output] = {}
    given: dict[int, Answers] = {at: {} for at in range(len(reading.pieces))}
    turns = count(1)
    while given:
        shards.update(zip(given, runner.all(reading.shard_stages(given, next(turns))), strict=True))
        given = corrections({at: poll_of(shard) for at, shard in shards.items()})
    return list(shards.values())

"""The part of the DAG that links two files."""

from collections.abc import Mapping

from linkfit.flows.runner import Runner
from linkfit.flows.stages.link import Linking
from linkfit.flows.stages.stage import Output
from linkfit.flows.study import StudyFile
from linkfit.flows.study.links import Link


def linking_of(source: StudyFile, link: Link, files: Mapping[str, Output]) -> Linking:
    study = source.study
    ids = str(study.files[link.left].id), str(study.files[link.right].id)
    return Linking(link, files[link.left], files[link.right], ids, study.seed)


def link_files(linking: Linking, runner: Runner) -> Output:
    prepared = runner.one(linking.prepare_stage())
    compared = runner.all(linking.compare_stages(prepared, runner.partitions))
    return runner.one(linking.score_stage(prepared, compared))

"""The part of the DAG that goes from scored links to estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from linkfit.errors import FitError
from linkfit.flows.pipeline.reading import read_file, read_named
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.fit import Fitting
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.linked import AlreadyLinked, Linkages, ScoredLinks, Source
from linkfit.flows.pipeline.stages.quality import given_quality_stage, quality_stage
from linkfit.flows.pipeline.stages.stage import Output, Stage
from linkfit.flows.study import StudyFile
from linkfit.flows.study.analysis_base import AnalysisBase
from linkfit.flows.study.columns import Headers, reads_registry, variables_of
from linkfit.flows.study.links import Link
from linkfit.flows.study.methods import unused_options


@dataclass(frozen=True)
class Quality:
    data: Source
    outputs: tuple[Output, ...]


def estimate_link_quality(
    source: StudyFile,
    files: Mapping[str, Output],
    scored: Sequence[tuple[Linking, Output]],
    runner: Runner,
) -> Quality:
    study = source.study
    if study.errors is not None:
        file = AlreadyLinked(
            study.left, files[study.left], study.files[study.left].id, study.errors
        )
        return Quality(file, (runner.one(given_quality_stage(file)),))
    links = [ScoredLinks(*each, read_audit(source, each[0].link, runner)) for each in scored]
    found = tuple(runner.all([quality_stage(each) for each in links]))
    assessed = [replace(each, assessed=output) for each, output in zip(links, found, strict=True)]
    joint = study.model_dump(include={"joint_rate", "joint_audit_size"})
    return Quality(Linkages(assessed, joint), found)


def read_audit(source: StudyFile, link: Link, runner: Runner) -> Output | None:
    path = source.audit_path(link)
    if not path.exists():
        return None
    return read_file(f"{link.right} audit", path, runner)


def fit_analyses(
    source: StudyFile, headers: Headers, quality: Quality, runner: Runner
) -> dict[str, BaseException]:
    """Fit every analysis, those that take another's links last. Returns the failures by name."""
    study = source.study
    reads = read_named(source, study.side_files, runner)
    fitted: dict[str | None, Output | None] = {None: None}
    failed: dict[str, BaseException] = {}

    def stage(analysis: AnalysisBase) -> Stage:
        side_files = {name: reads[name] for name in analysis.side_files.values()}
        chooser = fitted[analysis.depends_on]
        return Fitting(
            analysis,
            variables_of(analysis, study, headers),
            quality.data,
            study.seed,
            quality.outputs,
            chooser,
            side_files,
            tuple(unused_options(study, analysis, events=reads_registry(analysis, study, headers))),
        ).stage()

    for dependent in (False, True):
        wave = [each for each in study.analyses if bool(each.depends_on) == dependent]
        ready = [each for each in wave if each.depends_on in fitted]
        for analysis, outcome in zip(ready, runner.attempt(list(map(stage, ready))), strict=True):
            if isinstance(outcome, Output):
                fitted[analysis.name] = outcome
            else:
                failed[analysis.name] = outcome
    for analysis in study.analyses:
        if analysis.depends_on in failed:
            reason = f'It takes its links from "{analysis.depends_on}", which failed.'
            failed[analysis.name] = FitError(reason)
    return failed

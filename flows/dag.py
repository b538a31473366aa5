"""The DAG, written once. A runner decides where its stages execute."""

from collections.abc import Mapping
from datetime import UTC, datetime

from linkfit.errors import FitError
from linkfit.flows.runner import Runner
from linkfit.flows.stages.fit import fit_stage
from linkfit.flows.stages.link import Linking
from linkfit.flows.stages.linked import ScoredLinks
from linkfit.flows.stages.publish import Findings, Run
from linkfit.flows.stages.quality import quality_stage
from linkfit.flows.stages.read import read_stage
from linkfit.flows.stages.stage import Output
from linkfit.flows.study import StudyFile, check_columns
from linkfit.flows.study.columns import Headers
from linkfit.flows.study.schema import Link
from linkfit.storage.reading import ReadSettings


def run_study(source: StudyFile, runner: Runner) -> Run:
    started = datetime.now(UTC)
    headers = check_columns(source)
    files = read_files(source, runner)
    (link,) = source.study.links
    linking = linking_of(source, link, files)
    links = ScoredLinks(linking, link_files(linking, runner), read_audit(source, link, runner))
    quality = runner.one(quality_stage(links))
    failed = fit_analyses(source, headers, links, quality, runner)
    return runner.publish(Findings(source, started, runner.finished, failed))


def read_files(source: StudyFile, runner: Runner) -> dict[str, Output]:
    files = {name: source.study.files[name] for name in source.study.file_names}
    stages = [read_stage(name, source.locate(file.path), file) for name, file in files.items()]
    return dict(zip(files, runner.all(stages), strict=True))


def read_audit(source: StudyFile, link: Link, runner: Runner) -> Output | None:
    if link.audit is None:
        return None
    return runner.one(read_stage(f"{link.right} audit", source.locate(link.audit), ReadSettings()))


def linking_of(source: StudyFile, link: Link, files: Mapping[str, Output]) -> Linking:
    study = source.study
    ids = str(study.files[link.left].id), str(study.files[link.right].id)
    return Linking(link, files[link.left], files[link.right], ids, study.seed)


def link_files(linking: Linking, runner: Runner) -> Output:
    prepared = runner.one(linking.prepare_stage())
    compared = runner.all(linking.compare_stages(prepared, parts=1))
    return runner.one(linking.score_stage(prepared, compared))


def fit_analyses(
    source: StudyFile, headers: Headers, links: ScoredLinks, quality: Output, runner: Runner
) -> dict[str, BaseException]:
    """Fit every analysis, those that take another's links last. Returns the failures by name."""
    fitted: dict[str | None, Output | None] = {None: None}
    failed: dict[str, BaseException] = {}
    for dependent in (False, True):
        wave = [each for each in source.study.analyses if bool(each.depends_on) == dependent]
        ready = [each for each in wave if each.depends_on in fitted]
        stages = [fit_stage(a, headers, links, quality, fitted[a.depends_on]) for a in ready]
        for analysis, outcome in zip(ready, runner.attempt(stages), strict=True):
            if isinstance(outcome, Output):
                fitted[analysis.name] = outcome
            else:
                failed[analysis.name] = outcome
    for analysis in source.study.analyses:
        if analysis.depends_on in failed:
            reason = f'It takes its links from "{analysis.depends_on}", which failed.'
            failed[analysis.name] = FitError(reason)
    return failed

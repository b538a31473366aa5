"""The part of the DAG that goes from scored links to estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from linkfit.errors import FitError
from linkfit.flows.runner import Runner
from linkfit.flows.stages.fit import fit_stage
from linkfit.flows.stages.link import Linking
from linkfit.flows.stages.linked import ScoredLinks
from linkfit.flows.stages.quality import quality_stage
from linkfit.flows.stages.read import read_stage
from linkfit.flows.stages.stage import Output
from linkfit.flows.study import StudyFile
from linkfit.flows.study.columns import Headers
from linkfit.flows.study.links import Link
from linkfit.storage.reading import ReadSettings


@dataclass(frozen=True)
class Quality:
    links: ScoredLinks
    output: Output


def estimate_link_quality(
    source: StudyFile,
    files: Mapping[str, Output],
    scored: Sequence[tuple[Linking, Output]],
    runner: Runner,
) -> Quality:
    ((linking, output),) = scored
    links = ScoredLinks(linking, output, read_audit(source, linking.link, runner))
    return Quality(links, runner.one(quality_stage(links)))


def read_audit(source: StudyFile, link: Link, runner: Runner) -> Output | None:
    path = source.audit_path(link)
    if not path.exists():
        return None
    return runner.one(read_stage(f"{link.right} audit", path, ReadSettings()))


def fit_analyses(
    source: StudyFile, headers: Headers, quality: Quality, runner: Runner
) -> dict[str, BaseException]:
    """Fit every analysis, those that take another's links last. Returns the failures by name."""
    fitted: dict[str | None, Output | None] = {None: None}
    failed: dict[str, BaseException] = {}
    for dependent in (False, True):
        wave = [each for each in source.study.analyses if bool(each.depends_on) == dependent]
        ready = [each for each in wave if each.depends_on in fitted]
        stages = [
            fit_stage(a, headers, quality.links, quality.output, fitted[a.depends_on])
            for a in ready
        ]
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

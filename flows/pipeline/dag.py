"""The DAG, written once. A runner decides where its stages execute."""

from datetime import UTC, datetime

from linkfit.flows.pipeline.analysing import estimate_link_quality, fit_analyses
from linkfit.flows.pipeline.deduplicating import deduplicated
from linkfit.flows.pipeline.linking import link_files, linking_of
from linkfit.flows.pipeline.overrides import NO_OVERRIDES, Overrides
from linkfit.flows.pipeline.reading import read_named
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.publish import Findings, Run
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study import StudyFile, check_columns
from linkfit.storage.faults import retrying


def run_study(written: StudyFile, runner: Runner, overrides: Overrides = NO_OVERRIDES) -> Run:
    source = overrides.applied_to(written)
    headers = retrying(lambda: check_columns(source))
    with runner.turn(source.study, overrides.recompute_from):
        started = datetime.now(UTC)
        files = read_files(source, runner)
        linkings = [linking_of(source, link, files) for link in source.study.links]
        scored = [link_files(source, linking, runner) for linking in linkings]
        quality = estimate_link_quality(source, files, scored, runner)
        failed = fit_analyses(source, headers, quality, runner)
        custom = source.study != written.study
        return runner.publish(Findings(source, overrides, custom, started, runner.finished, failed))


def read_files(source: StudyFile, runner: Runner) -> dict[str, Output]:
    reads = read_named(source, source.study.file_names, runner)
    return {
        name: deduplicated(source, name, read, runner)
        if source.study.files[name].deduplicate
        else read
        for name, read in reads.items()
    }

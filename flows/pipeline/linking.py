"""The part of the DAG that links two files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from linkfit.analysis.link_errors.extract import Sampling, is_worthwhile
from linkfit.errors import InputError
from linkfit.flows.pipeline.reading import read_file, read_named
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.cells import count_records, is_sharded
from linkfit.flows.pipeline.stages.cleaned import clean_stages, fold_stages
from linkfit.flows.pipeline.stages.extract import Extracting
from linkfit.flows.pipeline.stages.imported import import_stage
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.sharded_link import Surveyed, Trained, survey_stage
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.pipeline.stages.unique_ids import count_stage, load_count
from linkfit.flows.study import StudyFile
from linkfit.flows.study.links import Link
from linkfit.linkage import Linkage, LinkModel
from linkfit.linkage.pipeline import stages


def linking_of(source: StudyFile, link: Link, files: Mapping[str, Output]) -> Linking:
    study, place = source.study, f"links[{source.study.links.index(link)}]"
    with source.at(f"{place}.{'scored' if link.scored else 'candidates'}"):
        pairs = _existing(source, link.scored.path if link.scored else link.candidates)
    with source.at(f"{place}.labels"):
        labels = _existing(source, link.labels)
    with source.at(f"{place}.model"):
        model = LinkModel.load(source.locate(link.model)) if link.model else None
    with source.at(f"{place}.save_model"):
        save_to = _replaceable(source.locate(link.save_model)) if link.save_model else None
    linking = Linking.of(study, link, files)
    return replace(linking, pairs_path=pairs, model_path=save_to, model=model, labels_path=labels)


def link_files(source: StudyFile, linking: Linking, runner: Runner) -> tuple[Linking, Output]:
    """The links, and the linking as models see it: of a large right file, with an extract."""
    if linking.link.scored and (pairs := _read_pairs(linking, runner)):
        scored = runner.one(import_stage(linking, pairs))
    else:
        scored, _ = score(linking, runner)
    if linking.model_path:
        LinkModel.load(scored.folder / stages.MODEL).save(linking.model_path)
    if is_sharded(linking.right):
        linking = _with_extract(source, linking, scored, runner)
    if linking.link.truth:
        runner.one(linking.evaluate_stage(scored))
    return linking, scored


def score(linking: Linking, runner: Runner) -> tuple[Output, Callable[[], Linkage]]:
    """With the links comes a function that loads them with all that explains them."""
    labels = _read(f"labels for {linking.link.right}", linking.labels_path, runner)
    if is_sharded(linking.right):
        return _score_by_shards(*survey_shards(linking, labels, runner), runner)
    prepared = runner.one(linking.prepare_stage(_read_pairs(linking, runner), labels))
    compared = runner.all(linking.compare_stages(prepared, runner.partitions))
    scored = runner.one(linking.score_stage(prepared, compared))
    return scored, partial(stages.load_explained, prepared.folder, scored.folder, linking.link)


def survey_shards(
    linking: Linking, labels: Output | None, runner: Runner
) -> tuple[list[Output], Surveyed]:
    pairs, cleaned = _read_pairs(linking, runner), runner.all(clean_stages(linking))
    shards = runner.all(fold_stages(linking, cleaned)) if linking.person[1] else cleaned
    surveyed = runner.one(survey_stage(linking, cleaned, shards, pairs, labels))
    return shards, Surveyed(linking, surveyed)


def _score_by_shards(
    shards: Sequence[Output], surveyed: Surveyed, runner: Runner
) -> tuple[Output, Callable[[], Linkage]]:
    found = runner.all(surveyed.probe_stages(shards))
    trained = Trained(surveyed, runner.one(surveyed.train_stage(found)))
    trained = replace(trained, tallies=runner.all(trained.tally_stages(shards)))
    compared = runner.all(trained.compare_stages(shards, runner.partitions))
    scored = runner.one(trained.score_stage(compared))
    return scored, partial(trained.explained, shards, scored)


def _with_extract(source: StudyFile, linking: Linking, scored: Output, runner: Runner) -> Linking:
    records = rows = count_records(linking.right)
    if linking.person[1]:
        records = load_count(runner.one(count_stage(linking.link.right, linking.right)))
    if not is_worthwhile(links := len(stages.load_links(scored.folder)), records):
        return linking
    names = dict.fromkeys(each.gold for each in source.study.analyses if each.gold)
    gold = tuple(read_named(source, [*names], runner).values())
    extracting = Extracting(linking, scored, gold, Sampling.of(records, rows, links))
    sampled = runner.all(extracting.sample_stages())
    scarce = runner.one(extracting.scarce_stage(sampled))
    found = runner.all(extracting.namesake_stages(scarce))
    drawn = runner.one(extracting.draw_stage(sampled, scarce, found))
    parts = runner.all(extracting.row_stages(drawn)) or [*sampled, *found]
    return replace(linking, right=runner.one(extracting.stage(drawn, parts)), right_records=records)


def _read_pairs(linking: Linking, runner: Runner) -> Output | None:
    return _read(f"pairs with {linking.link.right}", linking.pairs_path, runner)


def _read(name: str, path: Path | None, runner: Runner) -> Output | None:
    return read_file(name, path, runner) if path else None


def _existing(source: StudyFile, path: Path | None) -> Path | None:
    if path and not source.locate(path).is_file():
        raise InputError(f"there is no file {source.locate(path)}. Correct the path.")
    return source.locate(path) if path else None


def _replaceable(path: Path) -> Path:
    """A slip in the path must not overwrite the user's data."""
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}. Create it.")
    if path.exists():
        try:
            LinkModel.load(path)
        except InputError:
            raise InputError(f"{path} exists and is not a model. Choose another name.") from None
    return path

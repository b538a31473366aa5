"""The part of the DAG that links two files."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from linkfit.errors import InputError
from linkfit.flows.pipeline.reading import read_file, read_named
from linkfit.flows.pipeline.runner import Runner
from linkfit.flows.pipeline.stages.cells import is_sharded
from linkfit.flows.pipeline.stages.extract import Extracting
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.sharded_link import ShardedLinking
from linkfit.flows.pipeline.stages.stage import Output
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
        scored = runner.one(linking.import_stage(pairs))
    else:
        scored, _ = score(linking, runner)
    if linking.model_path:
        LinkModel.load(scored.folder / stages.MODEL).save(linking.model_path)
    if is_sharded(linking.right) and not linking.person[1]:
        gold = dict.fromkeys(each.gold for each in source.study.analyses if each.gold)
        extracting = Extracting(linking, scored, (*read_named(source, [*gold], runner).values(),))
        if extracting.is_worthwhile():
            linking = replace(linking, right=_extract(extracting, runner))
    if linking.link.truth:
        runner.one(linking.evaluate_stage(scored))
    return linking, scored


def score(linking: Linking, runner: Runner) -> tuple[Output, Callable[[], Linkage]]:
    """With the links comes a function that loads them with all that explains them."""
    labels = _read(f"labels for {linking.link.right}", linking.labels_path, runner)
    if linking.goes_by_shards:
        return _score_by_shards(ShardedLinking(linking), labels, runner)
    prepared = runner.one(linking.prepare_stage(_read_pairs(linking, runner), labels))
    compared = runner.all(linking.compare_stages(prepared, runner.partitions))
    scored = runner.one(linking.score_stage(prepared, compared))
    return scored, partial(stages.load_explained, prepared.folder, scored.folder, linking.link)


def survey_shards(linking: ShardedLinking, runner: Runner) -> tuple[list[Output], Output]:
    cleaned = runner.all(linking.clean_stages())
    return cleaned, runner.one(linking.survey_stage(cleaned))


def _score_by_shards(
    linking: ShardedLinking, labels: Output | None, runner: Runner
) -> tuple[Output, Callable[[], Linkage]]:
    cleaned, surveyed = survey_shards(linking, runner)
    found = runner.all(linking.probe_stages(surveyed, cleaned, labels))
    trained = runner.one(linking.train_stage(surveyed, found, labels))
    compared = runner.all(linking.compare_stages(surveyed, trained, cleaned, runner.partitions))
    scored = runner.one(linking.score_stage(surveyed, trained, compared))
    return scored, partial(linking.explained, surveyed, trained, cleaned, scored)


def _extract(extracting: Extracting, runner: Runner) -> Output:
    sampled = runner.all(extracting.sample_stages())
    scarce = runner.one(extracting.scarce_stage(sampled))
    found = runner.all(extracting.namesake_stages(scarce))
    return runner.one(extracting.stage(sampled, scarce, found))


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

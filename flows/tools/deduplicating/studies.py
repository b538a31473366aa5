"""The study that says how to deduplicate a file. For a bare data file, one is drafted."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

from pydantic import model_validator

from linkfit.errors import InputError, suggestion
from linkfit.flows.study import StudyFile, load_study
from linkfit.flows.study.schema import Study
from linkfit.flows.tools.drafting.comparing import Comparisons
from linkfit.flows.tools.drafting.planning import plan_linkage
from linkfit.flows.tools.drafting.profiles import FileProfile
from linkfit.flows.tools.drafting.spelling import comment, key, snake_case, toml, unused
from linkfit.storage.reading.files import part_setting

FEWEST_FIELDS = 2


class FilesAlone(Study):
    @model_validator(mode="after")
    def _check_links(self) -> Self:
        """Deduplication needs no second file."""
        return self


def study_for(source: str, say: Callable[[str], None]) -> StudyFile:
    if source.lower().endswith(".toml"):
        return load_study(Path(source), FilesAlone)
    file = FileProfile.of(source)
    name = snake_case(file.table.part or file.path.name.split(".")[0])[:40] or "people"
    path = file.path.with_name(f"{name}-dedupe.toml")
    if path.exists():
        study = load_study(path, FilesAlone)
        if not any(
            study.locate(each.path) == file.path.absolute() for each in study.study.files.values()
        ):
            raise InputError(f"{path} exists and is about another file. Correct or remove it.")
        say(f"Using the settings in {path}.")
        return study
    text = "\n".join(_drafted(file, name)) + "\n"
    with path.open("x", encoding="utf-8") as draft:
        draft.write(text)
    say(f"Wrote the settings to {path}. Read them, and edit any that are wrong.")
    return load_study(path, FilesAlone)


def _drafted(file: FileProfile, name: str) -> Iterator[str]:
    plan = plan_linkage(file, file)
    # Every column agrees with itself, so only those that are known for identifiers are compared.
    others = [pair for pair in plan.compared if pair.role is None and pair.kind != "name"]
    plan.objections |= dict.fromkeys(others, "Compare it only if it identifies people.")
    if len(plan.compared) < FEWEST_FIELDS:
        raise InputError(
            f"Found too few columns that identify a person in {file.path.name}. Name them in a "
            "study file, as docs/people.md shows."
        )
    found = Comparisons.of(plan)
    yield from comment("Drafted by `linkfit dedupe`. Paths are relative to this file.")
    yield f"[files.{key(name)}]"
    yield f"path = {toml(file.path.name)}"
    if file.table.part is not None:
        setting = part_setting(file.path)
        yield f"{setting} = {toml(file.table.part)}"
    yield f"id = {toml(file.id or unused('row', file.table.columns.names))}"
    if file.id is None:
        yield "number_rows = true"
    if derive := found.derive[0]:
        yield f"derive = {toml(derive)}"
    yield f"\n[files.{key(name)}.deduplicate.compare]"
    for entry, why in [*((each, "") for each in found.compared), *found.left_out]:
        own = {k: value for k, value in entry.options.items() if not k.startswith("right")}
        line = f"{key(entry.column)} = {toml(own if len(own) > 1 else own['kind'])}"
        yield f"# {line}  # {why}" if why else line


def chosen_files(source: StudyFile, name: str | None, *, one: bool) -> list[str]:
    """With no name, the files that have `deduplicate`. If none has, all that have no `person`."""
    files = source.study.files
    if name is not None and name not in files:
        raise InputError(f'--file: no file "{name}" in [files]. {suggestion(name, files)}')
    linked = source.study.file_names if source.study.links else files
    names = [name] if name else [n for n, file in files.items() if file.deduplicate]
    names = names or [n for n in linked if n in files and not files[n].person]
    if not names:
        raise InputError("Each file names a `person` already. To deduplicate one, give --file.")
    if one and len(names) > 1:
        raise InputError(f"Say which file the labels are of, with --file {' or '.join(names)}.")
    if lacking := [each for each in names if files[each].id is None]:
        raise InputError(f"files.{lacking[0]}.id: name the column that holds each row's own ID.")
    return names

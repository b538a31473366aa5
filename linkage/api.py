"""Link two data frames in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from pydantic import ValidationError

from linkfit.errors import InputError, issue, suggestion
from linkfit.linkage.grouping.deduplicating import find_people
from linkfit.linkage.grouping.result import Deduplication
from linkfit.linkage.model.saved import LinkModel, Saved
from linkfit.linkage.pipeline.choosing import choose_links
from linkfit.linkage.pipeline.explaining import Explainer
from linkfit.linkage.pipeline.external import candidate_table, imported_links
from linkfit.linkage.pipeline.preparing import prepare
from linkfit.linkage.records.ids import files_of, id_columns
from linkfit.linkage.records.people import folds_of
from linkfit.linkage.result import Linkage
from linkfit.linkage.shards.linking import is_large, link_by_shards
from linkfit.linkage.spec.comparison import Comparison
from linkfit.linkage.spec.settings import TWO_FILES_ONLY, LinkSettings
from linkfit.people import PersonColumns, person_columns


def link(
    left: pd.DataFrame,
    right: pd.DataFrame,
    *,
    id: str | tuple[str, str],
    compare: Mapping[str, str | Mapping[str, Any]] | None = None,
    block_on: Sequence[Sequence[str]] | None = None,
    candidates: pd.MultiIndex | pd.DataFrame | None = None,
    model: LinkModel | str | PathLike[str] | None = None,
    seed: int = 0,
    labels: pd.DataFrame | None = None,
    person: PersonColumns = None,
    **settings: Any,
) -> Linkage:
    """Find each left record's most plausible partner in the right file.

    Args:
        id: The column that identifies records, or its names in the left and the right file.
        compare: For each left column, its kind (such as "name", "date", "code" or "exact"), or
            a dict with `kind` and any of `right`, `thresholds`, `missing`, `also`, `right_also`,
            `separator` and `nicknames`.
        block_on: Rules, each a list of columns or derived keys such as "year(birth_date)". Pairs
            that share all of any rule are compared. By default, rules are chosen for you.
        candidates: Pairs to compare: a recordlinkage index, or `left_id` and `right_id`.
        model: An earlier linkage's model, or its file. It supplies the settings not given here.
        seed: Fixes the random pairs that measure chance agreement, and the breaking of ties.
        labels: Pairs that are known to be true or false, to train the weights on: `left_id`,
            `right_id` and `correct`, as in an audit.
        person: A column whose value a person's rows share, in whichever files have it, or a pair
            such as (None, "patient_id"). People are then linked, and `links` holds their IDs.
        settings: `scoring`, `assignment`, `missing`, `train_on`, `pair_budget`, `max_pairs`,
            `threads` and `memory_limit`; see `LinkSettings`.
    """
    if model is not None and not isinstance(model, LinkModel):
        model = LinkModel.load(model)
    given = {"compare": compare, "block_on": block_on, **settings}
    inherited = model.settings if model else {"compare": {}}
    checked = _checked_settings(inherited | {k: v for k, v in given.items() if v is not None})
    if model and (labels is not None or checked.train_on):
        raise InputError("model: a saved model is not trained again. Remove labels and train_on.")
    files = files_of(left, right, id)
    person = person_columns(person, [frame.columns for frame, _ in files.values()])
    given_pairs = None if candidates is None else candidate_table(candidates, files)
    if is_large(len(right)):
        linkage = link_by_shards(
            files,
            checked,
            seed=seed,
            model=cast(Saved | None, model),
            labels=labels,
            candidates=given_pairs,
            person=person,
        )
        return _warned(replace(linkage, person=person))
    prepared, ids = prepare(
        files["l"][0],
        files["r"][0],
        id_columns(id),
        checked,
        seed=seed,
        candidates=given_pairs,
        model=model,
        labels=labels,
        person=person,
    )
    batches = list(prepared.compare(np.ones(len(ids["l"]), dtype=bool)))
    compared = sum(count for count, _ in batches)
    linkage, weighed = choose_links(prepared, ids, [pairs for _, pairs in batches], compared)
    explainer = Explainer(prepared, ids, weighed, linkage)
    return _warned(replace(linkage, _explain=explainer, person=person))


def import_links(
    scored: pd.DataFrame,
    left: pd.DataFrame,
    right: pd.DataFrame,
    *,
    id: str | tuple[str, str],
    left_id: str | None = None,
    right_id: str | None = None,
    probability: str | None = None,
    assignment: Literal["one_to_one", "many_to_one"] = "one_to_one",
    seed: int = 0,
    person: PersonColumns = None,
) -> Linkage:
    """Take pairs that were scored elsewhere, and choose one link for each left record.

    The columns of Splink's predictions and of fastLink's matches are recognised. For other tables,
    `left_id`, `right_id` and `probability` name the columns. With `person`, as in `link`, two
    people take the score of their best pair of rows.
    """
    if assignment not in ("one_to_one", "many_to_one"):
        raise InputError('assignment: give "one_to_one" or "many_to_one".')
    named = {"left_id": left_id, "right_id": right_id, "probability": probability}
    columns = {role: name for role, name in named.items() if name}
    files, one_to_one = files_of(left, right, id), assignment == "one_to_one"
    person = person_columns(person, [frame.columns for frame, _ in files.values()])
    folds = folds_of(files, person)
    linkage = imported_links(scored, files, columns, folds, one_to_one=one_to_one, seed=seed)
    return _warned(replace(linkage, person=person))


def deduplicate(
    frame: pd.DataFrame,
    *,
    id: str,
    compare: Mapping[str, str | Mapping[str, Any]],
    block_on: Sequence[Sequence[str]] | None = None,
    seed: int = 0,
    **settings: Any,
) -> Deduplication:
    """Find the rows of one file that are the same person.

    Args:
        id: The column that identifies rows.
        compare: For each column, its kind, as in `link`.
        block_on: Rules, as in `link`. By default, they are chosen for you.
        seed: Fixes the random pairs that measure chance agreement, and the breaking of ties.
        settings: `missing`, `pair_budget`, `max_pairs`, `threads` and `memory_limit`; see
            `LinkSettings`.
    """
    for name in sorted(TWO_FILES_ONLY & set(settings)):
        raise InputError(f"{name}: only a linkage of two files takes this setting. Remove it.")
    checked = _checked_settings({"compare": compare, "block_on": block_on, **settings})
    found = find_people(frame, id, checked, seed)
    issue(found.warnings, stacklevel=2)
    return found


def _warned(linkage: Linkage) -> Linkage:
    issue(linkage.warnings, stacklevel=3)
    return linkage


def _checked_settings(given: dict[str, Any]) -> LinkSettings:
    try:
        return LinkSettings.model_validate(given)
    except ValidationError as error:
        raise InputError("\n".join(map(_describe, error.errors()))) from None


def _describe(fault: Mapping[str, Any]) -> str:
    place = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        known = (LinkSettings if len(fault["loc"]) == 1 else Comparison).model_fields
        return f"{place}: no such setting. {suggestion(fault['loc'][-1], known)}"
    cause = str(fault["msg"]).removeprefix("Value error, ")
    return f"{place}: {cause}" if place else cause

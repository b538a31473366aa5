"""Link two data frames in one call."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from pydantic import ValidationError

from linkfit.errors import InputError, LinkfitWarning, suggestion
from linkfit.linkage import stages
from linkfit.linkage.result import Linkage
from linkfit.linkage.settings import Comparison, LinkSettings


def link(
    left: pd.DataFrame,
    right: pd.DataFrame,
    *,
    id: str | tuple[str, str],
    compare: Mapping[str, str | Mapping[str, Any]],
    block_on: Sequence[Sequence[str]],
    seed: int = 0,
    **settings: Any,
) -> Linkage:
    """Find each left record's most plausible partner in the right file.

    Args:
        id: The column that identifies records, or its names in the left and the right file.
        compare: For each left column, its kind ("name", "date", "code", "number" or "exact"), or
            a dict with `kind` and any of `right`, `thresholds` and `missing`.
        block_on: Rules, each a list of columns. Pairs that share all of any rule are compared.
        seed: Fixes the random pairs that measure chance agreement, and the breaking of ties.
        settings: `scoring`, `assignment` and `missing`; see `LinkSettings`.
    """
    checked = _checked_settings({"compare": compare, "block_on": block_on, **settings})
    ids = _id_columns(id)
    for side, frame in (("left", left), ("right", right)):
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{side}: give a pandas DataFrame, not a {type(frame).__name__}.")
    with TemporaryDirectory(prefix="linkfit-") as scratch:
        prepared, compared, scored = (Path(scratch, name) for name in ("records", "pairs", "links"))
        for folder in (prepared, compared, scored):
            folder.mkdir()
        stages.prepare(left, right, ids, checked, prepared, seed=seed)
        stages.compare_partition(prepared, checked, 0, 1, compared)
        stages.score(prepared, [compared], checked, scored)
        linkage = stages.load(scored)
    # Parquet does not keep every pandas type.
    for column, given in (("left_id", left[ids[0]]), ("right_id", right[ids[1]])):
        linkage.links[column] = linkage.links[column].astype(given.dtype)
    for warning in linkage.warnings:
        warnings.warn(warning, LinkfitWarning, stacklevel=2)
    return linkage


def _id_columns(given: object) -> tuple[str, str]:
    match given:
        case str():
            return given, given
        case (str(left), str(right)):
            return left, right
    raise InputError('id: give one column name, or a pair such as ("study_id", "registry_id").')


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
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}"

"""Pairs and scored links that were made elsewhere: by recordlinkage, Splink or fastLink."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from linkfit.errors import Count, InputError, Message, cell_suggestion
from linkfit.linkage.model.matching import Rivalry, assign
from linkfit.linkage.model.odds import WEIGHT_COLUMNS
from linkfit.linkage.pipeline.choosing import link_table
from linkfit.linkage.pipeline.scoring import Scoring
from linkfit.linkage.records.ids import rows_of, shuffled_ids
from linkfit.linkage.records.people import Folds, record_ids
from linkfit.linkage.result import Linkage
from linkfit.linkage.spec.fields import SIDES, Floats, Integers
from linkfit.people import People

# A probability of exactly 1 or 0 has these odds, or their inverse.
MOST_ODDS = 1e15


class Dialect(NamedTuple):
    left_id: str
    right_id: str
    probability: str
    # Whether the first two hold row numbers, counted from 1, and not IDs.
    row_numbers: bool = False


def candidate_table(
    given: pd.MultiIndex | pd.DataFrame, files: Mapping[str, tuple[pd.DataFrame, str]]
) -> pd.DataFrame:
    """`left_id` and `right_id`. An index holds the frames' own labels, as in recordlinkage."""
    if isinstance(given, pd.DataFrame) and {"left_id", "right_id"} <= set(given.columns):
        return given
    if not isinstance(given, pd.MultiIndex) or given.nlevels != 2:
        raise InputError(
            "candidates: give a recordlinkage index of pairs, or a frame with left_id and right_id."
        )
    table = {}
    for level, (side, (frame, name)) in enumerate(files.items()):
        labels = pd.Series(given.get_level_values(level))
        if given.names[level] not in (name, f"{name}_{level + 1}") and name in frame:
            if not frame.index.is_unique:
                raise InputError(f"candidates: the {SIDES[side]} frame's index repeats. Reset it.")
            labels = frame[name].take(rows_of(labels, frame.index.to_series(), side, "candidates"))
        table[f"{SIDES[side]}_id"] = labels.array
    return pd.DataFrame(table)


def imported_links(
    scored: pd.DataFrame,
    files: Mapping[str, tuple[pd.DataFrame, str]],
    columns: Mapping[str, str],
    folds: Folds,
    *,
    one_to_one: bool,
    seed: int,
) -> Linkage:
    """One link for each left record. Rival pairs share their probability; a lone one keeps it."""
    dialect = dialect_of(scored, files["l"][1], columns)
    shuffled = {
        side: shuffled_ids(*file, side, seed) for side, file in record_ids(files, folds).items()
    }
    given = scored[dialect.left_id], scored[dialect.right_id]
    if dialect.left_id.endswith("_l") and "left_id" not in columns and len(scored):
        known = (pd.concat([frame[name], shuffled[s][0]]) for s, (frame, name) in files.items())
        given = _left_file_first(*given, *known)
    left, right = (
        _rows(column, *shuffled[side], side, dialect, folds.get(side))
        for side, column in zip(SIDES, given, strict=True)
    )
    odds = _odds(scored, dialect)
    order = np.lexsort((-odds, right, left))
    order = order[np.diff(left[order].astype(np.int64) << 32 | right[order], prepend=-1) != 0]
    left, right, odds = left[order], right[order], odds[order]
    chances = Rivalry(left, right, one_to_one=one_to_one).final(odds)
    chosen = assign(left, right, Scoring([]).best_first(odds, chances), one_to_one=one_to_one)
    links = link_table(
        left_id=shuffled["l"][0].array.take(left[chosen]),
        right_id=shuffled["r"][0].array.take(right[chosen]),
        score=np.log2(odds[chosen]),
        probability=chances[chosen],
    )
    links.attrs["compare"] = {}
    warnings: list[str] = []
    if not (chances > 0.5).any():
        warnings.append(Message("no-likely-link", "No imported link is more likely than not."))
    if lowered := int(((odds[chosen] > 1) & (chances[chosen] <= 0.5)).sum()):
        warnings.append(
            Message(
                "imported-rivals",
                Count(lowered),
                " imported links have a probability above 0.5 on their own, but not once "
                "it is shared with rival pairs of the same records.",
            )
        )
    weights, rules = pd.DataFrame(columns=WEIGHT_COLUMNS), pd.DataFrame(columns=["rule", "pairs"])
    return Linkage(links, weights, rules, len(odds), warnings)


def dialect_of(scored: pd.DataFrame, id_name: str, columns: Mapping[str, str]) -> Dialect:
    if not isinstance(scored, pd.DataFrame):
        raise InputError(f"scored: give a pandas DataFrame, not a {type(scored).__name__}.")
    known = [
        Dialect("left_id", "right_id", "probability"),
        Dialect(f"{id_name}_l", f"{id_name}_r", "match_probability"),
        Dialect("unique_id_l", "unique_id_r", "match_probability"),
        Dialect("inds.a", "inds.b", "posterior", row_numbers=True),
    ]
    best = max(known, key=lambda dialect: sum(name in scored for name in dialect[:3]))
    names = [columns.get(role, name) for role, name in zip(best._fields, best[:3], strict=False)]
    for role, name in zip(best._fields, names, strict=False):
        if name not in scored:
            raise InputError(
                f'scored: no column "{name}". Name the right one with `{role}`. ',
                cell_suggestion(name, scored.columns),
            )
    return Dialect(names[0], names[1], names[2], best.row_numbers and names[0] == best.left_id)


def _left_file_first(
    first: pd.Series, second: pd.Series, left_ids: pd.Series, right_ids: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Splink puts first whichever file's name sorts first, so its `_l` may be our right."""
    lefts, rights = left_ids.astype(str), right_ids.astype(str)
    fits = [
        a.astype(str).isin(lefts).all() and b.astype(str).isin(rights).all()
        for a, b in ((first, second), (second, first))
    ]
    if all(fits):
        raise InputError(
            f'scored: both files have these IDs, so "{first.name}" could be either. Say '
            "which column is the left file's, with `left_id` and `right_id`."
        )
    return (second, first) if fits[1] else (first, second)


def _rows(
    given: pd.Series,
    ids: pd.Series,
    order: Integers,
    side: str,
    dialect: Dialect,
    people: People | None,
) -> Integers:
    if not dialect.row_numbers:
        return rows_of(people.named(given) if people else given, ids, side, "scored")
    record_of = people.of_row if people else np.arange(len(ids))
    rows: Integers = np.argsort(order)[record_of[numbered_rows(given, len(record_of), side)]]
    return rows


def numbered_rows(given: pd.Series, records: int, side: str) -> Integers:
    """Counted from 0."""
    numbers = pd.to_numeric(given, errors="coerce")
    if not (numbers.between(1, records) & (numbers % 1 == 0)).all():
        raise InputError(
            f'scored: "{given.name}" must hold row numbers of the {SIDES[side]} file, from 1 to '
            f"{records:,}. Give the very files that fastLink had."
        )
    rows: Integers = numbers.to_numpy(np.int64) - 1
    return rows


def _odds(scored: pd.DataFrame, dialect: Dialect) -> Floats:
    chances = pd.to_numeric(scored[dialect.probability], errors="coerce").astype(float)
    if not (valid := chances.between(0, 1)).all():
        raise InputError(
            f'scored: "{dialect.probability}" is not a probability from 0 to 1 in '
            f"{(~valid).sum():,} rows, first in row {(~valid).argmax() + 1:,}. Correct them."
        )
    odds = np.clip(chances / np.maximum(1 - chances, 1 / MOST_ODDS), 1 / MOST_ODDS, MOST_ODDS)
    if dialect.probability == "match_probability" and "match_weight" in scored:
        # Splink's weight still ranks the pairs whose probability has rounded to 1.
        weights = pd.to_numeric(scored["match_weight"], errors="coerce").clip(-200, 200)
        odds = np.exp2(weights).where((chances == 1) & weights.notna(), odds)
    return np.asarray(odds, dtype=np.float64)

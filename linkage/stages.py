"""Linkage as three stages that pass folders: prepare, compare in partitions, score.

Each stage writes only inside the empty folder that it is given, and stores no path.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from linkfit.linkage import blocking, comparing
from linkfit.linkage.dependence import implying_fields
from linkfit.linkage.doubts import model_warnings
from linkfit.linkage.encoding import NO_VALUE, SIDES, Encoded, checked_ids, encode, shuffled_order
from linkfit.linkage.fields import Field, Flags, Floats, Integers, fields_of
from linkfit.linkage.matching import assign
from linkfit.linkage.model import FieldModel, Model, fit
from linkfit.linkage.pairs import PairFiles, Pairs
from linkfit.linkage.result import Linkage
from linkfit.linkage.scoring import SCORINGS, Scoring
from linkfit.linkage.settings import LinkSettings

FACTS, PAIRS, LINKS = "facts.json", "pairs.parquet", "links.parquet"
# DuckDB gives each thread whole row groups.
ROW_GROUP_RECORDS = 1 << 15

Codes = dict[str, list[Integers]]


def count_pairs(left: pd.DataFrame, right: pd.DataFrame, settings: LinkSettings) -> pd.DataFrame:
    """The `pairs` that each blocking `rule` admits. It refuses the values that `prepare` would."""
    encoded = [encode(left, right, field) for field in fields_of(settings)]
    return blocking.rule_table(blocking.make_rules(settings.block_on, encoded))


def prepare(
    left: pd.DataFrame,
    right: pd.DataFrame,
    ids: tuple[str, str],
    settings: LinkSettings,
    folder: Path,
    *,
    seed: int,
) -> None:
    """Clean and encode both files, and measure how often each level occurs by chance."""
    rng = np.random.default_rng(seed)
    record_ids = {"l": checked_ids(left, ids[0], "l"), "r": checked_ids(right, ids[1], "r")}
    fields = fields_of(settings)
    encoded = [encode(left, right, field) for field in fields]
    rules = blocking.make_rules(settings.block_on, encoded)
    orders = {side: shuffled_order(record_ids[side], rng) for side in SIDES}
    records = {side: _records(side, orders[side], encoded, rules) for side in SIDES}
    for side, order in orders.items():
        pq.write_table(records[side], _records_path(folder, side), ROW_GROUP_RECORDS)
        record_ids[side].take(order).to_frame("id").to_parquet(_ids_path(folder, side), index=False)
    implied_by = implying_fields(encoded, orders["r"])
    by_chance = comparing.random_pair_patterns(records, fields, implied_by, rng, folder)
    _write_facts(
        folder,
        implied_by=implied_by,
        by_chance=[field.level_counts(by_chance).tolist() for field in fields],
        rules=blocking.rule_table(rules).to_dict("list"),
        warnings=[w for each in encoded for w in each.warnings] + blocking.blocking_warnings(rules),
    )


def compare_partition(
    prepared: Path, settings: LinkSettings, part: int, parts: int, folder: Path
) -> None:
    """Compare the candidate pairs of one share of the left records; `part` counts from 0."""
    if not 0 <= part < parts:
        raise ValueError(f"There is no partition {part} among {parts}; they count from 0.")
    fields = fields_of(settings)
    query = comparing.patterns_sql(
        blocking.candidates_sql(len(settings.block_on)),
        fields,
        _read_facts(prepared)["implied_by"],
        SCORINGS[settings.scoring](fields).extra_sql(),
    )
    with comparing.connect(folder) as database:
        left, right = (comparing.read(database, _records_path(prepared, side)) for side in SIDES)
        left.filter(f"l_row % {parts} = {part}").create_view("left_records")
        right.create_view("right_records")
        database.sql(query).write_parquet(str(folder.absolute() / PAIRS))
    _write_facts(folder, part=part, parts=parts)


def score(prepared: Path, compared: Sequence[Path], settings: LinkSettings, folder: Path) -> None:
    """Fit the model to the pairs of every partition, and choose the links."""
    facts, fields, files = _read_facts(prepared), fields_of(settings), _pair_files(compared)
    codes = {side: _read_codes(prepared, side, fields) for side in SIDES}
    scoring = SCORINGS[settings.scoring](fields)
    scoring.learn(files)
    model = _starting_model(fields, facts["by_chance"], codes, settings)
    model, pairs, probabilities = _train(model, scoring, files)
    scores = scoring.scores(pairs, model)
    best_first = scoring.best_first(scores, probabilities)
    chosen = assign(pairs.left, pairs.right, best_first, one_to_one=model.one_to_one)
    linked = pairs.take(chosen)
    links = pd.DataFrame(
        {
            "left_id": _read_ids(prepared, "l", linked.left),
            "right_id": _read_ids(prepared, "r", linked.right),
            "score": scores[chosen],
            "probability": probabilities[chosen],
            "exact": _all_equal(linked, scoring.compared, codes),
        }
    )
    links.sort_values("left_id").to_parquet(folder / LINKS, index=False)
    _write_facts(
        folder,
        compare=settings.right_kinds(),
        weights=scoring.weights(model).to_dict("list"),
        rules=facts["rules"],
        candidate_pairs=len(files),
        warnings=facts["warnings"] + model_warnings(model, probabilities[chosen]),
    )


def load(folder: Path) -> Linkage:
    """Read what `score` wrote."""
    facts = _read_facts(folder)
    links = pd.read_parquet(folder / LINKS, partitioning=None)
    links.attrs["compare"] = facts["compare"]
    weights, rules = pd.DataFrame(facts["weights"]), pd.DataFrame(facts["rules"])
    return Linkage(links, weights, rules, facts["candidate_pairs"], facts["warnings"])


def _records(
    side: str, order: Integers, encoded: Sequence[Encoded], rules: Sequence[blocking.Rule]
) -> pa.Table:
    columns: dict[str, Any] = {f"{side}_row": np.arange(len(order), dtype=np.int32)}
    columns |= {f"{side}_key{number}": rule.keys[side][order] for number, rule in enumerate(rules)}
    for each in encoded:
        columns |= each.columns(side, order)
    return pa.table(columns)


def _pair_files(compared: Sequence[Path]) -> PairFiles:
    found = sorted((facts["part"], facts["parts"]) for facts in map(_read_facts, compared))
    if not found or found != [(part, len(found)) for part in range(len(found))]:
        raise ValueError(f"Scoring needs every partition once, but got (part, parts) = {found}.")
    return PairFiles([partition / PAIRS for partition in compared])


def _starting_model(
    fields: Sequence[Field], by_chance: list[list[int]], codes: Codes, settings: LinkSettings
) -> Model:
    each_field = zip(fields, by_chance, codes["l"], codes["r"], strict=True)
    n_left, n_right = len(codes["l"][0]), len(codes["r"][0])
    return Model(
        [FieldModel.start(*arguments) for arguments in each_field],
        n_left,
        n_right,
        one_to_one=settings.assignment == "one_to_one",
        matches=min(n_left, n_right) / 2,
    )


def _train(start: Model, scoring: Scoring, files: PairFiles) -> tuple[Model, Pairs, Floats]:
    """Fit twice, because the starting weights may dismiss pairs that the fitted ones would keep."""
    rough, _ = fit(start, files.select(start.plausible))
    pairs = files.select(lambda batch: scoring.worth_keeping(batch, rough))
    model, probabilities = fit(rough, pairs)
    # Rounding error must not lift one of two equal rivals above one half.
    return model, pairs, probabilities.round(12)


def _all_equal(pairs: Pairs, fields: Sequence[Field], codes: Codes) -> Flags:
    equal = np.ones(len(pairs), dtype=bool)
    for field in fields:
        left, right = codes["l"][field.index][pairs.left], codes["r"][field.index][pairs.right]
        equal &= (left == right) & (left != NO_VALUE)
    return equal


def _records_path(prepared: Path, side: str) -> Path:
    return prepared / f"{SIDES[side]}.parquet"


def _ids_path(prepared: Path, side: str) -> Path:
    return prepared / f"{SIDES[side]}_ids.parquet"


def _read_codes(prepared: Path, side: str, fields: Sequence[Field]) -> list[Integers]:
    with pq.ParquetFile(_records_path(prepared, side)) as file:
        table = file.read([field.column(side, "code") for field in fields])
    return [column.to_numpy() for column in table.columns]


def _read_ids(prepared: Path, side: str, rows: Integers) -> pd.Series:
    with pq.ParquetFile(_ids_path(prepared, side)) as file:
        return file.read().take(rows).to_pandas()["id"]


def _write_facts(folder: Path, **facts: object) -> None:
    (folder / FACTS).write_text(json.dumps(facts), encoding="utf-8")


def _read_facts(folder: Path) -> dict[str, Any]:
    facts: dict[str, Any] = json.loads((folder / FACTS).read_text(encoding="utf-8"))
    return facts

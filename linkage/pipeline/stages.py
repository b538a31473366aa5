"""Linkage as three stages that pass folders: prepare, compare in partitions, score.

Each stage writes only inside the empty folder that it is given, and stores no path.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import feather

from linkfit.errors import as_json, from_json
from linkfit.linkage.blocking.candidates import Candidates
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.model.saved import LinkModel
from linkfit.linkage.model.storing import silenced
from linkfit.linkage.pipeline import preparing
from linkfit.linkage.pipeline.choosing import choose_links
from linkfit.linkage.pipeline.explaining import Explainer
from linkfit.linkage.pipeline.preparing import Facts, Prepared
from linkfit.linkage.records.people import NO_FOLDS, Folds
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import Held
from linkfit.linkage.result import Linkage
from linkfit.linkage.spec.fields import SIDES, fields_of
from linkfit.linkage.spec.settings import LinkSettings
from linkfit.people import PersonColumns

FACTS, LINKS, MODEL = "facts.json", "links.parquet", "model.json"
AGREEMENT, CANDIDATES, PRIORS = "agreement.parquet", "candidates.parquet", "priors.parquet"


def count_pairs(
    left: pd.DataFrame, right: pd.DataFrame, settings: LinkSettings, folds: Folds = NO_FOLDS
) -> pd.DataFrame:
    """The `pairs` that each blocking `rule` admits. It refuses what `prepare` would."""
    *_, rules = preparing.plan(left, right, settings, folds=folds)
    return pd.DataFrame([(rule.name, rule.pairs) for rule in rules], columns=["rule", "pairs"])


def prepare(
    left: pd.DataFrame,
    right: pd.DataFrame,
    ids: tuple[str, str],
    settings: LinkSettings,
    folder: Path,
    *,
    seed: int,
    candidates: pd.DataFrame | None = None,
    model: LinkModel | None = None,
    labels: pd.DataFrame | None = None,
    person: PersonColumns = None,
) -> None:
    """Clean and encode both files, settle the blocking, and train the model."""
    prepared, record_ids = preparing.prepare(
        left,
        right,
        ids,
        settings,
        seed=seed,
        candidates=candidates,
        model=model,
        labels=labels,
        person=person,
    )
    for side in SIDES:
        _write(folder, f"{side}_ids", pa.Table.from_pandas(record_ids[side].to_frame("id")))
        _write_arrays(folder, f"{side}_codes", prepared.records.codes[side])
        for index, held in enumerate(prepared.records.held[side]):
            _write_arrays(
                folder, f"{side}_further_{index}", [held.further_rows, held.further_codes]
            )
        _write_arrays(folder, f"{side}_keys", prepared.candidates.keys[side])
        _write_arrays(folder, f"{side}_listed", [prepared.candidates.listed[side]])
        _write(folder, f"{side}_suspects", prepared.suspects[side].to_arrow())
    for index, values in enumerate(prepared.records.values):
        _write(folder, f"values_{index}", values)
    _write(folder, "unblocked", prepared.unblocked.to_arrow())
    _write(folder, "decoys", prepared.decoys.to_arrow())
    warnings = list(map(as_json, prepared.warnings))
    _write_facts(folder, facts=prepared.facts.model_dump(mode="json"), warnings=warnings)


def compare_partition(
    prepared: Path, settings: LinkSettings, part: int, parts: int, folder: Path
) -> None:
    """Compare the candidate pairs of one share of the left records; `part` counts from 0."""
    if not 0 <= part < parts:
        raise ValueError(f"There is no partition {part} among {parts}; they count from 0.")
    ready = _load_prepared(prepared, settings)
    counts: list[int] = []
    for count, pairs in ready.compare(np.arange(ready.records.size("l")) % parts == part):
        _write(folder, f"pairs_{len(counts)}", pairs.to_arrow())
        counts.append(count)
    _write_facts(folder, part=part, parts=parts, counts=counts)


def score(prepared: Path, compared: Sequence[Path], settings: LinkSettings, folder: Path) -> None:
    """Weigh the pairs of every partition, and choose the links."""
    partitions = [_read_facts(each) for each in compared]
    found = sorted((facts["part"], facts["parts"]) for facts in partitions)
    if not found or found != [(part, len(found)) for part in range(len(found))]:
        raise ValueError(f"Scoring needs every partition once, but got (part, parts) = {found}.")
    total = sum(sum(facts["counts"]) for facts in partitions)
    ready, ids = _load_prepared(prepared, settings), _load_ids(prepared)
    linkage, weighed = choose_links(ready, ids, _PairFiles(compared), total)
    _write(folder, "weighed", weighed.pairs.to_arrow())
    _write_arrays(folder, "chances", [weighed.candidate, weighed.ratios, weighed.probabilities])
    save(linkage, folder)


def save(linkage: Linkage, folder: Path) -> None:
    linkage.links.to_parquet(folder / LINKS, index=False)
    if linkage.agreement is not None:
        linkage.agreement.to_parquet(folder / AGREEMENT, index=False)
    if linkage.candidates is not None and linkage.priors is not None:
        linkage.candidates.to_parquet(folder / CANDIDATES, index=False)
        linkage.priors.reset_index().to_parquet(folder / PRIORS, index=False)
    if linkage.model:
        linkage.model.save(folder / MODEL)
    _write_facts(
        folder,
        compared=linkage.compared,
        weights=linkage.weights.to_dict("list"),
        rules=linkage.rules.to_dict("list"),
        candidate_pairs=linkage.candidate_pairs,
        warnings=list(map(as_json, linkage.warnings)),
        metrics=linkage.metrics,
    )


def load(folder: Path) -> Linkage:
    """Read what `score` or `save` wrote."""
    facts = _read_facts(folder)
    facts["warnings"] = list(map(from_json, facts["warnings"]))
    links = load_links(folder)
    links.attrs["compare"] = facts["compared"]
    tables = {name: pd.DataFrame(facts[name]) for name in ("weights", "rules")}
    if (folder / AGREEMENT).exists():
        tables["agreement"] = pd.read_parquet(folder / AGREEMENT, partitioning=None)
    if (folder / CANDIDATES).exists():
        tables["candidates"] = pd.read_parquet(folder / CANDIDATES, partitioning=None)
        priors = pd.read_parquet(folder / PRIORS, partitioning=None)
        tables["priors"] = priors.set_index("left_id")["prior"]
    model = LinkModel.load(folder / MODEL) if (folder / MODEL).exists() else None
    return Linkage(links, model=model, **facts | tables)


def load_links(folder: Path) -> pd.DataFrame:
    return pd.read_parquet(folder / LINKS, partitioning=None)


def load_paired(folder: Path) -> pd.Series:
    """The IDs of the right records that are in a link or a candidate pair, with repeats."""
    paths = [path for name in (LINKS, CANDIDATES) if (path := folder / name).exists()]
    found = (pd.read_parquet(path, columns=["right_id"], partitioning=None) for path in paths)
    return pd.concat(found)["right_id"]


def load_explained(prepared: Path, scored: Path, settings: LinkSettings) -> Linkage:
    """As `load`, with the records that `Linkage.explain` needs."""
    linkage, pairs = load(scored), Pairs.from_arrow(_read(scored, "weighed"))
    weighed = Weighed(pairs, *_read_arrays(scored, "chances"))
    explainer = Explainer(_load_prepared(prepared, settings), _load_ids(prepared), weighed, linkage)
    return replace(linkage, _explain=explainer)


@dataclass(frozen=True)
class _PairFiles:
    folders: Sequence[Path]

    def __iter__(self) -> Iterator[Pairs]:
        for folder in self.folders:
            for batch in range(len(_read_facts(folder)["counts"])):
                yield Pairs.from_arrow(_read(folder, f"pairs_{batch}"))


def _load_prepared(folder: Path, settings: LinkSettings) -> Prepared:
    stored = _read_facts(folder)
    facts = Facts.model_validate(stored["facts"])
    fields = fields_of(settings, facts.model.version)
    codes, keys, listed = (
        {side: _read_arrays(folder, f"{side}_{name}") for side in SIDES}
        for name in ("codes", "keys", "listed")
    )
    values = [_read(folder, f"values_{field.index}").combine_chunks() for field in fields]
    held = {
        side: [
            Held(own, *_read_arrays(folder, f"{side}_further_{at}")) for at, own in enumerate(each)
        ]
        for side, each in codes.items()
    }
    return Prepared(
        settings,
        silenced(Records(fields, values, held, facts.implied_by), facts.model),
        Candidates(keys, {side: listed[side][0] for side in SIDES}),
        {side: Pairs.from_arrow(_read(folder, f"{side}_suspects")) for side in SIDES},
        Pairs.from_arrow(_read(folder, "unblocked")),
        Pairs.from_arrow(_read(folder, "decoys")),
        facts,
        list(map(from_json, stored["warnings"])),
    )


def _load_ids(folder: Path) -> dict[str, pd.Series]:
    tables = {side: _read(folder, f"{side}_ids") for side in SIDES}
    return {side: ids.to_pandas(deduplicate_objects=False)["id"] for side, ids in tables.items()}


def _write(folder: Path, name: str, table: pa.Table | pa.RecordBatch) -> None:
    feather.write_feather(pa.table(table), folder / f"{name}.arrow")


def _read(folder: Path, name: str) -> pa.Table:
    return feather.read_table(folder / f"{name}.arrow", memory_map=False)


def _write_arrays(folder: Path, name: str, arrays: Sequence[Any]) -> None:
    _write(folder, name, pa.table({str(at): array for at, array in enumerate(arrays)}))


def _read_arrays(folder: Path, name: str) -> list[Any]:
    return [column.to_numpy() for column in _read(folder, name).columns]


def _write_facts(folder: Path, **facts: object) -> None:
    (folder / FACTS).write_text(json.dumps(facts), encoding="utf-8")


def _read_facts(folder: Path) -> dict[str, Any]:
    facts: dict[str, Any] = json.loads((folder / FACTS).read_text(encoding="utf-8"))
    return facts

"""Save what the steps pass to each other. Shards are mapped, so that reading a part is cheap."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import feather

from linkfit.errors import as_json, from_json
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.model.posterior import Weighed
from linkfit.linkage.pipeline.preparing import Facts
from linkfit.linkage.records.columns import Cleaned
from linkfit.linkage.records.values import Held
from linkfit.linkage.shards.choosing import Compared, Counted
from linkfit.linkage.shards.given import Given
from linkfit.linkage.shards.shard import Extract, Shard
from linkfit.linkage.shards.survey import Plan, Survey
from linkfit.linkage.shards.tally import Listing, Tally
from linkfit.linkage.shards.training import Training
from linkfit.linkage.spec.settings import LinkSettings


@dataclass(frozen=True)
class StoredShards:
    folders: Sequence[Path]

    def __iter__(self) -> Iterator[Shard]:
        return map(load_shard, self.folders)


def save_shard(shard: Shard, folder: Path, name: str = "shard") -> None:
    """Its IDs must be text."""
    ids = pa.array(shard.ids, pa.large_string())
    arrays = [ids, shard.ranks]
    for each in shard.fields:
        held = each.positions
        arrays += [each.texts, each.worded, held.codes, held.further_rows, held.further_codes]
    _write_arrays(folder / name, arrays, [(f.present, f.usable, f.crowded) for f in shard.fields])


def load_shard(folder: Path, name: str = "shard") -> Shard:
    (ids, ranks, *arrays), counts = _read_arrays(folder / name)
    fields = []
    for at, own in enumerate(counts):
        texts, worded, *held = arrays[5 * at : 5 * at + 5]
        fields.append(Cleaned(texts, Held(*(a.to_numpy() for a in held)), worded, *own))
    return Shard(pd.Series(pd.arrays.ArrowExtensionArray(ids)), ranks.to_numpy(), fields)


def save_tallies(tallies: Sequence[Tally], folder: Path) -> None:
    for at, tally in enumerate(tallies):
        for name, each in ("values", tally.values), ("stems", tally.stems):
            if each:
                sums = each.times_held, each.total, each.distinct
                _write_arrays(folder / f"{name}_{at}", each.table.columns, sums)
        if tally.neighbours is not None:
            _write_arrays(folder / f"neighbours_{at}", [tally.neighbours])
    (folder / "tallies.json").write_text(json.dumps(len(tallies)), encoding="utf-8")


def load_tallies(folder: Path) -> list[Tally]:
    def listing(name: str) -> Listing:
        columns, facts = _read_arrays(folder / name)
        return Listing(pa.table(columns, names=["text", "records", "spelling"]), *facts)

    def tally(at: int) -> Tally:
        stems = listing(f"stems_{at}") if (folder / f"stems_{at}").exists() else None
        return Tally(listing(f"values_{at}"), stems, *_any_arrays(folder / f"neighbours_{at}"))

    fields = json.loads((folder / "tallies.json").read_text(encoding="utf-8"))
    return list(map(tally, range(fields)))


def save_survey(survey: Survey, folder: Path) -> None:
    save_shard(survey.left, folder, "left")
    save_shard(survey.sample, folder, "sample")
    save_tallies(survey.tallies, folder)
    if survey.given is not None:
        _write_arrays(folder / "given", [survey.given.left_rows, survey.given.right_ranks])
    facts = survey.plan.model_dump(mode="json"), list(map(as_json, survey.warnings))
    (folder / "survey.json").write_text(json.dumps(facts), encoding="utf-8")


def load_survey(folder: Path, settings: LinkSettings) -> Survey:
    plan, warnings = json.loads((folder / "survey.json").read_text(encoding="utf-8"))
    files = load_shard(folder, "left"), load_shard(folder, "sample")
    pairs = [each.to_numpy() for each in _any_arrays(folder / "given")]
    given, doubts = Given(*pairs) if pairs else None, list[str](map(from_json, warnings))
    return Survey(settings, Plan.model_validate(plan), *files, load_tallies(folder), doubts, given)


def save_training(training: Training, folder: Path) -> None:
    _save_extract(training.extract, folder, training.facts.model_dump(mode="json"))
    _write_arrays(folder / "left_suspects", training.left_suspects.to_arrow().columns)


def load_training(folder: Path) -> Training:
    extract, facts = _load_extract(folder)
    return Training(Facts.model_validate(facts), _pairs(folder / "left_suspects"), extract)


def save_compared(compared: Compared, folder: Path) -> None:
    counted = compared.counted and compared.counted.model_dump()
    _save_extract(compared.extract, folder, [compared.pairs, counted])


def load_compared(folder: Path) -> Compared:
    extract, (pairs, counted) = _load_extract(folder)
    return Compared(extract, pairs, counted and Counted.model_validate(counted))


def save_weighed(right: Shard, weighed: Weighed, folder: Path) -> None:
    _save_extract(Extract(right, {"weighed": weighed.pairs}, {}).trimmed(), folder, None)
    _write_arrays(folder / "chances", [weighed.candidate, weighed.ratios, weighed.probabilities])


def load_weighed(folder: Path) -> tuple[Shard, Weighed]:
    (extract, _), (chances, _) = _load_extract(folder), _read_arrays(folder / "chances")
    arrays = (each.to_numpy(zero_copy_only=False) for each in chances)
    return extract.records, Weighed(extract.across["weighed"], *arrays)


def _save_extract(extract: Extract, folder: Path, facts: object) -> None:
    save_shard(extract.records, folder)
    for name, pairs in {**extract.across, **extract.within}.items():
        _write_arrays(folder / name, pairs.to_arrow().columns)
    stored = list(extract.across), list(extract.within), facts
    (folder / "extract.json").write_text(json.dumps(stored), encoding="utf-8")


def _load_extract(folder: Path) -> tuple[Extract, Any]:
    *names, facts = json.loads((folder / "extract.json").read_text(encoding="utf-8"))
    across, within = ({name: _pairs(folder / name) for name in some} for some in names)
    return Extract(load_shard(folder), across, within), facts


def _pairs(path: Path) -> Pairs:
    return Pairs(*(each.to_numpy() for each in _read_arrays(path)[0]))


def _write_arrays(path: Path, arrays: Sequence[Any], facts: object = None) -> None:
    """An Arrow file of one row, in which each array is a list, so that their lengths may differ."""
    lists = {}
    for at, each in enumerate(arrays):
        whole = each.combine_chunks() if isinstance(each, pa.ChunkedArray) else pa.array(each)
        lists[str(at)] = pa.LargeListArray.from_arrays([0, len(whole)], whole)
    table = pa.table(lists, metadata={"facts": json.dumps(facts)})
    feather.write_feather(table, path, compression="uncompressed")


def _read_arrays(path: Path) -> tuple[list[pa.Array], Any]:
    table = feather.read_table(path, memory_map=True)
    facts = json.loads(table.schema.metadata[b"facts"])
    return [column.chunk(0).values for column in table.columns], facts


def _any_arrays(path: Path) -> list[pa.Array]:
    return _read_arrays(path)[0] if path.exists() else []

"""The stages that take from a large right file the records that models need."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.analysis.core.arrays import Mask, Rows
from linkfit.analysis.link_errors import extract
from linkfit.analysis.link_errors.extract import SAMPLED, Hashes
from linkfit.analysis.link_errors.pool_fields import pool_column, stratum_keys
from linkfit.flows.pipeline.stages.cells import (
    CELLS,
    count_records,
    load_columns,
    load_ids,
    load_table,
    save_cells,
    shards_of,
)
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages
from linkfit.flows.pipeline.stages.unique_ids import HASHES, load_id_hashes
from linkfit.linkage.diagnostics.evaluation import with_true_partner
from linkfit.linkage.pipeline import stages
from linkfit.storage.reading import Table
from linkfit.storage.reading.joining import joined_tables

MARKS, KEYS = "marks.parquet", "keys.npy"
NO_ROWS = np.zeros(0, dtype=np.intp)


def extract_of(file: str) -> str:
    """The name of the stage whose output stands for the file."""
    return f"gather the records of {file} that models need"


@dataclass(frozen=True)
class Extracting:
    linking: Linking
    scored: Output
    # Files of links that are known to be true.
    gold: tuple[Output, ...]

    def is_worthwhile(self) -> bool:
        links = len(stages.load_links(self.scored.folder))
        return extract.is_worthwhile(links, count_records(self.linking.right))

    def sample_stages(self) -> list[Stage]:
        linking, records = self.linking, count_records(self.linking.right)
        truth = [linking.columns_of(0, linking.link.truth[0])] if linking.link.truth else []
        settings, shared = [records, linking.link.truth, self._strata()], [self.scored, *self.gold]
        work = [
            (partial(self._sample, shard, records), (shard, *shared, *truth), settings)
            for shard in shards_of(linking.right)
        ]
        return shard_stages(f"sample {linking.link.right}", "quality", work)

    def _sample(self, shard: Output, records: int, folder: Path) -> None:
        linking, table, ranks = self.linking, _whole(shard), load_id_hashes(shard)
        named = [stages.load_paired(self.scored.folder)]
        named += [load_ids(each, ["right_id"])["right_id"] for each in self.gold]
        wanted = extract.in_sample(ranks, records) | self._has_id(table, pd.concat(named))
        if truth := linking.link.truth:
            own = table.ids(truth[1]).to_frame()
            wanted |= with_true_partner(load_ids(linking.left, truth[:1]), own, truth)
        self._save(table, ranks, np.flatnonzero(wanted), folder)

    def scarce_stage(self, sampled: Sequence[Output]) -> Stage:
        name = f"find the pools that a sample of {self.linking.link.right} lacks"
        return Stage(name, "quality", partial(self._scarce, sampled), tuple(sampled), None)

    def _scarce(self, sampled: Sequence[Output], folder: Path) -> None:
        table = joined_tables([load_table(each, [self.linking.ids[1]]) for each in sampled])
        doubtful = self._has_id(table, extract.doubtful(stages.load_links(self.scored.folder)))
        ranks, keys = _ranks_and_keys(sampled)
        in_sample = extract.in_sample(ranks, count_records(self.linking.right))
        np.savez(folder / "scarce", *(extract.scarce(each, doubtful, in_sample) for each in keys))

    def namesake_stages(self, scarce: Output) -> list[Stage]:
        shards = shards_of(self.linking.right) if any(map(len, _scarce_keys(scarce))) else []
        work = [(partial(self._namesakes, each, scarce), (each, scarce), None) for each in shards]
        return shard_stages(f"fill pools from {self.linking.link.right}", "quality", work)

    def _namesakes(self, shard: Output, scarce: Output, folder: Path) -> None:
        table, ranks = _whole(shard), load_id_hashes(shard)

        def namesakes(fields: list[str], keys: Hashes) -> Rows:
            return extract.namesakes(_keys(table, fields), ranks, keys) if len(keys) else NO_ROWS

        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            found = list(pool.map(namesakes, self._strata().values(), _scarce_keys(scarce)))
        self._save(table, ranks, np.unique(np.concatenate(found)), folder)

    def stage(self, sampled: Sequence[Output], scarce: Output, found: Sequence[Output]) -> Stage:
        write = partial(self._gather, sampled, scarce, found)
        return Stage(extract_of(self.linking.link.right), "quality", write, (scarce, *found), None)

    def _gather(
        self, sampled: Sequence[Output], scarce: Output, found: Sequence[Output], folder: Path
    ) -> None:
        """In the order of their ranks, so that how the file was cut leaves no trace."""
        ranks, keys = _ranks_and_keys(found)
        strata = zip(self._strata(), keys, _scarce_keys(scarce), strict=False)
        drawn = {name: ranks[extract.namesakes(own, ranks, wanted)] for name, own, wanted in strata}
        kept = np.unique(np.concatenate([*drawn.values(), *map(load_id_hashes, sampled)]))
        tables, taken = [], []
        for part in (*sampled, *found):
            rows = np.flatnonzero(_among(load_id_hashes(part), kept))
            tables.append(_whole(part).take(rows))
            taken.append(load_id_hashes(part)[rows])
        _, each_once = np.unique(np.concatenate(taken), return_index=True)
        save_cells(joined_tables(tables).take(each_once), folder)
        marks = {extract.mark_of(name): _among(kept, each) for name, each in drawn.items()}
        marks[SAMPLED] = extract.in_sample(kept, count_records(self.linking.right))
        pd.DataFrame(marks).to_parquet(folder / MARKS, index=False)

    def _strata(self) -> dict[str, list[str]]:
        linking, link = self.linking, self.linking.link
        compared = link.right_kinds() or dict.fromkeys(linking.shared_columns(), "exact")
        return extract.strata(compared, [] if link.lists_events else link.pool_on)

    def _has_id(self, table: Table, ids: pd.Series) -> Mask:
        own = table.cells[table.columns.require(self.linking.ids[1])]
        return np.asarray(pc.is_in(own, pa.array(ids, own.type)))

    def _save(self, table: Table, ranks: Hashes, rows: Rows, folder: Path) -> None:
        part = table.take(rows)
        part.save(folder / CELLS)
        np.save(folder / HASHES, ranks[rows])
        keys = [_keys(part, fields) for fields in self._strata().values()]
        np.save(folder / KEYS, np.array(keys, np.uint64).reshape(len(keys), len(rows)))


def load_marks(read: Output) -> pd.DataFrame:
    """Of an extract. A whole file has no columns of them."""
    path = read.folder / MARKS
    return pd.read_parquet(path) if path.exists() else pd.DataFrame()


def _whole(shard: Output) -> Table:
    return load_table(shard, load_columns(shard).names)


def _keys(table: Table, fields: Sequence[str]) -> Hashes:
    def column(field: str) -> pd.Series:
        if pool_column(field) != field:
            return replace(table, warnings=[]).dates(pool_column(field))
        return table.in_arrow(field)

    return stratum_keys({field: column(field) for field in fields})


def _ranks_and_keys(parts: Sequence[Output]) -> tuple[Hashes, list[Hashes]]:
    if not parts:
        return np.zeros(0, np.uint64), []
    keys = np.concatenate([np.load(each.folder / KEYS) for each in parts], axis=1)
    return np.concatenate([*map(load_id_hashes, parts)]), list(keys)


def _scarce_keys(scarce: Output) -> list[Hashes]:
    with np.load(scarce.folder / "scarce.npz") as stored:
        return list(stored.values())


def _among(ranks: Hashes, wanted: Hashes) -> Mask:
    return np.asarray(pd.Index(wanted).get_indexer(ranks) >= 0)

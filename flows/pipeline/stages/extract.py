"""The stages that take from a large right file the records that models need.

In a file of people it is people who are drawn, and each comes with all their rows.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.analysis.core.arrays import Mask, Rows
from linkfit.analysis.link_errors import extract
from linkfit.analysis.link_errors.extract import SAMPLED, Hashes, Sampling
from linkfit.analysis.link_errors.pool_fields import joined_keys, pool_column, value_keys
from linkfit.flows.pipeline.stages.cells import (
    CELLS,
    load_columns,
    load_ids,
    load_table,
    save_cells,
    shards_of,
)
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.lookup import named_in
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages
from linkfit.flows.pipeline.stages.unique_ids import HASHES, load_linked_hashes
from linkfit.linkage.diagnostics.evaluation import with_true_partner
from linkfit.linkage.pipeline import stages
from linkfit.linkage.records.joins import among
from linkfit.storage.reading import Table
from linkfit.storage.reading.joining import joined_tables
from linkfit.storage.reading.values.identifiers import id_hashes

MARKS, KEYS, SCARCE, DRAWN = "marks.parquet", "keys.npy", "scarce.npz", "drawn.npz"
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
    sampling: Sampling

    def sample_stages(self) -> list[Stage]:
        linking = self.linking
        truth = [linking.columns_of(0, linking.link.truth[0])] if linking.link.truth else []
        settings = [self.sampling, linking.link.truth, self._strata()]
        work = [
            (partial(self._sample, shard), (shard, self.scored, *self.gold, *truth), settings)
            for shard in shards_of(linking.right)
        ]
        return shard_stages(f"sample {linking.link.right}", "quality", work)

    def _sample(self, shard: Output, folder: Path) -> None:
        linking, table, ranks = self.linking, _whole(shard, coded=True), load_linked_hashes(shard)
        paired = stages.load_paired(self.scored.folder)
        wanted = self.sampling.holds(ranks)
        wanted[among(ranks, id_hashes(paired))] = True
        for gold in self.gold:
            named, names = load_ids(gold, ["right_id"])["right_id"], linking.id_columns(1)
            wanted |= named_in(load_table(shard, names), names, named)
        if truth := linking.link.truth:
            own = load_ids(shard, truth[1:])
            wanted |= with_true_partner(load_ids(linking.left, truth[:1]), own, truth)
        self._save(table, ranks, np.flatnonzero(wanted), folder)

    def scarce_stage(self, sampled: Sequence[Output]) -> Stage:
        name = f"find the pools that a sample of {self.linking.link.right} lacks"
        return Stage(name, "quality", partial(self._scarce, sampled), tuple(sampled), None)

    def _scarce(self, sampled: Sequence[Output], folder: Path) -> None:
        names, links = [self.linking.linked_id(1)], stages.load_links(self.scored.folder)
        table = joined_tables([load_table(each, names) for each in sampled])
        doubtful = named_in(table, names, self.sampling.doubtful(links))
        ranks, keys = _ranks_and_keys(sampled)
        np.savez(folder / SCARCE, *(self.sampling.scarce(each, ranks, doubtful) for each in keys))

    def namesake_stages(self, scarce: Output) -> list[Stage]:
        shards = shards_of(self.linking.right) if any(map(len, _arrays(scarce, SCARCE))) else []
        work = [(partial(self._namesakes, each, scarce), (each, scarce), None) for each in shards]
        return shard_stages(f"fill pools from {self.linking.link.right}", "quality", work)

    def _namesakes(self, shard: Output, scarce: Output, folder: Path) -> None:
        table, ranks = _whole(shard, coded=True), load_linked_hashes(shard)

        def namesakes(fields: list[str], keys: Hashes) -> Rows:
            return extract.namesakes(_keys(table, fields), ranks, keys) if len(keys) else NO_ROWS

        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            found = list(pool.map(namesakes, self._strata().values(), _arrays(scarce, SCARCE)))
        self._save(table, ranks, np.unique(np.concatenate(found)), folder)

    def draw_stage(
        self, sampled: Sequence[Output], scarce: Output, found: Sequence[Output]
    ) -> Stage:
        write = partial(self._draw, sampled, scarce, found)
        name = f"draw the pools of {self.linking.link.right}"
        return Stage(name, "quality", write, (scarce, *found), None)

    def _draw(
        self, sampled: Sequence[Output], scarce: Output, found: Sequence[Output], folder: Path
    ) -> None:
        """The ranks of the whole extract, and then for each stratum the keys and ranks drawn."""
        (ranks, keys), drawn = _ranks_and_keys(found), []
        for own, wanted in zip(keys, _arrays(scarce, SCARCE), strict=False):
            rows = extract.namesakes(own, ranks, wanted)
            drawn.append(np.array([own[rows], ranks[rows]]))
        kept = np.concatenate([*(each[1] for each in drawn), *map(load_linked_hashes, sampled)])
        np.savez(folder / DRAWN, np.unique(kept), *drawn)

    def row_stages(self, drawn: Output) -> list[Stage]:
        """Only a file of people has them. Their outputs hold every row of the extract."""
        shards = shards_of(self.linking.right) if self.linking.person[1] else []
        work = [(partial(self._rows, each, drawn), (each, drawn), None) for each in shards]
        return shard_stages(f"take people's rows from {self.linking.link.right}", "quality", work)

    def _rows(self, shard: Output, drawn: Output, folder: Path) -> None:
        ranks = load_linked_hashes(shard)
        rows = np.flatnonzero(_among(ranks, _arrays(drawn, DRAWN)[0]))
        self._save(_whole(shard), ranks, rows, folder)

    def stage(self, drawn: Output, parts: Sequence[Output]) -> Stage:
        write = partial(self._gather, drawn, parts)
        return Stage(extract_of(self.linking.link.right), "quality", write, (drawn, *parts), None)

    def _gather(self, drawn: Output, parts: Sequence[Output], folder: Path) -> None:
        """In the order of their ranks, so that how the file was cut leaves no trace."""
        kept, *by_stratum = _arrays(drawn, DRAWN)
        wanted = [_among(load_linked_hashes(part), kept) for part in parts]
        tables = (_whole(p).take(np.flatnonzero(w)) for p, w in zip(parts, wanted, strict=True))
        (ranks, keys), rows = _ranks_and_keys(parts), np.flatnonzero(np.concatenate(wanted))
        # A person's rows keep their order. Any other record may be in two parts.
        people = self.linking.person[1]
        order = np.argsort(ranks[rows], kind="stable") if people else _each_once(ranks[rows])
        save_cells(joined_tables(list(tables)).take(order), folder)
        ranks, keys = ranks[rows[order]], [each[rows[order]] for each in keys]
        strata = zip(self._strata(), keys, by_stratum, strict=False)
        marks = {extract.mark_of(n): extract.drawn_for(own, ranks, *d) for n, own, d in strata}
        marks[SAMPLED] = self.sampling.holds(ranks)
        pd.DataFrame(marks).to_parquet(folder / MARKS, index=False)

    def _strata(self) -> dict[str, list[str]]:
        linking, link = self.linking, self.linking.link
        compared = link.right_kinds() or dict.fromkeys(linking.shared_columns(), "exact")
        has_pools = linking.person[1] or not link.lists_events
        return extract.strata(compared, link.pool_on if has_pools else [])

    def _save(self, table: Table, ranks: Hashes, rows: Rows, folder: Path) -> None:
        part = table.take(rows).decoded()
        part.save(folder / CELLS)
        np.save(folder / HASHES, ranks[rows])
        keys = [_keys(part, fields) for fields in self._strata().values()]
        np.save(folder / KEYS, np.array(keys, np.uint64).reshape(len(keys), len(rows)))


def load_marks(read: Output) -> pd.DataFrame:
    """Of an extract. A whole file has no columns of them."""
    path = read.folder / MARKS
    return pd.read_parquet(path) if path.exists() else pd.DataFrame()


def _whole(shard: Output, *, coded: bool = False) -> Table:
    return load_table(shard, load_columns(shard).names, coded=coded)


def _keys(table: Table, fields: Sequence[str]) -> Hashes:
    def hashes(field: str) -> Hashes:
        if pool_column(field) != field:
            return value_keys(field, replace(table, warnings=[]).dates(pool_column(field)))
        values = table.values(field)
        distinct = value_keys(field, values.texts.to_pandas(deduplicate_objects=False))
        return np.asarray(np.append(distinct, np.uint64(0))[values.positions.fill_null(-1)])

    return joined_keys(map(hashes, fields))


def _ranks_and_keys(parts: Sequence[Output]) -> tuple[Hashes, list[Hashes]]:
    if not parts:
        return np.zeros(0, np.uint64), []
    keys = np.concatenate([np.load(each.folder / KEYS) for each in parts], axis=1)
    return np.concatenate([*map(load_linked_hashes, parts)]), list(keys)


def _arrays(output: Output, name: str) -> list[Hashes]:
    with np.load(output.folder / name) as stored:
        return list(stored.values())


def _each_once(ranks: Hashes) -> Rows:
    return np.unique(ranks, return_index=True)[1]


def _among(ranks: Hashes, wanted: Hashes) -> Mask:
    return np.asarray(pd.Index(wanted).get_indexer(ranks) >= 0)

"""Settle what holds for the whole file: its spelling, its counts of rows and its rules."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from linkfit.errors import Cell, InputError, joined
from linkfit.linkage.grouping.preparing import faults_of_one_file, implied_and_rules, of_one_file
from linkfit.linkage.grouping.rough import information, rough_groups
from linkfit.linkage.large_grouping.file import LargeFile, Plan
from linkfit.linkage.records.columns import faults
from linkfit.linkage.records.encoding import Hashes, constant_field
from linkfit.linkage.records.precision import Rewrite
from linkfit.linkage.records.spelling import rewrites, telling
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.shards.tally import Listing, Tally
from linkfit.linkage.spec.fields import SIDES, Field
from linkfit.linkage.spec.keys import NEIGHBOURS
from linkfit.linkage.spec.settings import LinkSettings


def can_go_by_parts(settings: LinkSettings) -> bool:
    """A value's neighbours are known only with all the values in order."""
    return not any(key.function == NEIGHBOURS for rule in settings.rules() for key in rule)


def planned(
    shards: Iterable[Shard], fields: list[Field], settings: LinkSettings, seed: int, scratch: Path
) -> tuple[LargeFile, list[Tally], list[str]]:
    """With the file come the counts of its rows' values, and warnings."""
    with faults_of_one_file():
        changes, doubts = zip(*(_spelling(field, shards) for field in fields), strict=True)
    plan = Plan(rewrites=list(changes), implied_by=[[] for _ in fields])
    file = LargeFile(settings, fields, seed, shards, _ranks(shards), plan)
    tallies = file.tallies(np.ones(len(file), dtype=bool), scratch)
    warnings: list[str] = []
    for field, own, tally in zip(fields, doubts, tallies, strict=True):
        warnings += map(of_one_file, own + [constant_field(field)] * (tally.values.distinct == 1))
    return _with_rules(file, tallies), tallies, warnings


def _spelling(field: Field, shards: Iterable[Shard]) -> tuple[list[Rewrite], list[str]]:
    columns = (shard.fields[field.index] for shard in shards)
    tables, present, usable = zip(
        *((telling(each, field), each.present, each.usable) for each in columns), strict=True
    )
    changes, padded = rewrites(dict.fromkeys(SIDES, pa.concat_tables(tables)), field)
    return changes["r"], faults(field, "r", sum(present), sum(usable)) + padded["r"]


def _ranks(shards: Iterable[Shard]) -> Hashes:
    ranks = np.concatenate([shard.ranks for shard in shards])
    ranks.sort()
    if len(shared := ranks[1:][ranks[1:] == ranks[:-1]]):
        ids = (Cell(each) for shard in shards for each in shard.ids[shard.ranks == shared[0]])
        cause = " have one hash, by a rare chance, and would be taken for one row. Change either."
        raise InputError("The IDs ", joined(" and ", ids), cause)
    return ranks


def _with_rules(file: LargeFile, tallies: Sequence[Tally]) -> LargeFile:
    worth = [_information(tally.values) for tally in tallies]
    (sample,) = file.encoded(tallies, file.take(np.arange(file.sampled)))
    people = rough_groups(file.records(sample), file.settings, np.array(worth)).groups.first_rows
    implied_by, rules = implied_and_rules(sample, people, file.settings, len(file) / file.sampled)
    plan = Plan(rewrites=file.plan.rewrites, implied_by=implied_by, worth=worth, rules=rules)
    return replace(file, plan=plan)


def _information(values: Listing) -> float:
    counts = values.table["records"].to_numpy().astype(np.int32)
    return information(np.append(counts[counts > 1], np.ones(values.times_held[1], np.int32)))

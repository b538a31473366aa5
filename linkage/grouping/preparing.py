"""One file as records in random order, with its rough groups and its blocks."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.errors import InputError, Message, code_of
from linkfit.linkage.blocking.automatic import choose_rules, default_budget
from linkfit.linkage.blocking.rules import rules_of
from linkfit.linkage.compare.threads import in_threads
from linkfit.linkage.grouping.blocks import Blocks
from linkfit.linkage.grouping.rough import Rough, information, rough_groups
from linkfit.linkage.model.layout import error_sources
from linkfit.linkage.records.dependence import implying_fields
from linkfit.linkage.records.encoding import RECORDS_SAMPLED, Encoded, encode
from linkfit.linkage.records.ids import files_of, shuffled_ids
from linkfit.linkage.records.table import Records
from linkfit.linkage.records.values import NO_VALUE
from linkfit.linkage.spec.fields import SIDES, Field, Integers, fields_of
from linkfit.linkage.spec.keys import Key
from linkfit.linkage.spec.settings import LinkSettings

SIDE = re.compile("^The (left|right) file")


@dataclass(frozen=True)
class File:
    # Each record's ID, and its row in the frame.
    ids: pd.Series
    order: Integers
    # The records are on the side "r".
    records: Records
    rough: Rough
    blocks: dict[str, Blocks]
    warnings: list[str]


def prepare(frame: pd.DataFrame, id: str, settings: LinkSettings, seed: int, side: str) -> File:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame: give a pandas DataFrame, not a {type(frame).__name__}.")
    if not isinstance(id, str):
        raise InputError("id: give the name of the column that identifies rows.")
    if len(frame) < 2:
        raise InputError("The file has fewer than two rows, so there is nothing to deduplicate.")
    frame, fields = files_of(frame, frame, id)["l"][0], fields_of_side(settings, side)
    with faults_of_one_file():
        ids, order = shuffled_ids(frame, id, "l", seed)
        encoded = list(in_threads(settings, lambda field: encode(frame, frame, field), fields))
    encoded = [_with_rows(each, r=order) for each in encoded]
    records = Records.of(encoded, {"r": np.arange(len(order))}, [[] for _ in fields])
    worth = [information(np.bincount(codes[codes != NO_VALUE])) for codes in records.codes["r"]]
    rough = rough_groups(records, settings, np.array(worth))
    implied_by, keys = implied_and_rules(encoded, rough.groups.first_rows, settings)
    records = replace(records, implied_by=implied_by)
    warnings = (of_one_file(warning) for each in encoded for warning in each.warnings)
    return File(ids, order, records, rough, blocks_of(keys, encoded), [*dict.fromkeys(warnings)])


def fields_of_side(settings: LinkSettings, side: str) -> list[Field]:
    """Each reads that file's columns on both sides."""
    fields = fields_of(settings)
    return [replace(each, sources=dict.fromkeys(SIDES, each.sources[side])) for each in fields]


def implied_and_rules(
    encoded: Sequence[Encoded], people: Integers, settings: LinkSettings, scale: float = 1.0
) -> tuple[list[list[int]], list[list[Key]]]:
    """`people` are rows, one to a person. Each row at hand stands for `scale` of the file's."""
    implied_by = implying_fields(encoded, people[:RECORDS_SAMPLED])
    rules = settings.rules() or _chosen_rules(encoded, people, implied_by, settings, scale)
    return implied_by, rules


def blocks_of(rules: Sequence[Sequence[Key]], encoded: Sequence[Encoded]) -> dict[str, Blocks]:
    return {rule.name: Blocks.of_rows(rule) for rule in rules_of(rules, encoded)}


@contextmanager
def faults_of_one_file() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(of_one_file(error.message)) from None


def of_one_file(message: str) -> Message:
    whole = Message(code_of(message), message)
    parts = (SIDE.sub("The file", p) if isinstance(p, str) else p for p in whole.parts)
    return Message(whole.code, *parts)


def _with_rows(encoded: Encoded, **rows: Integers) -> Encoded:
    return replace(encoded, held={side: encoded.held["r"].take(at) for side, at in rows.items()})


def counted(records: Records, people: Integers) -> Records:
    """With each value's `count` taken from these rows, one to a person."""
    values = [
        table.set_column(
            table.column_names.index("count"),
            "count",
            pa.array(np.bincount(codes[people] + 1, minlength=len(table) + 1)[1:]),
        )
        for table, codes in zip(records.values, records.codes["r"], strict=True)
    ]
    return replace(records, values=values)


def _chosen_rules(
    encoded: Sequence[Encoded],
    people: Integers,
    implied_by: list[list[int]],
    settings: LinkSettings,
    scale: float,
) -> list[list[Key]]:
    """As for linking half of the people to the other half, which has half of the file's pairs."""
    halves = dict(zip(SIDES, (people[::2], people[1::2]), strict=True))
    sizes = {side: len(rows) for side, rows in halves.items()}
    rows = len(encoded[0].codes["r"])
    budget = settings.pair_budget or default_budget({"r": round(rows * scale)})
    budget = min(budget, settings.max_pairs)
    # Rows that are not folded by then make more pairs than people would.
    budget = max(int(budget / 2 * (len(people) / rows) ** 2), 1)
    samples: dict[str, Integers] = {
        side: np.arange(min(size, RECORDS_SAMPLED)) for side, size in sizes.items()
    }
    split = [_with_rows(each, **halves) for each in encoded]
    rules = choose_rules(split, samples, error_sources(implied_by), budget, scale**2)
    return [[part.key for part in rule.parts] for rule in rules]

"""Make one table, and one list of warnings, of the pieces of a file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from linkfit.errors import Aside, Count, Message
from linkfit.storage.reading.table import LINE, Cleaning, Table
from linkfit.storage.reading.values.distinct import LINE_BITS, Conventions, Notation, listed
from linkfit.storage.reading.values.settling import every_convention
from linkfit.storage.reading.values.specimens import Specimens, pool

# A place in one file, as `listed` writes it.
LISTED = re.compile(r"(, | \()(line|row)s? (\d+(?:, \d+)*)(?: and ([\d,]+) more)?(\)?)")


def joined_tables(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    notation = joined_notation([table.notation for table in tables])
    positions = {member: at for at, member in enumerate(notation.members)}
    parts = [_renumbered(table, positions) for table in tables]
    cells = pa.concat_tables(parts, promote_options="permissive")
    cells = cells.select([*(name for name in cells.column_names if name != LINE), LINE])
    warnings = joined_warnings(warning for table in tables for warning in table.warnings)
    cleaning = joined_cleaning(each for table in tables for each in table.cleaning)
    return Table(tables[0].file_name, cells, notation, warnings, tables[0].part, cleaning)


def joined_notation(notations: Sequence[Notation]) -> Notation:
    """The pieces of a file have already agreed on the rest."""
    return replace(
        notations[0],
        members=list(dict.fromkeys(member for each in notations for member in each.members)),
        label_of_one={k: v for each in notations for k, v in each.label_of_one.items()},
        held_as={k: v for each in notations for k, v in each.held_as.items()},
        levels={k: v for each in notations for k, v in each.levels.items()},
        lists=sorted({name for each in notations for name in each.lists}),
    )


def settled_conventions(
    pieces: Iterable[tuple[Notation, dict[str, Specimens]]],
) -> dict[str, Conventions]:
    """Each column's, from the notation and the specimens of every piece of its file."""
    notations, pooled = [], dict[str, Specimens]()
    for notation, columns in pieces:
        notations.append(notation)
        for name, specimens in columns.items():
            pooled[name] = pool(pooled.get(name, Counter()), specimens)
    whole = joined_notation(notations)
    return {name: every_convention(name, pooled[name], whole) for name in sorted(pooled)}


def _renumbered(table: Table, positions: dict[str, int]) -> pa.Table:
    cells = table.cells.replace_schema_metadata()
    if not table.notation.members:
        return cells
    own = pa.array([positions[member] for member in table.notation.members]).to_numpy()
    lines = own[table.lines >> LINE_BITS] << LINE_BITS | table.lines % (1 << LINE_BITS)
    return cells.set_column(cells.column_names.index(LINE), LINE, pa.array(lines))


def joined_cleaning(steps: Iterable[Cleaning]) -> list[Cleaning]:
    records: dict[Cleaning, int] = {}
    for step in steps:
        what = step._replace(records=0)
        records[what] = records.get(what, 0) + step.records
    return [what._replace(records=count) for what, count in records.items()]


def joined_warnings(warnings: Iterable[str]) -> list[str]:
    """Those that differ only in their counts and places become one."""
    alike: dict[object, list[Message]] = {}
    for warning in (Message(getattr(each, "code", ""), each) for each in warnings):
        words = (part for part in warning.parts if not isinstance(part, Count | Aside))
        kinds = tuple(map(type, warning.parts))
        key = warning.code, kinds, *(" values" if part == " value" else part for part in words)
        alike.setdefault(key, []).append(warning)
    return [_summed(each) for each in alike.values()]


def _summed(alike: list[Message]) -> Message:
    if len(alike) == 1:
        return alike[0]
    parts = []
    for first, *others in zip(*(warning.parts for warning in alike), strict=True):
        if isinstance(first, Count):
            first = Count(sum(each.value for each in (first, *others) if isinstance(each, Count)))
        elif isinstance(first, Aside):
            first = Aside(_places([str(each) for each in (first, *others)]))
        parts.append(" values" if first == " value" else first)
    return Message(alike[0].code, *parts)


def _places(places: list[str]) -> str:
    found = [each for each in map(LISTED.fullmatch, places) if each]
    if len(found) < len(places):
        return re.sub(r"\)$", ", and elsewhere)", places[0])
    lines = np.array([line for each in found for line in each[3].split(", ")], np.int64)
    unlisted = sum(int((each[4] or "0").replace(",", "")) for each in found)
    opening, unit, _, _, closing = found[0].groups()
    return f"{opening}{listed(unit, lines, unlisted)}{closing}"

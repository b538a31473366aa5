"""Make one table, and one list of warnings, of the pieces of a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pyarrow as pa

from linkfit.errors import Aside, Count, Message
from linkfit.storage.reading.table import LINE, Cleaning, Table
from linkfit.storage.reading.values.distinct import LINE_BITS


def joined_tables(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    notations = [table.notation for table in tables]
    members = list(dict.fromkeys(member for each in notations for member in each.members))
    notation = replace(
        notations[0],
        members=members,
        usual_decimal=notations[0].usual_decimal
        if len({each.usual_decimal for each in notations}) == 1
        else None,
        label_of_one={k: v for each in notations for k, v in each.label_of_one.items()},
        held_as={k: v for each in notations for k, v in each.held_as.items()},
        levels={k: v for each in notations for k, v in each.levels.items()},
        lists=sorted({name for each in notations for name in each.lists}),
    )
    positions = {member: at for at, member in enumerate(members)}
    parts = [_renumbered(table, positions) for table in tables]
    cells = pa.concat_tables(parts, promote_options="permissive")
    cells = cells.select([*(name for name in cells.column_names if name != LINE), LINE])
    warnings = joined_warnings(warning for table in tables for warning in table.warnings)
    cleaning = joined_cleaning(each for table in tables for each in table.cleaning)
    return Table(tables[0].file_name, cells, notation, warnings, tables[0].part, cleaning)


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
    """Those that differ only in their counts and places become one, with the first's places."""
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
        elif isinstance(first, Aside) and first.text.endswith(")"):
            first = Aside(f"{first.text[:-1]}, and elsewhere)")
        parts.append(" values" if first == " value" else first)
    return Message(alike[0].code, *parts)

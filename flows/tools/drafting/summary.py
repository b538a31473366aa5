"""What a check found, as lines for the terminal of someone who may read the files."""

from collections.abc import Iterator
from typing import Any

from linkfit.flows.tools.drafting.checking import Check


def summary(found: Check) -> Iterator[str]:
    for name, records in found.records.items():
        yield f"{name}: {records:,} records"
        for step in found.exclusions[name].itertuples() if name in found.exclusions else ():
            yield f"  after {step.excluded:,} of {step.records:,} were left out by {step.rule}"
    for right, identifiers in found.completeness.items():
        yield f"\nIdentifiers for linking to {right}, and how complete they are"
        yield from _aligned([_identifier(row) for row in identifiers.itertuples()])
    for right, rules in found.rules.items():
        how = ", as a sample suggests" * (right in found.estimated)
        yield f"\nCandidate pairs with {right}, by blocking rule{how}"
        yield from (f"{rule.pairs:>15,}  {rule.rule}" for rule in rules.itertuples())
        for rule in rules["rule"][rules["pairs"] == 0]:
            yield f'Warning: the rule "{rule}" finds no pairs. Do both files write it the same way?'
    if found.variables:
        yield "\nVariables"
        yield from _aligned(
            [
                (*place, f"{spread.missing:,} missing", spread.in_words())
                for place, spread in found.variables.items()
            ]
        )
    yield from (f"\nAudit of {right}: {count:,} labels" for right, count in found.labels.items())


def _identifier(row: Any) -> tuple[str, ...]:
    notes = [f"{row.records - row.present:,} missing"]
    if getattr(row, "partial", 0) > 0:
        notes.append(f"{row.partial:,.0f} with no day")
    # Rounded down, so that 100% means all.
    share = 1000 * row.present // row.records / 10
    return row.file, row.field, f"{share:5.1f}%", ", ".join(notes)


def _aligned(rows: list[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

"""The fields of a linkage, and where each one's level sits in a pair's packed pattern."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkfit.errors import InputError
from linkfit.linkage.comparators import COMPARATORS, Comparator, Level
from linkfit.linkage.settings import Comparison, LinkSettings

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Flags = NDArray[np.bool_]

# Levels run: missing, equal, the near levels, different.
MISSING, EQUAL = 0, 1
PATTERN_BITS = 63


@dataclass(frozen=True)
class Field:
    index: int
    left: str
    right: str
    comparator: Comparator
    near_levels: list[Level]
    placeholders: frozenset[str]
    # False for a column that is only blocked on. Sharing it is evidence all the same.
    compared: bool
    shift: int

    @property
    def labels(self) -> list[str]:
        return ["missing", "equal", *(level.label for level in self.near_levels), "different"]

    @property
    def different(self) -> int:
        return len(self.labels) - 1

    @property
    def bits(self) -> int:
        return self.different.bit_length()

    def column(self, side: str, part: str) -> str:
        """The name in a prepared file of this field's code, text or feature."""
        return f"{side}{self.index}_{part}"

    def sql(self, template: str) -> str:
        return template.format(l=f"l{self.index}", r=f"r{self.index}", measure=f"m{self.index}")

    def levels(self, patterns: Integers) -> Integers:
        levels: Integers = (patterns >> self.shift) & ((1 << self.bits) - 1)
        return levels

    def level_counts(self, patterns: Integers) -> Integers:
        return np.bincount(self.levels(patterns), minlength=len(self.labels))


def fields_of(settings: LinkSettings) -> list[Field]:
    fields: list[Field] = []
    for column in settings.left_columns():
        how = settings.compare.get(column) or Comparison(kind="exact")
        comparator = COMPARATORS[how.kind]
        fields.append(
            Field(
                index=len(fields),
                left=column,
                right=settings.right_name(column),
                comparator=comparator,
                near_levels=comparator.near_levels(how.thresholds),
                placeholders=frozenset(["", *settings.missing, *how.missing]),
                compared=column in settings.compare,
                shift=sum(field.bits for field in fields),
            )
        )
    if sum(field.bits for field in fields) > PATTERN_BITS:
        raise InputError(
            f"compare: {len(fields)} columns with their levels are more than one linkage holds. "
            "Leave out the weakest columns; 21 always fit with the default thresholds."
        )
    return fields

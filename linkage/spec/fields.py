"""The fields of a linkage, and where each one's level sits in a pair's packed pattern."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linkfit.errors import InputError
from linkfit.linkage.spec.comparators import COMPARATORS, swapped
from linkfit.linkage.spec.comparison import FAMILY_NAME, GIVEN_NAME, Source
from linkfit.linkage.spec.levels import LATEST, Comparator, Level
from linkfit.linkage.spec.settings import LinkSettings

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]
Flags = NDArray[np.bool_]

# Levels run: missing, equal, the near levels (swapped first, if it applies), apart, different.
MISSING, EQUAL, SWAPPED = 0, 1, 2
PATTERN_BITS = 63
SIDES = {"l": "left", "r": "right"}


@dataclass(frozen=True)
class Field:
    index: int
    # Its name in the weights and in blocking rules. As a rule that is its left column.
    left: str
    sources: dict[str, Source]
    kind: str
    longitude: str | None
    separator: str | None
    cuts: list[float]
    # The field that this one may have changed places with. Its level is then set to missing.
    swaps_with: int | None
    # The user's groups of names, beside the list. None where there are no nicknames.
    nicknames: Sequence[Sequence[str]] | None
    placeholders: frozenset[str]
    # False for a column that is only blocked on. Sharing it is evidence all the same.
    compared: bool
    shift: int
    # The format of the saved model whose levels these are.
    version: int

    @property
    def comparator(self) -> Comparator:
        return COMPARATORS[self.kind]

    @property
    def is_dated(self) -> bool:
        """Whether its values are dates, of which some may say less than others."""
        return "date" in self.comparator.features and self.version > 1

    @cached_property
    def near_levels(self) -> list[Level]:
        """The levels between equal and different, in the order in which they are tried."""
        scale = self.comparator.scale
        usual = scale and self.cuts == scale.cuts(None, self.version)
        levels = [
            *([] if self.swaps_with is None else [swapped(self.index, self.swaps_with)]),
            *(self.comparator.first_levels if usual else ()),
            *self.scale_levels,
            *self.comparator.fixed_levels,
        ]
        return [level for level in levels if level.since <= self.version]

    @property
    def scale_levels(self) -> list[Level]:
        """Those of the near levels that are in order, from closest to farthest."""
        scale = self.comparator.scale
        return [scale.level_at(cut) for cut in self.cuts if scale]

    @cached_property
    def labels(self) -> list[str]:
        levels = [*self.near_levels, *filter(None, [self.apart])]
        return ["missing", "equal", *(level.label for level in levels), "different"]

    @property
    def apart(self) -> Level | None:
        level = self.comparator.apart
        return level if level and level.since <= self.version else None

    @property
    def unlike(self) -> int:
        """The first level at which the values have nothing in common."""
        return self.different - bool(self.apart)

    @property
    def ordered(self) -> list[int]:
        """The levels that each agree less than the one before, down to different."""
        scale = [self.labels.index(level.label) for level in self.scale_levels]
        return [*scale, *range(self.unlike, self.different + 1)]

    @property
    def different(self) -> int:
        return len(self.labels) - 1

    @property
    def bits(self) -> int:
        return self.different.bit_length()

    def sql(self, template: str) -> str:
        return template.format(l=f"l{self.index}", r=f"r{self.index}", measure=f"m{self.index}")

    def levels(self, patterns: Integers) -> Integers:
        levels: Integers = (patterns >> self.shift) & ((1 << self.bits) - 1)
        return levels

    def level_counts(self, patterns: Integers) -> Integers:
        return np.bincount(self.levels(patterns), minlength=len(self.labels))


def fields_of(settings: LinkSettings, version: int = LATEST) -> list[Field]:
    fields: list[Field] = []
    named = settings.named_fields()
    swaps = _swaps(settings)
    for name, (how, left, right) in named.items():
        scale = COMPARATORS[how.kind].scale
        wanted = not FAMILY_NAME.search(name) if how.nicknames is None else how.nicknames
        fields.append(
            Field(
                index=len(fields),
                left=name,
                sources={"l": left, "r": right},
                kind=how.kind,
                longitude=how.longitude,
                separator=how.separator,
                cuts=scale.cuts(how.thresholds, version) if scale else [],
                swaps_with=list(named).index(swaps[name]) if name in swaps else None,
                nicknames=wanted if isinstance(wanted, list) else [] if wanted else None,
                placeholders=frozenset(["", *settings.missing, *how.missing]),
                compared=left.columns[0] in settings.compare,
                shift=sum(field.bits for field in fields),
                version=version,
            )
        )
    if sum(field.bits for field in fields) > PATTERN_BITS:
        raise InputError(
            f"compare: {len(fields)} columns with their levels are more than one linkage holds. "
            "Leave out the weakest columns; 15 always fit with the default thresholds."
        )
    return fields


def _swaps(settings: LinkSettings) -> dict[str, str]:
    """The names that may have changed places: as the user says, or else first and last name."""
    swaps: dict[str, str] = {}
    for column, how in settings.compare.items():
        if how.swapped_with and not {column, how.swapped_with} & {*swaps, *swaps.values()}:
            swaps[column] = how.swapped_with
    names = [
        name
        for name, (how, left, _) in settings.named_fields().items()
        if how.kind == "name" and left.columns[0] in settings.compare
    ]
    if swaps or len(names) < 2:
        return swaps
    given = next(filter(GIVEN_NAME.search, names), names[0])
    others = [name for name in names if name != given]
    return {given: next(filter(FAMILY_NAME.search, others), others[0])}

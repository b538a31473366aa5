"""What a kind of field is made of: its cleaning, its levels of agreement and its blocking keys.

In the SQL, `{l}_text` and `{r}_text` are the two cleaned values, `{l}_<feature>` is a feature of
the left one (see records/features.py; `count` is its number of records), and `{measure}` is the
scale's measure, computed once for a pair.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

# The format of saved models. A model keeps the levels that its format had.
LATEST = 2


class Level(NamedTuple):
    label: str
    # With none, the screen is the whole test. Only the last levels can be such.
    condition: str
    # A cheap test in compare/screening.py that every pair at this level passes.
    # With none, every pair is compared in full.
    screen: str = ""
    since: int = 1


@dataclass(frozen=True)
class Scale:
    """Levels cut from a measure at thresholds that the user may set."""

    measure: str
    # `{cut}` stands for the threshold.
    level: Level
    defaults: tuple[float, ...]
    allows: Callable[[float], bool]
    allowed: str
    higher_is_closer: bool = False
    # The defaults of the first format, where they were others.
    first_defaults: tuple[float, ...] = ()

    def cuts(self, thresholds: Sequence[float] | None, version: int = LATEST) -> list[float]:
        defaults = self.first_defaults if version == 1 and self.first_defaults else self.defaults
        given = defaults if thresholds is None else thresholds
        return sorted(set(map(float, given)), reverse=self.higher_is_closer)

    def level_at(self, cut: float) -> Level:
        condition = self.level.condition.replace("{cut}", f"{cut!r}::DOUBLE")
        return self.level._replace(label=self.level.label.format(cut=cut), condition=condition)


@dataclass(frozen=True)
class Comparator:
    clean: Callable[[str], str]
    # How a value must look, where `clean` can fail to read one.
    expects: str = ""
    features: tuple[str, ...] = ()
    # Computed once for a pair, where there is no scale to give it.
    measure: str = ""
    scale: Scale | None = None
    # Values that meet this are different, however alike they look.
    contradiction: Level | None = None
    # Tried before the scale's levels, where those are the default ones.
    first_levels: tuple[Level, ...] = ()
    # Tried after them.
    fixed_levels: tuple[Level, ...] = ()
    # What is left of "different" when the far values are taken out.
    apart: Level | None = None
    # For automatic blocking: each key's function and size, and the share of errors that spoil it.
    derived_keys: Mapping[tuple[str, int | None], float] = field(default_factory=dict)
    classic_agreement: str = "{l}_code = {r}_code"
    # The function of recordlinkage that the measure calls.
    borrowed: str = ""
    # Whether a value points to a person, and so must stay out of the results.
    identifies: bool = False
    # The kinds whose values change with this one's, so that two differences are one event.
    speaks_for: tuple[str, ...] = ()
    # The keys of a comparison that only this kind takes.
    options: tuple[str, ...] = ()


def similarity(label: str, measure: str, defaults: tuple[float, ...], screen: str = "") -> Scale:
    return Scale(
        measure,
        Level(label + " ≥ {cut:g}", "{measure} + 1e-9 >= {cut}", screen),
        defaults,
        allows=lambda cut: 0 < cut < 1,
        allowed="similarities between 0 and 1",
        higher_is_closer=True,
    )


def distance(label: str, measure: str, defaults: tuple[float, ...], screen: str = "") -> Scale:
    level = Level(label, "{measure} - 1e-9 <= {cut}", screen)
    return Scale(measure, level, defaults, allows=lambda cut: cut > 0, allowed="above 0")

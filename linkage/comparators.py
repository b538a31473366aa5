"""The kinds of field, and the levels of agreement that each tells apart.

In the SQL, `{l}_text` and `{r}_text` are the two cleaned values, `{l}_<feature>` is a feature of
the left one, and `{measure}` is the comparator's measure, computed once for a pair.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from linkfit.linkage import cleaning

JARO_WINKLER = "jaro_winkler_similarity({l}_text, {r}_text)"


class Level(NamedTuple):
    label: str
    condition: str


@dataclass(frozen=True)
class Scale:
    """Levels cut from a measure at thresholds that the user may set."""

    measure: str
    level: Level
    defaults: tuple[float, ...]
    allows: Callable[[float], bool]
    allowed: str
    higher_is_closer: bool = False

    def levels(self, thresholds: Sequence[float] | None) -> list[Level]:
        cuts = self.defaults if thresholds is None else thresholds
        return [
            Level(f"{self.level.label} {cut:g}", f"{self.level.condition} {float(cut)!r}")
            for cut in sorted(set(cuts), reverse=self.higher_is_closer)
        ]


@dataclass(frozen=True)
class Comparator:
    clean: Callable[[str], str]
    # How a value must look, where `clean` can fail to read one.
    expects: str = ""
    # Derived once for each distinct value.
    features: Mapping[str, Callable[[str], float]] = field(default_factory=dict)
    fixed_levels: tuple[Level, ...] = ()
    scale: Scale | None = None
    classic_agreement: str = "{l}_code = {r}_code"

    def near_levels(self, thresholds: Sequence[float] | None) -> list[Level]:
        """The levels between equal and different, closest first."""
        return [*self.fixed_levels, *(self.scale.levels(thresholds) if self.scale else [])]


NAME = Comparator(
    cleaning.letters_and_digits,
    scale=Scale(
        JARO_WINKLER,
        Level("Jaro-Winkler ≥", "{measure} + 1e-9 >="),
        defaults=(0.94, 0.88, 0.8),
        allows=lambda cut: 0 < cut < 1,
        allowed="Jaro-Winkler similarities between 0 and 1",
        higher_is_closer=True,
    ),
    classic_agreement="{l}_code = {r}_code OR " + JARO_WINKLER + " > 0.95",
)

DATE = Comparator(
    cleaning.iso_date,
    expects="dates with the year first, such as 1950-03-27",
    features={
        "year": lambda date: int(date[:4]),
        "month": lambda date: int(date[5:7]),
        "day": lambda date: int(date[8:]),
    },
    fixed_levels=(
        Level(
            "day and month swapped",
            "{l}_year = {r}_year AND {l}_month = {r}_day AND {l}_day = {r}_month",
        ),
        Level(
            "day or month differs",
            "{l}_year = {r}_year AND ({l}_month = {r}_month OR {l}_day = {r}_day)",
        ),
        Level("year differs", "{l}_month = {r}_month AND {l}_day = {r}_day"),
    ),
)

CODE = Comparator(
    cleaning.letters_and_digits,
    scale=Scale(
        "levenshtein({l}_text, {r}_text)",
        Level("edit distance ≤", "{measure} <="),
        defaults=(1, 2),
        allows=lambda cut: cut >= 1 and cut.is_integer(),
        allowed="whole numbers of edits, 1 or more",
    ),
)

NUMBER = Comparator(
    cleaning.decimal_number,
    expects="numbers, such as 1950 or 72.5",
    features={"number": float},
    scale=Scale(
        "abs({l}_number - {r}_number)",
        Level("difference ≤", "{measure} - 1e-9 <="),
        defaults=(1,),
        allows=lambda cut: cut > 0,
        allowed="differences above 0",
    ),
)

COMPARATORS = {"name": NAME, "date": DATE, "code": CODE, "number": NUMBER, "exact": Comparator(str)}

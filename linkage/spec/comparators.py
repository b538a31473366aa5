"""The kinds of field, and the levels of agreement that each tells apart."""

from collections.abc import Mapping
from dataclasses import replace

from linkfit.linkage.spec import cleaning
from linkfit.linkage.spec.levels import Comparator, Level, Scale, distance, similarity

JARO_WINKLER = "jaro_winkler_similarity({l}_text, {r}_text)"
LONGER = "greatest({l}_length, {r}_length)"
EARTH_RADIUS_KM = 6371
FULL_NAME = "full_name"

NAME = Comparator(
    cleaning.letters_and_digits,
    features=("letters", "sound", "words"),
    scale=similarity("Jaro-Winkler", JARO_WINKLER, (0.94, 0.88, 0.8), "similar"),
    contradiction=Level("Jr and Sr", "{l}_generation <> {r}_generation", since=2),
    first_levels=(
        Level(
            "part of the other",
            "list_has_all({l}_words, {r}_words) OR list_has_all({r}_words, {l}_words)",
            "word",
            since=2,
        ),
        Level(
            "nickname",
            "list_has_any({l}_formal, {r}_words) OR list_has_any({r}_formal, {l}_words)",
            "word",
            since=2,
        ),
        # A slip of the pen makes a rare name. Two common ones are more often two people.
        Level(
            "alike, but both common",
            "least({l}_count, {r}_count) >= greatest(4, greatest({l}_count, {r}_count) / 30) "
            "AND least({l}_length, {r}_length) > 1 "
            "AND ({measure} + 1e-9 >= 0.8 OR {l}_sound = {r}_sound)",
            "similar",
        ),
    ),
    fixed_levels=(
        Level(
            "initial", "{l}_initial = {r}_initial AND ({l}_length = 1 OR {r}_length = 1)", "similar"
        ),
        Level("sounds alike", "{l}_sound = {r}_sound", "sound"),
    ),
    derived_keys={("phonetic", None): 0.8, ("prefix", 2): 0.55},
    classic_agreement="{l}_code = {r}_code OR " + JARO_WINKLER + " > 0.95",
    identifies=True,
    options=("swapped_with", "nicknames"),
)

YEARS_APART = "abs({l}_year - {r}_year)"
NO_DAY, NO_MONTH = "({l}_day = 0 OR {r}_day = 0)", "({l}_month = 0 OR {r}_month = 0)"

DATE = Comparator(
    cleaning.iso_date,
    expects="dates with the year first, such as 1950-03-27",
    features=("date",),
    contradiction=Level("far apart", f"{NO_MONTH} AND {YEARS_APART} > 5", since=2),
    fixed_levels=(
        Level(
            "same month, day unknown",
            "{l}_year = {r}_year AND {l}_month = {r}_month AND {l}_month > 0 AND " + NO_DAY,
            "date",
            since=2,
        ),
        Level("same year, rest unknown", f"{NO_MONTH} AND {YEARS_APART} = 0", "year", since=2),
        *(
            Level(
                f"years ≤ {years} apart, rest unknown",
                f"{NO_MONTH} AND {YEARS_APART} <= {years}",
                "year",
                since=2,
            )
            for years in (1, 2, 5)
        ),
        Level(
            "day and month swapped",
            "{l}_year = {r}_year AND {l}_month = {r}_day AND {l}_day = {r}_month",
            "date",
        ),
        Level("one digit off", "hamming({l}_text, {r}_text) = 1", "date"),
        Level("within 3 days", "abs({l}_days - {r}_days) <= 3", "date"),
        Level(
            "day or month differs",
            "{l}_year = {r}_year AND ({l}_month = {r}_month OR {l}_day = {r}_day)",
            "date",
        ),
        Level(
            "year differs", "{l}_month = {r}_month AND {l}_day = {r}_day AND {l}_day > 0", "date"
        ),
        Level("year only", "", "same year"),
    ),
    # A wrong date is as often near as a stranger's is. A parent's never is.
    apart=Level("different, within 15 years", "", "generation", since=2),
    derived_keys={("year", None): 0.55},
    identifies=True,
)

CODE = Comparator(
    cleaning.letters_and_digits,
    features=("letters", "ends"),
    scale=Scale(
        "damerau_levenshtein({l}_text, {r}_text)",
        # Two edits in four digits are no sign of closeness.
        Level(
            "edit distance ≤ {cut:g}",
            "{measure} <= {cut} AND ({measure} = 1 OR 3 * {measure} <= " + LONGER + ")",
            "edits",
        ),
        defaults=(1, 2),
        allows=lambda cut: 1 <= cut <= 1000 and cut.is_integer(),
        allowed="whole numbers of edits, 1 or more",
    ),
)

POSTCODE = replace(
    CODE,
    features=(*CODE.features, "area"),
    fixed_levels=(Level("same first 3 characters", "{l}_area = {r}_area", "area"),),
    derived_keys={("prefix", 3): 0.7},
)

ADDRESS = Comparator(
    cleaning.street_address,
    features=("address",),
    measure="jaro_winkler_similarity({l}_street_text, {r}_street_text)",
    fixed_levels=(
        Level(
            "same number, similar street",
            "{l}_house = {r}_house AND {l}_house >= 0 AND ({measure} >= 0.88 "
            "OR contains({l}_street_text, {r}_street_text) "
            "OR contains({r}_street_text, {l}_street_text))",
            "address",
        ),
        Level(
            "same street, number unknown",
            "{l}_street = {r}_street AND least({l}_house, {r}_house) < 0",
            "address",
        ),
        Level(
            "same street, number one edit off",
            "{l}_street = {r}_street AND damerau_levenshtein({l}_house_text, {r}_house_text) = 1",
            "address",
        ),
        Level("same street", "{l}_street = {r}_street", "address"),
    ),
    derived_keys={("prefix", 4): 0.65},
    identifies=True,
    speaks_for=("postcode",),
)

NUMBER = Comparator(
    cleaning.decimal_number,
    expects="numbers, such as 1950 or 72.5",
    features=("number",),
    scale=replace(
        distance(
            "difference ≤ {cut:g}", "abs({l}_number - {r}_number)", (1, 2, 3, 5, 10), "number"
        ),
        first_defaults=(1,),
    ),
    derived_keys={("band", 10): 0.4},
)

GEO = Comparator(
    cleaning.coordinates,
    expects="a latitude and a longitude in degrees, such as 52.37, 4.89",
    features=("place",),
    scale=distance(
        "within {cut:g} km",
        f"{2 * EARTH_RADIUS_KM} * asin(least(1, "
        "sqrt(({l}_x - {r}_x) ** 2 + ({l}_y - {r}_y) ** 2 + ({l}_z - {r}_z) ** 2) / 2))",
        (0.1, 1, 10),
    ),
    options=("longitude",),
)


def _from_recordlinkage(
    label: str, function: str, defaults: tuple[float, ...], screen: str = ""
) -> Comparator:
    return Comparator(
        cleaning.words,
        features=("letters",) if screen else (),
        scale=similarity(label, function + "({l}_text, {r}_text)", defaults, screen),
        derived_keys={("prefix", 4): 0.65},
        borrowed=function,
    )


COMPARATORS = {
    "name": NAME,
    # It is compared as two names: see `fields_of`.
    FULL_NAME: replace(NAME, options=("nicknames",)),
    "date": DATE,
    "code": CODE,
    "postcode": POSTCODE,
    "address": ADDRESS,
    "number": NUMBER,
    "exact": Comparator(str),
    "geo": GEO,
    "qgram": _from_recordlinkage("q-gram", "qgram_similarity", (0.8, 0.6)),
    "cosine": _from_recordlinkage("cosine", "cosine_similarity", (0.85, 0.65)),
    "smith_waterman": _from_recordlinkage(
        "Smith-Waterman", "smith_waterman_similarity", (0.8, 0.6), "alignment"
    ),
}


def identifying(kinds: Mapping[str, str]) -> set[str]:
    """Of these columns and their kinds, those that point to a person, and stay out of results."""
    return {column for column, kind in kinds.items() if COMPARATORS[kind].identifies}


def swapped(own: int, other: int) -> Level:
    """Each of two names stands in the other's place. One of them may also be mistyped."""
    across = (f"l{own}_text", f"r{other}_text"), (f"l{other}_text", f"r{own}_text")
    cases = " ".join(
        f"WHEN {' = '.join(same)} THEN jaro_winkler_similarity({', '.join(alike)}) >= 0.88"
        for same, alike in (across, across[::-1])
    )
    return Level("names swapped", f"CASE {cases} ELSE false END", "swap")

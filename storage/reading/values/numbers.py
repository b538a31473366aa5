"""Numbers as people write them: either decimal mark, and any way of grouping thousands."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from linkfit.storage.reading.settings import Mark
from linkfit.storage.reading.source import Mask
from linkfit.storage.reading.values.conventions import convention, remembered
from linkfit.storage.reading.values.distinct import Values, blanked, flags, matches, may_hold

# A decimal point here could also be a mark of thousands.
READS_BOTH_WAYS = r"-?[1-9][0-9]{0,2}\.[0-9]{3}"
# What a spreadsheet or a floating-point column leaves of a long number.
ROUNDED = r"[0-9](?:[.,][0-9]+)?[eE]\+(?:1[1-9]|2[0-9])"
TYPOGRAPHIC = "[−–\u00a0\u2009\u202f’０-９．，－＋]"
TO_ASCII = str.maketrans(
    "−–\u00a0\u2009\u202f’０１２３４５６７８９．，－＋", "--   '0123456789.,-+"
)
SET_DECIMAL = 'Set decimal = "," or decimal = "." for this file.'


@dataclass(frozen=True)
class Readings:
    """Plain numbers such as -1234.5, were the decimal mark a point, and were it a comma."""

    point: pa.Array
    comma: pa.Array

    @classmethod
    def of(cls, texts: pa.Array) -> "Readings":
        # The last byte begins a full-width digit.
        if not may_hold(texts, b"0123456789\xef"):
            return cls(*[pa.nulls(len(texts), texts.type)] * 2)
        odd = flags(pc.match_substring_regex(texts, TYPOGRAPHIC))
        if odd.any():
            plain = [text.translate(TO_ASCII) for text in texts.filter(odd).to_pylist()]
            texts = pc.replace_with_mask(texts, odd, pa.array(plain, texts.type))
        return cls(_reading(texts, ".", ","), _reading(texts, ",", "."))

    @property
    def valid(self) -> Mask:
        return flags(self.point.is_valid()) | flags(self.comma.is_valid())

    @property
    def ambiguous(self) -> Mask:
        return flags(pc.not_equal(self.point, self.comma))

    @property
    def marks(self) -> list[Mark]:
        """The decimal marks that some value leaves no doubt of."""
        readings: dict[Mark, pa.Array] = {".": self.comma, ",": self.point}
        valid = self.valid
        return [mark for mark, other in readings.items() if flags(other.is_null())[valid].any()]

    def by(self, mark: Mark) -> pa.Array:
        """`mark` decides only the values that read both ways."""
        order = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        return pc.coalesce(*order)


def _reading(texts: pa.Array, mark: str, group: str) -> pa.Array:
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?"
    thousands = rf"[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if group == "," else ""
    grouped = matches(texts, rf"[+-]?(?:{thousands}{lakhs})(?:[{mark}][0-9]+)?")
    numbers = blanked(texts, ~(grouped | matches(texts, f"[+-]?{plain}")))
    if grouped.any():
        numbers = pc.replace_substring_regex(numbers, f"[{group} ']", "")
    return pc.replace_substring(numbers, ",", ".")


@remembered
def readings_of(values: Values) -> Readings:
    return Readings.of(values.texts)


@convention
def mostly_numbers(values: Values) -> bool:
    absent = values.placeholders()
    return bool(2 * values.count(readings_of(values).valid) > values.count(~absent) or absent.all())


@convention
def _marks_shown(values: Values) -> str:
    return "".join(readings_of(values).marks)


@convention
def _first_mark_in_doubt(values: Values) -> str:
    ambiguous = readings_of(values).ambiguous
    return "," if ambiguous.any() and "," in values.first(ambiguous) else "."


def settled(values: Values) -> pa.Array:
    """Plain numbers, and null for other text."""
    readings = readings_of(values)
    ambiguous, commas = readings.ambiguous, readings.valid & flags(readings.point.is_null())
    if values.settings.decimal or not (ambiguous | commas).any():
        return readings.by(values.settings.decimal or ".")
    if len(marks := _marks_shown(values)) == 2:
        if ambiguous.any():
            cause = "the column uses both decimal marks, and this number reads both ways."
            raise values.fault(ambiguous, f"{cause} {SET_DECIMAL}")
        doubt = "read with a decimal comma, though others have a decimal point."
        values.warn(commas, "mixed-decimal-marks", doubt)
    if marks or not ambiguous.any():
        return readings.by("," if marks == "," else ".")
    return readings.by(_mark_of_the_file(values, ambiguous))


def _mark_of_the_file(values: Values, ambiguous: Mask) -> Mark:
    """For a column in which every mark is followed by three digits."""
    usual, written = values.notation.usual_decimal, _first_mark_in_doubt(values)
    if usual is None and written == ",":
        cause = "the comma in this number could mark decimals or thousands."
        raise values.fault(ambiguous, f"{cause} {SET_DECIMAL}")
    if written != usual:
        meaning = "decimals" if usual is None else "thousands"
        doubt = f'"{written}" was taken to mark {meaning}. {SET_DECIMAL}'
        values.warn(ambiguous, "decimal-mark-guessed", doubt)
    return usual or "."


def as_floats(numbers: pa.Array) -> NDArray[np.float64]:
    return np.asarray(numbers.cast(pa.float64()), dtype=np.float64)


def shortest(numbers: pa.Array) -> pa.Array:
    """One spelling for each plain number: 1950 for 1950.0 and 1.95e+03. Leading zeros stay."""
    # With neither a point nor a sign, 12E3 is more likely a code.
    powers = matches(numbers, r".*(?:\..*[eE]|[eE][+-]).*")
    if powers.any():
        in_full = [f"{Decimal(text):f}" for text in numbers.filter(powers).to_pylist()]
        numbers = pc.replace_with_mask(numbers, powers, pa.array(in_full, numbers.type))
    if not flags(pc.match_substring(numbers, ".")).any():
        return numbers
    for pattern, replacement in ((r"^(-?)\.", r"\10."), (r"(\.[0-9]*[1-9])0+$|\.0*$", r"\1")):
        numbers = pc.replace_substring_regex(numbers, pattern, replacement)
    return numbers


def usual_decimal(columns: list[pa.Array], delimiter: str) -> Mark | None:
    """The decimal mark of a text file's first rows, for a column that does not show its own."""
    rows = max(20, 50_000 // len(columns))
    marks = Readings.of(pa.concat_arrays([column[:rows] for column in columns])).marks
    if delimiter == "," and marks != [","]:
        return "."
    return marks[0] if len(marks) == 1 else None

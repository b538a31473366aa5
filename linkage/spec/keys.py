"""The parts of a blocking rule: a column, or a key derived from one, as in "year(birth_date)"."""

import re
from collections.abc import Container
from typing import NamedTuple

from linkfit.errors import suggestion

CALL = re.compile(r"([a-z_]+)\(\s*(.+?)\s*(?:,\s*(\d{1,6})\s*)?\)")
NEIGHBOURS = "neighbours"


class Function(NamedTuple):
    # How a column is compared when only this key names it.
    kind: str
    default_size: int | None = None


FUNCTIONS = {
    "prefix": Function("code", 3),
    "phonetic": Function("name"),
    "year": Function("date"),
    "band": Function("number", 5),
    NEIGHBOURS: Function("name", 3),
}


class Key(NamedTuple):
    column: str
    function: str = ""
    size: int | None = None

    @property
    def reach(self) -> int:
        """How far apart in sorted order two values may be."""
        return (self.size or 0) // 2 if self.function == NEIGHBOURS else 0

    def __str__(self) -> str:
        size = f", {self.size}" if self.size else ""
        return f"{self.function}({self.column}{size})" if self.function else self.column


def parse_key(text: str, compared: Container[str]) -> Key:
    call = CALL.fullmatch(text)
    if not call or text in compared:
        return Key(text)
    function, column, given = call.groups()
    if function not in FUNCTIONS:
        raise ValueError(f'no derived key "{function}". {suggestion(function, FUNCTIONS)}')
    default = FUNCTIONS[function].default_size
    if given and default is None:
        raise ValueError(f'"{text}" takes no number. Write "{function}({column})".')
    size = int(given) if given else default
    if size == 0 or (function == NEIGHBOURS and size and size % 2 == 0):
        wanted = "an odd window, such as 3" if function == NEIGHBOURS else "a size of 1 or more"
        raise ValueError(f'"{text}" needs {wanted}.')
    return Key(column, function, size)

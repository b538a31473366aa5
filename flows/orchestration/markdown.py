"""Markdown in which users' text stays text."""

import re
import string
from collections.abc import Iterable, Sequence

PUNCTUATION = re.compile(f"[{re.escape(string.punctuation)}]")
# The UI makes a link of a bare address even when it is escaped. An invisible mark prevents that.
ADDRESS = re.compile(r"(?=://)|(?<=www)(?=\.)|(?=@)", re.IGNORECASE)
WORD_JOINER = "\u2060"


def plain(text: object) -> str:
    one_line = " ".join(str(text).split())
    return PUNCTUATION.sub(r"\\\g<0>", ADDRESS.sub(WORD_JOINER, one_line))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [map(plain, header), ["---"] * len(header), *(map(plain, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def bullets(items: Iterable[str]) -> str:
    return "\n".join(f"- {plain(item)}" for item in items)

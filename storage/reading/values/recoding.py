"""Replace some of a column's values by others."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from linkfit.storage.reading.values.distinct import Values
from linkfit.storage.reading.values.numbers import READS_BOTH_WAYS
from linkfit.storage.reading.values.polling import Poll


def recoded(values: Values, codes: Mapping[str, str], poll: Poll) -> tuple[pa.Array, int]:
    """The new cells, and how many were listed. An empty new value is a missing one."""
    by_key: dict[str, str] = {}
    for old, new in codes.items():
        by_key.setdefault(_key(old), new)
    texts = values.texts.to_pylist()
    new_texts = [codes.get(text, by_key.get(_key(text))) for text in texts]
    listed = np.array([new is not None for new in new_texts], dtype=bool)
    present, unlisted = set(map(_key, texts)), ~listed & ~values.placeholders()

    def occurs(old: str) -> bool:
        subject = f"recode of {values.name} finds {old}"
        return poll.anywhere(subject, here=_key(old) in present, needed=bool(unlisted.any()))

    if unused := [f'"{old}"' for old in codes if not occurs(old)]:
        doubt = f"not listed in `recode`, so kept. It lists {', '.join(unused)}, which none has."
        values.warn(unlisted, "not-recoded", doubt)
    cells = [old if new is None else _cell(new) for old, new in zip(texts, new_texts, strict=True)]
    return pa.array(values.spread(cells), values.texts.type), values.count(listed)


def _key(text: str) -> str:
    """Neither case nor spacing counts, and 1 is also 1.0 and 01."""
    return re.sub(r"^(-?)0*([0-9]+)(?:[.,]0+)?$", r"\1\2", " ".join(text.casefold().split()))


def _cell(new: str) -> str | None:
    # With one more zero, no setting can take 1.234 for a thousand and more.
    return f"{new}0" if re.fullmatch(READS_BOTH_WAYS, new) else new or None

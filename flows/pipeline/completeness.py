"""How many records of each file have each identifier."""

from collections.abc import Iterator, Sequence

import pandas as pd
import pyarrow as pa

from linkfit.flows.study.links import Link
from linkfit.linkage.records.precision import padding, rewritten
from linkfit.linkage.spec.cleaning import plain_text
from linkfit.linkage.spec.comparison import Comparison

WHOLE_DATE = r"\d{4}-(?!00)\d\d-(?!00)\d\d"
KEY = ["file", "field"]


def completeness(link: Link, left: pd.DataFrame | None, right: pd.DataFrame | None) -> pd.DataFrame:
    """A placeholder that the study lists under `missing` is not present."""
    rows, frames = [], {link.left: left, link.right: right}
    for file, name, how in _identifiers(link):
        if (frame := frames[file]) is not None:
            row = {"file": file, "field": name, "kind": how.kind, "records": len(frame)}
            rows.append(row | _present(frame[name], [*link.missing, *how.missing], how.kind))
    return pd.DataFrame(rows).drop_duplicates(KEY).assign(linkage=link.right)


def joined_completeness(link: Link, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    summed = pd.concat(parts).groupby([*KEY, "kind", "linkage"], as_index=False).sum(min_count=1)
    order = pd.DataFrame([each[:2] for each in _identifiers(link)], columns=KEY)
    return order.drop_duplicates().merge(summed)


def _identifiers(link: Link) -> Iterator[tuple[str, str, Comparison]]:
    for how, *sources in link.named_fields().values():
        for file, source in zip((link.left, link.right), sources, strict=True):
            yield from ((file, name, how) for name in source.columns)


def _present(column: pd.Series, placeholders: Sequence[str], kind: str) -> dict[str, int]:
    if column.dtype == object:
        # A list counts by its first value.
        column = column.explode()
        column = column[~column.index.duplicated()]
    if not placeholders and kind != "date":
        return {"present": column.count()}
    counts = column.value_counts(sort=False)
    if placeholders:
        counts = counts[~counts.index.map(plain_text).isin(placeholders)]
    return {"present": counts.sum()} | ({"partial": _partial(counts)} if kind == "date" else {})


def _partial(counts: pd.Series) -> int:
    """With the dates that linkage takes to be padded, such as a glut of 1 January."""
    whole = counts[counts.index.astype(str).str.match(WHOLE_DATE)]
    dates = pa.array(whole.index.astype(str), pa.string())
    dates = rewritten(dates, padding(dates, whole.to_numpy(), "")[0])
    return int(counts.sum() - whole[dates.to_pandas().str.match(WHOLE_DATE).to_numpy(bool)].sum())

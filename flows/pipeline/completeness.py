"""How many records of each file have each identifier."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from linkfit.flows.study.links import Link
from linkfit.linkage.records.columns import is_coded
from linkfit.linkage.records.precision import has_day, padding, rewritten
from linkfit.linkage.spec.cleaning import plain_text
from linkfit.linkage.spec.comparison import Comparison

WHOLE_DATE = r"\d{4}-(?!00)\d\d-(?!00)\d\d"
KEY = ["file", "field"]


def completeness(link: Link, left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """A placeholder that the study lists under `missing` is not present."""
    return joined_completeness(
        link, [counted(link, link.left, left), counted(link, link.right, right)]
    )


def counted(link: Link, file: str, records: pd.DataFrame) -> pd.DataFrame:
    """Some records of one file, for `joined_completeness`."""
    rows = [
        {"file": file, "field": name, "kind": how.kind, "records": len(records)}
        | _present(records[name], [*link.missing, *how.missing], how.kind)
        for owner, name, how in _identifiers(link)
        if owner == file
    ]
    return pd.DataFrame(rows).drop_duplicates(KEY)


def joined_completeness(link: Link, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    groups = pd.concat(parts).groupby([*KEY, "kind"], as_index=False)
    table = groups.agg({"records": "sum", "present": "sum", "days": _with_a_day})
    if (dated := table["kind"] == "date").any():
        table["partial"] = (table["present"] - table["days"]).where(dated)
    order = pd.DataFrame([each[:2] for each in _identifiers(link)], columns=KEY)
    return order.drop_duplicates().merge(table.drop(columns="days")).assign(linkage=link.right)


def _identifiers(link: Link) -> Iterator[tuple[str, str, Comparison]]:
    for how, *sources in link.named_fields().values():
        for file, source in zip((link.left, link.right), sources, strict=True):
            yield from ((file, name, how) for name in source.columns)


def _present(column: pd.Series, placeholders: Sequence[str], kind: str) -> dict[str, object]:
    """`days` counts the whole dates by month and day, as only all the parts can show padding."""
    if column.dtype == object:
        # A list counts by its first value.
        column = column.explode()
        column = column[~column.index.duplicated()]
    if not placeholders and kind != "date":
        return {"present": column.count(), "days": "{}"}
    counts = _value_counts(column)
    if placeholders:
        counts = counts[~counts.index.map(plain_text).isin(placeholders)]
    texts = counts.index.astype(str)
    whole = texts.str.match(WHOLE_DATE) & (kind == "date")
    days = counts[whole].groupby(texts[whole].str[4:10]).sum()
    return {"present": counts.sum(), "days": days.to_json()}


def _value_counts(column: pd.Series) -> pd.Series:
    if not is_coded(column):
        return column.value_counts(sort=False)
    coded = pa.array(column)
    counts = np.bincount(coded.indices.drop_null(), minlength=len(coded.dictionary))
    return pd.Series(counts, pd.Index(coded.dictionary.to_pylist(), dtype=object))


def _with_a_day(parts: Iterable[str]) -> int:
    """Less the dates that linkage takes to be padded, such as a glut of 1 January."""
    days = sum((Counter(json.loads(each)) for each in parts), Counter[str]())
    dates = pa.array([f"2000{day}" for day in days], pa.string())
    counts = np.array(list(days.values()), dtype=np.int64)
    return int(counts[has_day(rewritten(dates, padding(dates, counts, "")[0]))].sum())

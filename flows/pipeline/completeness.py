"""How many records of each file have each identifier."""

import pandas as pd
import pyarrow as pa

from linkfit.flows.study.links import Link
from linkfit.linkage.records.precision import padding, rewritten
from linkfit.linkage.spec.cleaning import plain_text

WHOLE_DATE = r"\d{4}-(?!00)\d\d-(?!00)\d\d"


def completeness(link: Link, left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """A placeholder that the study lists under `missing` is not present."""
    rows = []
    for how, *sources in link.named_fields().values():
        files = zip((link.left, link.right), (left, right), sources, strict=True)
        for file, column in ((f, frame[c]) for f, frame, own in files for c in own.columns):
            # A list counts by its first value.
            values = column.explode()
            counts = values[~values.index.duplicated()].value_counts()
            if placeholders := [*link.missing, *how.missing]:
                counts = counts[~counts.index.map(plain_text).isin(placeholders)]
            row = {"file": file, "field": column.name, "kind": how.kind, "records": len(column)}
            row["present"] = counts.sum()
            if how.kind == "date":
                row["partial"] = _partial(counts)
            rows.append(row)
    return pd.DataFrame(rows).drop_duplicates(["file", "field"]).assign(linkage=link.right)


def _partial(counts: pd.Series) -> int:
    """With the dates that linkage takes to be padded, such as a glut of 1 January."""
    whole = counts[counts.index.astype(str).str.match(WHOLE_DATE)]
    dates = pa.array(whole.index.astype(str), pa.string())
    dates = rewritten(dates, padding(dates, whole.to_numpy(), "")[0])
    return int(counts.sum() - whole[dates.to_pandas().str.match(WHOLE_DATE).to_numpy(bool)].sum())

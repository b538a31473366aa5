"""Rewrite a field's values where one file's way of writing them would keep them from agreeing."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from linkfit.linkage.records import precision
from linkfit.linkage.records.columns import Cleaned, place_of
from linkfit.linkage.records.precision import Rewrite
from linkfit.linkage.spec.fields import SIDES, Field

LEADING_ZEROS = r"^0+(\d+)$"


def telling(cleaned: Cleaned, field: Field) -> pa.Table:
    """All that `rewrites` needs to know of some records: a few texts, and the records of each."""
    table = pa.table({"text": cleaned.texts, "records": cleaned.records})
    if field.is_dated:
        return table
    return table.filter(pc.match_substring_regex(cleaned.texts, LEADING_ZEROS))[:1]


def rewrites(
    files: Mapping[str, pa.Table], field: Field
) -> tuple[dict[str, list[Rewrite]], dict[str, list[str]]]:
    """From what is `telling` of each side: its rewrites, and its warnings."""
    if not field.is_dated:
        # A file that has been through a spreadsheet reads 01234 as 1234.
        differ = bool(len(files["l"])) != bool(len(files["r"]))
        return {s: [(LEADING_ZEROS, r"\1")] * differ for s in SIDES}, {s: [] for s in SIDES}
    own, warnings, dates = {}, dict[str, list[str]](), []
    for side, table in files.items():
        table = table.group_by("text", use_threads=False).aggregate([("records", "sum")])
        texts, records = table["text"].combine_chunks(), table["records_sum"].to_numpy()
        own[side], warnings[side] = precision.padding(texts, records, place_of(field, side))
        dates.append(precision.rewritten(texts, own[side]))
    shared = precision.shared_precision(dates)
    return {side: [*each, *shared] for side, each in own.items()}, warnings

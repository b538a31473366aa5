"""A field's values in sorted order, for the blocking rules that take neighbours."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from linkfit.linkage.spec.fields import Field


def in_order(values: pa.Array, field: Field) -> pa.Array:
    ordered = values.cast(pa.float64()) if field.kind == "number" else values
    return values.take(pc.sort_indices(ordered))


def neighbours(left: pa.Array, right: Iterable[pa.Array], field: Field, reach: int) -> pa.Array:
    """In order, the left values and all that are within `reach` places of one.

    A value that is out of reach among some values is so among all, and need not be kept.
    """
    kept = left
    for texts in right:
        values = pc.unique(pa.concat_arrays([kept, texts]))
        values = in_order(values.filter(pc.not_equal(values, "")), field)
        before = np.append(0, np.cumsum(pc.is_in(values, left)))
        places = np.arange(len(values))
        first, last = (before.take(places + by, mode="clip") for by in (-reach, reach + 1))
        kept = values.filter(last > first)
    return kept

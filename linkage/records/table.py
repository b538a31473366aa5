"""Both files as codes, with the text and features of each distinct value."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from linkfit.linkage.records.counts import Counts, WholeField, WholeFile
from linkfit.linkage.records.encoding import Encoded
from linkfit.linkage.records.features import FEATURES
from linkfit.linkage.records.names import word_features
from linkfit.linkage.records.values import NO_VALUE, Held
from linkfit.linkage.spec.fields import SIDES, Field, Integers


@dataclass(frozen=True)
class Records:
    fields: list[Field]
    # For each field, one row for each distinct value.
    values: list[pa.Table]
    # For each side and field, each record's rows in `values`.
    held: dict[str, list[Held]]
    # For each field, the finer fields that all but fix its value.
    implied_by: list[list[int]]
    # The fields that are not compared, since they could only ever differ.
    silent: Sequence[int] = ()
    # Only where the right records are an extract of their file.
    whole: WholeFile | None = None
    whole_fields: Sequence[WholeField | None] = ()

    @classmethod
    def of(
        cls,
        encoded: Sequence[Encoded],
        orders: dict[str, Integers] | None,
        implied_by: list[list[int]],
        whole: WholeFile | None = None,
        each: Callable[..., Iterable[pa.Table]] = map,
    ) -> Self:
        """Without `orders`, the records are in their order already. `each` may use threads."""
        held = {
            side: [e.held[side].take(orders[side]) if orders else e.held[side] for e in encoded]
            for side in orders or SIDES
        }
        fields, values = [e.field for e in encoded], list(each(_described, encoded))
        return cls(fields, values, held, implied_by, (), whole, [e.whole for e in encoded])

    @cached_property
    def codes(self) -> dict[str, list[Integers]]:
        """For each side and field, each record's first value."""
        return {side: [each.codes for each in held] for side, held in self.held.items()}

    @cached_property
    def disjoint(self) -> list[bool]:
        """For each field, whether both files have values of it, but none in common."""
        found = []
        for at in range(len(self.fields)):
            left, right = (self.counts(side, at) for side in SIDES)
            found.append(bool(left.total and right.total and not left.of_value @ right.of_value))
        return found

    def size(self, side: str) -> int:
        """Of the whole file."""
        return self.whole.records if self.whole and side == "r" else self.at_hand(side)

    def at_hand(self, side: str) -> int:
        return len(self.held[side][0])

    def sampled(self, side: str) -> int:
        """How many of the first records are a random sample of their file."""
        return self.whole.sampled if self.whole and side == "r" else self.at_hand(side)

    def sample(self, side: str, at: int) -> Held:
        held = self.held[side][at]
        return held.take(np.arange(self.sampled(side))) if self.sampled(side) < len(held) else held

    def counts(self, side: str, at: int) -> Counts:
        if self.whole and side == "r" and (whole := self.whole_fields[at]):
            return whole.values
        return Counts.of(self.held[side][at].tally(len(self.values[at])))

    def stem_counts(self, side: str, at: int) -> Counts | None:
        """For a name: as `counts`, of each value's first word."""
        if self.whole and side == "r" and (whole := self.whole_fields[at]):
            return whole.stems
        if "stem" not in self.values[at].column_names:
            return None
        stems = self.values[at]["stem"].to_numpy()
        by_stem = np.bincount(stems, self.counts(side, at).of_value).astype(np.int64)
        return replace(Counts.of(by_stem), of_value=by_stem[stems])

    def columns(
        self, codes: Sequence[Integers], rows: Integers, prefix: str, used: str
    ) -> dict[str, pa.Array]:
        """Of these rows of `codes`: each field's code, text and features that the SQL names."""
        columns: dict[str, pa.Array] = {}
        for field, values, every in zip(self.fields, self.values, codes, strict=True):
            if (stem := f"{prefix}{field.index}_") in used:
                own, wanted = every[rows], [n for n in values.column_names if stem + n in used]
                taken = values.select(wanted).take(pa.array(own, mask=own == NO_VALUE))
                columns |= {stem + name: taken[name] for name in wanted} | {stem + "code": own}
        return columns

    def text(self, side: str, row: int, field: Field) -> str | None:
        _, codes = self.held[side][field.index].each_value(np.array([row]))
        texts = self.values[field.index]["text"].take(codes[codes != NO_VALUE])
        return "; ".join(texts.to_pylist()) or None


def _described(encoded: Encoded) -> pa.Table:
    by_side = {side: held.tally(len(encoded.values)) for side, held in encoded.held.items()}
    counts = sum(
        (by_side | ({"r": encoded.whole.values.of_value} if encoded.whole else {})).values()
    )
    columns = {"text": encoded.values, "count": counts, "vague": encoded.vague}
    for name in encoded.field.comparator.features:
        if name == "words":
            columns |= word_features(encoded.spellings, encoded.field.nicknames)
        elif name == "sound":
            columns["sound"] = encoded.sounds.indices
        else:
            columns |= FEATURES[name](encoded.values)
    return pa.table(columns)

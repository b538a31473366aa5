"""Pairs that are known to be true or false, from an audit or from an ID that some records have."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from linkfit.errors import Cell, InputError
from linkfit.linkage.compare.pairs import Pairs
from linkfit.linkage.records.ids import found_rows
from linkfit.linkage.records.values import NO_VALUE
from linkfit.linkage.spec.comparison import Comparison
from linkfit.linkage.spec.fields import SIDES, Field, Floats, Integers, fields_of
from linkfit.linkage.spec.settings import LinkSettings

VERDICTS = {
    **dict.fromkeys(["1", "1.0", "true", "yes", "same"], 1.0),
    **dict.fromkeys(["0", "0.0", "false", "no", "different"], 0.0),
    **dict.fromkeys(["", "unsure", "?", "na", "nan", "none", "<na>"], np.nan),
}


@dataclass(frozen=True)
class Labels:
    # Whether each labelled pair is true, by its packed rows.
    verdicts: pd.Series
    # For each side, the code of each record's ID, if there is one to train on.
    people: dict[str, Integers] | None

    @classmethod
    def gather(
        cls,
        people: dict[str, Integers] | None,
        settings: LinkSettings,
        labelled: pd.DataFrame | None,
        ids: dict[str, pd.Series],
    ) -> Self:
        """`people` and `ids` are in the order of the prepared records."""
        if people and settings.train_on and not _share_a_value(people["l"], people["r"]):
            raise InputError(
                f'train_on: the files share no value of "{settings.train_on[0]}". '
                "Check that both write it in the same way."
            )
        return cls(_verdicts(labelled, ids), people)

    def of(self, pairs: Pairs) -> Floats:
        """1 or 0 where it is known, and otherwise NaN."""
        labels = np.full(len(pairs), np.nan)
        if self.people:
            left, right = self.people["l"][pairs.left], self.people["r"][pairs.right]
            labels = np.where((left != NO_VALUE) & (right != NO_VALUE), left == right, labels)
        if len(self.verdicts):
            given = self.verdicts.reindex(pairs.left.astype(np.int64) << 32 | pairs.right)
            labels = np.where(given.notna(), given, labels)
        return labels


def training_field(settings: LinkSettings) -> Field | None:
    """The column of `train_on`, as a field."""
    if not settings.train_on:
        return None
    how = Comparison(kind="code", right=settings.train_on[1])
    return fields_of(LinkSettings(compare={settings.train_on[0]: how}, missing=settings.missing))[0]


def _share_a_value(left: Integers, right: Integers) -> bool:
    return bool(np.intersect1d(left, right[right != NO_VALUE]).size)


def _verdicts(labelled: pd.DataFrame | None, ids: dict[str, pd.Series]) -> pd.Series:
    if labelled is None:
        return pd.Series(dtype=float)
    if not {"left_id", "right_id", "correct"} <= set(getattr(labelled, "columns", ())):
        raise InputError("labels: give a frame with left_id, right_id and correct.")
    words = labelled["correct"].astype(str).str.strip().str.lower()
    if not (known := words.isin(VERDICTS)).all():
        raise InputError(
            'labels: "correct" holds ',
            Cell(words[~known].iloc[0]),
            ". Write 1 for a true pair, 0 for a false one, or unsure.",
        )
    left, right = (found_rows(labelled[f"{name}_id"], ids[side]) for side, name in SIDES.items())
    # A record may have left its file since it was labelled.
    present = (left >= 0) & (right >= 0)
    if len(labelled) and not present.any():
        raise InputError(
            "labels: no labelled pair is in these files. "
            "Check that left and right are not exchanged."
        )
    packed = left.astype(np.int64) << 32 | right
    verdicts = words.map(VERDICTS)[present].groupby(packed[present]).mean()
    # A pair that is labelled both ways is not known.
    return verdicts[verdicts.isin((0, 1))]

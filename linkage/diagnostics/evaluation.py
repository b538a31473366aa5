"""Judge links against a column that says who is who."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linkfit.errors import InputError
from linkfit.linkage.records.encoding import encode
from linkfit.linkage.records.ids import files_of, id_columns, rows_of, shuffled_ids
from linkfit.linkage.records.people import NO_FOLDS, Folds, folds_of, record_ids
from linkfit.linkage.records.values import NO_VALUE
from linkfit.linkage.result import Linkage
from linkfit.linkage.spec.comparison import Comparison
from linkfit.linkage.spec.fields import SIDES, Flags, Floats, Integers, fields_of
from linkfit.linkage.spec.settings import LinkSettings
from linkfit.people import PersonColumns

BANDS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How good the links above `min_probability` are.

    Attributes:
        precision: The share of them that are true, or 0 if there are none.
        recall: The share of `true_pairs` that they find, or 0 if there are none.
        false_links: How many are false.
        expected_false: The sum of their 1 - probability, which should be near `false_links`.
        true_pairs: The left records whose person is in the right file.
        unjudged: The links left out of these figures, because neither record has a truth value.
        calibration: For each `band` of probability, all its `links`, their `mean_probability`
            and the `share_correct`.
    """

    precision: float
    recall: float
    f1: float
    false_links: int
    expected_false: float
    true_pairs: int
    unjudged: int
    calibration: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Precision {self.precision:.4f}, recall {self.recall:.4f}, F1 {self.f1:.4f}, of "
            f"{self.true_pairs:,} true pairs. {self.false_links:,} links are false, and "
            f"{self.expected_false:,.1f} were expected to be.\n"
            f"{self.calibration.round(4).to_string(index=False)}"
        )


def evaluate(
    links: Linkage | pd.DataFrame,
    left: pd.DataFrame,
    right: pd.DataFrame,
    *,
    id: str | tuple[str, str],
    truth: str | tuple[str, str],
    min_probability: float = 0.5,
    person: PersonColumns = None,
) -> Evaluation:
    """Precision, recall and calibration.

    Args:
        links: A linkage, or a frame with `left_id`, `right_id` and `probability`.
        truth: The column that is equal for one person's records, or its name in each file.
        person: As in `link`. By default, the linkage's.
    """
    table = links.links if isinstance(links, Linkage) else links
    if not {"left_id", "right_id", "probability"} <= set(getattr(table, "columns", ())):
        raise InputError(
            "links: give a Linkage, or a frame with left_id, right_id and probability."
        )
    columns = id_columns(truth, "truth")
    files = files_of(left, right, id)
    folds = folds_of(files, person or (links.person if isinstance(links, Linkage) else None))
    people = _people(left, right, columns, folds)
    linked = []
    for side, (frame, name) in record_ids(files, folds).items():
        if (people[side] == NO_VALUE).all():
            raise InputError(f"truth: the {SIDES[side]} file's column is empty. Fill it in.")
        ids, order = shuffled_ids(frame, name, side, seed=0)
        linked.append(people[side][order[rows_of(table[f"{SIDES[side]}_id"], ids, side, "links")]])
    judged = (linked[0] != NO_VALUE) | (linked[1] != NO_VALUE)
    correct, probability = (linked[0] == linked[1])[judged], table["probability"].to_numpy(float)
    unjudged, probability = (probability[~judged] > min_probability).sum(), probability[judged]
    accepted = probability > min_probability
    true_pairs = int(np.isin(people["l"], people["r"][people["r"] != NO_VALUE]).sum())
    precision = float(correct[accepted].sum() / max(accepted.sum(), 1))
    recall = float(table["left_id"][judged][correct & accepted].nunique() / max(true_pairs, 1))
    return Evaluation(
        precision,
        recall,
        f1=2 * precision * recall / (precision + recall or 1),
        false_links=int((~correct[accepted]).sum()),
        expected_false=float((1 - probability[accepted]).sum()),
        true_pairs=true_pairs,
        unjudged=int(unjudged),
        calibration=_calibration(probability, correct),
    )


def with_true_partner(left: pd.DataFrame, right: pd.DataFrame, truth: tuple[str, str]) -> Flags:
    """The right records whose person is in the left file."""
    people = _people(left, right, truth, NO_FOLDS)
    return np.isin(people["r"], people["l"][people["l"] != NO_VALUE])


def _people(
    left: pd.DataFrame, right: pd.DataFrame, truth: tuple[str, str], folds: Folds
) -> dict[str, Integers]:
    settings = LinkSettings(compare={truth[0]: Comparison(kind="exact", right=truth[1])})
    return encode(left, right, fields_of(settings)[0], folds).codes


def _calibration(probability: Floats, correct: Flags) -> pd.DataFrame:
    bands = np.searchsorted(BANDS[1:-1], probability)
    rows = [
        (
            f"{BANDS[band]:g} to {BANDS[band + 1]:g}",
            int((bands == band).sum()),
            probability[bands == band].mean(),
            correct[bands == band].mean(),
        )
        for band in np.unique(bands)
    ]
    return pd.DataFrame(rows, columns=["band", "links", "mean_probability", "share_correct"])

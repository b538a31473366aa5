"""The audit file: read its labels, and add to them without changing or losing any."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from filelock import FileLock

from linkfit.analysis.link_errors.audit import LABELS, UNDECIDED
from linkfit.errors import Cell, InputError
from linkfit.flows.pipeline.audit_pairs import IDS, KEY, among, cells, pair_keys, pairs_in
from linkfit.flows.pipeline.stages.cells import load_columns, load_table
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.people import People, as_links
from linkfit.storage.hashing import file_hash
from linkfit.storage.publishing import draft_folder
from linkfit.storage.reading import ReadSettings, Table, read_table
from linkfit.storage.spreadsheets import write_csv

CORRECT = "correct"
COLUMNS = [*IDS, CORRECT, KEY]
UNSURE = "unsure"
NO_LINKS = pd.DataFrame(columns=IDS, dtype=object)
# Every spelling that a run accepts, and the one that a merge writes. Empty means not yet seen.
VERDICTS = {
    **dict.fromkeys(UNDECIDED, ""),
    **{word: f"{value:.0f}" for word, value in LABELS.items()},
    UNSURE: UNSURE,
    "?": UNSURE,
}


@dataclass(frozen=True)
class Standing:
    """What an audit file amounts to, counted in pairs."""

    same: int
    different: int
    unsure: int
    # Their IDs.
    conflicts: pd.DataFrame
    unlinked: pd.DataFrame


def labels_in(table: Table, links: pd.DataFrame) -> pd.DataFrame:
    """Every row, with its true IDs and its key, and any other columns as they are."""
    table.columns.require(CORRECT)
    labels = pairs_in(table, links).assign(**{CORRECT: cells(table, CORRECT)})
    unknown = verdicts(labels).isna()
    if unknown.any():
        row = int(unknown.argmax())
        cause = " is not a label. Write same, different or unsure."
        raise table.fault(row, CORRECT, Cell(labels[CORRECT][row]), cause)
    own = {table.columns.find(name): name for name in COLUMNS}
    order = [own.get(name, name) for name in table.columns.names]
    others = {name: cells(table, name) for name in order if name not in COLUMNS}
    return labels.assign(**others)[list(dict.fromkeys([*order, *COLUMNS]))]


def read_labels(path: Path, links: pd.DataFrame) -> pd.DataFrame:
    """An audit file that does not exist yet has no labels."""
    if not path.exists():
        return pd.DataFrame(columns=COLUMNS, dtype=object)
    return labels_in(read_table(path, ReadSettings()), links)


def stored_labels(read: Output, links: pd.DataFrame) -> pd.DataFrame:
    """The rows that hold a label, in the audit file as a run read it."""
    return given(labels_in(load_table(read, load_columns(read).names), links))


def labels_for_run(table: Table, links: pd.DataFrame) -> pd.DataFrame:
    """What LinkedData takes as `audit`. A later decision settles an earlier "unsure"."""
    labels = labels_in(table, links)
    decided = verdicts(labels).isin(["1", "0"])
    still_open = ~labels[KEY].isin(labels[KEY][decided]) & ~labels[KEY].duplicated()
    return labels.loc[decided | still_open, [*IDS, CORRECT]]


def of_people(
    labels: pd.DataFrame, links: pd.DataFrame, people: Mapping[str, People]
) -> pd.DataFrame:
    """Labels of rows as those of their people's links. The audit file keeps them as they are."""
    if not people or labels.empty:
        return labels
    read = as_links(labels, links, people).set_axis(labels.index)
    return read.assign(**{KEY: pair_keys(read).where(among(read, links), read[KEY])})


def verdicts(labels: pd.DataFrame) -> pd.Series:
    return labels[CORRECT].str.lower().map(VERDICTS)


def given(labels: pd.DataFrame) -> pd.DataFrame:
    """The rows that hold a label, each spelt as a merge writes it."""
    spelt = labels.assign(**{CORRECT: verdicts(labels)})
    return spelt[spelt[CORRECT] != ""]


def unmerged(incoming: pd.DataFrame, held: pd.DataFrame) -> pd.DataFrame:
    """The labels that `held` lacks. One that contradicts it is among them."""
    known = given(held)
    both = pd.concat([known, given(incoming)], ignore_index=True)
    new = ~both.duplicated([KEY, CORRECT]) & (both.index >= len(known))
    return both.loc[new, incoming.columns]


def label_of_each(links: pd.DataFrame, labels: pd.DataFrame) -> pd.Series:
    """The audit's word on each link: same, different, unsure, conflicting or none."""
    labelled, words = given(labels), pd.Series(None, index=links.index, dtype="string")
    same, different, unsure = (
        among(links, rows[among(rows, links)].drop_duplicates(KEY))
        for rows in (labelled[labelled[CORRECT] == verdict] for verdict in ("1", "0", UNSURE))
    )
    words = words.mask(unsure, UNSURE).mask(same, "same").mask(different, "different")
    return words.mask(same & different, "conflicting")


def standing(labels: pd.DataFrame, links: pd.DataFrame) -> Standing:
    labelled = given(labels)
    pairs = labelled.drop_duplicates(KEY)
    same, different = (pairs[KEY].isin(labelled[KEY][labelled[CORRECT] == v]) for v in "10")
    linked = among(pairs, links)
    return Standing(
        same=int((linked & same & ~different).sum()),
        different=int((linked & different & ~same).sum()),
        unsure=int((linked & ~same & ~different).sum()),
        conflicts=pairs.loc[linked & same & different, IDS],
        unlinked=pairs.loc[~linked, IDS],
    )


def add_labels(path: Path, incoming: pd.DataFrame, links: pd.DataFrame, backups: Path) -> int:
    """Put new labels below the audit file's rows. Returns how many were new."""
    if path.suffix.lower() != ".csv":
        raise InputError(
            f"Labels can be merged only into a .csv file, and the audit file is {path.name}. "
            "Save it as CSV, and name that file as `audit` in the study."
        )
    path = path.resolve()
    with FileLock(path.with_name(f".{path.name}.lock")):
        held = read_labels(path, links)
        new = unmerged(incoming, held)
        if len(new):
            filled = [name for name in new if name in COLUMNS or new[name].any()]
            _replace(path, pd.concat([held, new[filled]]).fillna(""), backups)
    return len(new)


def _replace(path: Path, labels: pd.DataFrame, backups: Path) -> None:
    with draft_folder(path.parent) as folder:
        draft = folder / path.name
        write_csv(labels, draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
            # More than an append: the user's own layout, such as a title row, is about to go.
            if not draft.read_bytes().startswith(path.read_bytes()):
                shutil.copy2(path, backups / f"{path.stem}-before-{file_hash(path)[:8]}.bak")
        draft.replace(path)

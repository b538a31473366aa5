"""RLdata10000 as two files, split as in section 5 of Wortman and Reiter (2018).

The data are from the R package RecordLinkage (Borg and Sariyar). The CSV file has that package's
columns, with `id` for the row and `person` for identity.RLdata10000.
"""

import numpy as np
import pandas as pd

COMPARE = {"fname_c1": "name", "lname_c1": "name", "bm": "exact", "bd": "exact"}
BLOCK_ON = [["by"]]


def load(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False, na_values=[""])


def split(records, rng, *, left_size=2000, right_size=8000, same_birth_year=True):
    """File A and File B. Each of the 1,000 people entered twice has a record in both.

    The people entered once fill the files at random. With `same_birth_year`, a partner in B takes
    its birth year from A, so that blocking on it loses no true link.
    """
    second = records.duplicated("person")
    first = records.duplicated("person", keep="last")
    originals, partners = records[first], records[second]
    if same_birth_year:
        partners = partners.assign(by=partners["person"].map(originals.set_index("person")["by"]))
    singles = records[~first & ~second].sample(frac=1, random_state=rng)
    to_left, to_right = left_size - len(originals), right_size - len(partners)
    if min(to_left, to_right) < 0 or to_left + to_right > len(singles):
        raise ValueError(f"These records cannot fill files of {left_size} and {right_size}.")
    left = pd.concat([originals, singles[:to_left]])
    right = pd.concat([partners, singles[to_left : to_left + to_right]])
    return left.sort_index().reset_index(drop=True), right.sort_index().reset_index(drop=True)


def true_links(left, right):
    """left_id and right_id of every pair that is one person."""
    pairs = left[["id", "person"]].merge(right[["id", "person"]], on="person")
    return pd.DataFrame({"left_id": pairs["id_x"], "right_id": pairs["id_y"]})


def is_correct(links, left, right):
    """Whether each link joins one person's two records."""
    left_person = links["left_id"].map(left.set_index("id")["person"])
    right_person = links["right_id"].map(right.set_index("id")["person"])
    return np.asarray(left_person == right_person)

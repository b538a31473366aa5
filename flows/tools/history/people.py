"""Files of people in an export: one record for each person, and their rows apart."""

import warnings

import numpy as np
import pandas as pd

from linkfit.analysis import LinkedData
from linkfit.analysis.linked.episodes import NOBODY
from linkfit.errors import LinkfitWarning
from linkfit.flows.pipeline.stages.cells import load_table
from linkfit.flows.pipeline.stages.duplicates import load_pairs, load_people
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.linked import people_frames
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study.people import PERSON


def by_person(
    rows: pd.DataFrame, read: Output, id: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns that each person's rows agree on, and then the rows with their people."""
    table = load_table(read, [PERSON, *filter(None, [id])])
    person = table.raw(PERSON).to_numpy()
    groups = rows.groupby(person)
    agreed = [name for name in rows if groups[name].nunique().max() <= 1]
    ids = {"person_id": person} | ({"row_id": table.raw(id).to_numpy()} if id else {})
    people = groups[agreed].first().reindex(pd.unique(person))
    own = rows.reset_index(drop=True).drop(columns=list(ids), errors="ignore")
    return people, pd.concat([pd.DataFrame(ids), own], axis="columns")


def duplicates_found(file: str, grouped: Output) -> dict[str, pd.DataFrame]:
    return {f"{file}_people": load_people(grouped), f"{file}_duplicates": load_pairs(grouped)}


def with_summaries(records: pd.DataFrame, linking: Linking, links: pd.DataFrame) -> pd.DataFrame:
    """The left file's records gain both files' summaries, but for any whose window a row sets."""
    link, texts = linking.link, linking.summarising.texts
    if not any(texts):
        return records
    (left, right), _ = people_frames(linking, ({}, {}), ({}, {}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LinkfitWarning)
        data = LinkedData.from_links(
            left,
            right,
            links[links["linkage"] == link.right],
            id=linking.ids,
            pool_on=(),
            min_probability=link.min_probability,
            names=(link.left, link.right),
            person=linking.person,
            summarise=texts,
        )
    columns = {name: data.left[name] for name in texts[0]}
    accepted = data.partner.accepted_link_of_each(len(data.left))
    at = {link.left: np.arange(len(data.left))}
    at[link.right] = np.where(accepted >= 0, data.partner.right_rows[accepted], NOBODY)
    for name in texts[1]:
        file = data.episodes[link.right]
        if all(each.positions in at for each in file.window_of(name)):
            columns[name] = pd.Series(file.values(name, at))
    ids = data.left[linking.ids[0]].to_numpy()
    return records.assign(**{name: values.set_axis(ids) for name, values in columns.items()})

"""A run's links, and the linked records that its models saw, as files for other tools."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from linkfit.analysis.linked.event_file import EVENT
from linkfit.errors import InputError
from linkfit.flows.pipeline.audit_labels import label_of_each, of_people, stored_labels
from linkfit.flows.pipeline.stages.cells import is_sharded, load_columns, load_table, shards_of
from linkfit.flows.pipeline.stages.duplicates import grouping_of
from linkfit.flows.pipeline.stages.extract import extract_of
from linkfit.flows.pipeline.stages.link import Linking
from linkfit.flows.pipeline.stages.linked import AlreadyLinked
from linkfit.flows.pipeline.stages.stage import Output
from linkfit.flows.study.columns import place_of, stored, uses_of, variable
from linkfit.flows.study.loading import validated
from linkfit.flows.study.schema import Study
from linkfit.flows.tools.history.people import by_person, duplicates_found, with_summaries
from linkfit.storage.publishing import OWNER_ONLY_FILE, draft_folder
from linkfit.storage.results import open_results
from linkfit.storage.runs import OutputFolder
from linkfit.storage.spreadsheets import write_csv

WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "csv": write_csv,
}
LINK_FACTS = ["right_id", "score", "probability", "lambda", "block", "audit_label"]


def exported(output: OutputFolder, run_id: str, extra: Sequence[str]) -> dict[str, pd.DataFrame]:
    """`extra` names columns to add to the models' own, as a formula would name them."""
    with open_results(output.database(run_id)) as results:
        ((text,),) = results.sql("SELECT study_text FROM run").fetchall()
        links = results.sql("FROM links ORDER BY linkage, left_id").df()
    study = validated(tomllib.loads(text), f"the study of run {run_id}")
    grouped = {
        name: grouping_of(name) for name in study.file_names if study.files[name].deduplicate
    }
    names = output.stage_keys(run_id)
    extracts = {name: extract_of(name) for name in study.file_names if extract_of(name) in names}
    reads = {
        n: _stored_read(output, run_id, n, (grouped | extracts).get(n)) for n in study.file_names
    }
    records = {name: _records(study, name, reads, extra) for name in reads}
    if study.errors is not None:
        file = AlreadyLinked(study.left, reads[study.left], None, study.errors)
        return {"linked_data": _with_given_rates(file, records[study.left])}
    rows = {}
    for name in (name for name in reads if study.files[name].has_people):
        records[name], rows[f"{name}_rows"] = by_person(
            records[name], reads[name], study.files[name].id
        )
    for name, own in links[links["accepted"]].groupby("linkage"):
        if (key := f"{name}_rows") in rows:
            rows[key] = rows[key][rows[key]["person_id"].isin(own["right_id"])]
    for name in grouped:
        rows |= duplicates_found(name, reads[name])
    linkings = {link.right: Linking.of(study, link, reads) for link in study.links}
    for linking in linkings.values():
        records[study.left] = with_summaries(records[study.left], linking, links)
    links["audit_label"] = _audit_labels(output, run_id, links, linkings)
    return {"links": links, "linked_data": _linked(study, records, links), **rows}


def write_files(files: Mapping[Path, pd.DataFrame]) -> None:
    """Each appears whole, and for its owner alone, because it holds people's records."""
    for path, frame in files.items():
        with draft_folder(path.parent) as draft:
            WRITERS[path.suffix.removeprefix(".")](frame, draft / path.name)
            (draft / path.name).chmod(OWNER_ONLY_FILE)
            (draft / path.name).replace(path)


def _stored_read(output: OutputFolder, run_id: str, file: str, stage: str | None = None) -> Output:
    """The file as that run read it, whatever has become of it since."""
    name = stage or f"read {file}"
    key, store = output.stage_keys(run_id).get(name), output.stages
    if key and store.holds(key):
        read = Output(name, key, store.path(key), cached=True, seconds=0)
        if not is_sharded(read) or all(store.holds(shard.folder.name) for shard in shards_of(read)):
            return read
    raise InputError(
        f"The copy of {file} that run {run_id} read has been pruned or damaged. Run the study "
        "again and export that run. The links themselves remain in results.duckdb."
    )


def _audit_labels(
    output: OutputFolder, run_id: str, links: pd.DataFrame, linkings: Mapping[str, Linking]
) -> pd.Series:
    """From the audit files as that run read them."""
    labels = pd.Series(None, index=links.index, dtype="string")
    for name, own in links.groupby("linkage"):
        if f"read {name} audit" in output.stage_keys(run_id):
            read = _stored_read(output, run_id, f"{name} audit")
            given = of_people(stored_labels(read, own), own, linkings[name].people())
            labels[own.index] = label_of_each(own, given)
    return labels


def _linked(study: Study, records: Mapping[str, pd.DataFrame], links: pd.DataFrame) -> pd.DataFrame:
    """One row for each left record that has an accepted link to every other file.

    It needs none to a registry of events, whose columns are then blank.
    """
    facts, variables = [], [records[study.left]]
    for link in study.links:
        accepted = links[(links["linkage"] == link.right) & links["accepted"]].set_index("left_id")
        prefix = f"{link.right}_" if len(study.links) > 1 else ""
        rows = records[study.left].index if link.lists_events else accepted.index
        linked = (
            records[link.right].loc[accepted["right_id"]].set_axis(accepted.index).reindex(rows)
        )
        if link.lists_events and EVENT not in linked:
            linked[f"{prefix}{EVENT}"] = rows.isin(accepted.index).astype(int)
        facts.append(accepted[LINK_FACTS].add_prefix(prefix).reindex(rows))
        variables.append(linked)
    about = pd.concat(facts, axis="columns", join="inner")
    about.insert(0, "left_id", about.index)
    return _side_by_side(about, variables)


def _with_given_rates(file: AlreadyLinked, records: pd.DataFrame) -> pd.DataFrame:
    data, _ = file.load({})
    assert data.errors is not None
    about = data.blocks.filter(regex="^block$|lambda$").take(data.errors.block_of)
    about = about.set_axis(records.index)
    if records.index.name:
        about.insert(0, records.index.name, records.index)
    return _side_by_side(about, [records])


def _side_by_side(about: pd.DataFrame, variables: list[pd.DataFrame]) -> pd.DataFrame:
    """A variable keeps its name, so that formulas still work. A fact about the link gives way."""
    taken = {name for frame in variables for name in frame}
    about = about.rename(columns=lambda name: f"link_{name}" if name in taken else name)
    return pd.concat([about, *variables], axis="columns", join="inner").reset_index(drop=True)


def _records(
    study: Study, file: str, reads: Mapping[str, Output], extra: Sequence[str]
) -> pd.DataFrame:
    """One file's variables under their names in formulas, by record ID if the file has one."""
    headers = {
        name: study.files[name].with_summaries(load_columns(read)) for name, read in reads.items()
    }
    # A birth date that sets the time scale stays out, as the other identifiers do.
    compared = {name for link in study.links for name in (*link.left_kinds(), *link.right_kinds())}
    sides = [(key, side) for analysis in study.analyses for key, side in analysis.sides()]
    modelled = [
        name
        for key, side in sides
        for name in stored(side, study, headers)
        if key != "origin" or name not in compared
    ]
    modelled += [study.survey_weights] if study.survey_weights else []
    uses = {
        name: use
        for each in study.analyses
        for name, use in uses_of(each).items()
        if use != "number"
    }
    places = {name: place_of(name, headers) for name in [*modelled, *extra]}
    here = {name: place.column for name, place in places.items() if place.file == file}
    here = {
        n: c for n, c in here.items() if headers[file].find(c) not in study.files[file].summarise
    }
    id_column = study.files[file].id
    table = load_table(reads[file], filter(None, [id_column, *here.values()]))
    columns = {
        name: variable(table, column, uses.get(name, "number"))
        if name in modelled
        else table.text(column)
        for name, column in here.items()
    }
    records = pd.DataFrame(columns, index=pd.RangeIndex(len(table)))
    if id_column is None:
        return records
    return records.set_axis(pd.Index(table.text(id_column), dtype=object, name=id_column))

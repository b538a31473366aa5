"""Read one of the user's files into the stage store, whole or a piece at a time."""

import json
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pydantic import TypeAdapter

from linkfit.errors import InputError, Message, as_json, from_json
from linkfit.flows.pipeline.people import name_people
from linkfit.flows.pipeline.preparing import Prepared, joined_preparations, prepare
from linkfit.flows.pipeline.stages.cells import (
    count_records,
    load_columns,
    load_specimens,
    load_table,
    save_cells,
    save_shards,
    save_specimens,
)
from linkfit.flows.pipeline.stages.stage import Output, Stage, shard_stages, write_findings
from linkfit.flows.pipeline.stages.unique_ids import require_unique_ids, save_id_hashes
from linkfit.flows.study.people import Grouping
from linkfit.flows.study.preparation import Preparation
from linkfit.linkage.shards.linking import is_large
from linkfit.storage.faults import retrying
from linkfit.storage.hashing import file_hash, value_hash
from linkfit.storage.reading import ReadSettings, Table
from linkfit.storage.reading.files import (
    changing_content,
    cut,
    is_stream,
    pieces_of,
    read_columns,
    read_records,
    require_records,
    with_checked_ids,
)
from linkfit.storage.reading.joining import joined_tables, settled_conventions
from linkfit.storage.reading.pieces import Piece, Span, left_out
from linkfit.storage.reading.table import Cleaning
from linkfit.storage.reading.values.polling import Answers, Poll
from linkfit.storage.stage_store import manifest

ACCOUNT, POLL, SPANS = "account.json", "poll.json", "spans.json"
POLLED = TypeAdapter(Poll)
# The settings that can move a cut.
LAYOUT = {"id", "table", "encoding", "delimiter", "fixed_width", "header_row", "skip_rows"}


@dataclass(frozen=True)
class Version:
    """A file as it was when the run began."""

    stamp: tuple[int, int]
    content: str
    changing: str | None

    @classmethod
    def of(cls, path: Path, settings: ReadSettings) -> "Version":
        return cls(_stamp(path), file_hash(path), changing_content(path, settings))


@dataclass(frozen=True)
class Reading:
    # What the study calls the file.
    name: str
    settings: ReadSettings
    pieces: list[Piece]
    versions: dict[Path, Version]
    # Without `latest_year`, the current year places two-digit years.
    year: int
    warnings: list[str]

    @classmethod
    def of(cls, name: str, path: Path, settings: ReadSettings) -> "Reading":
        pieces = retrying(partial(pieces_of, path, settings))
        if len(pieces) > 1:
            retrying(partial(read_columns, path, settings))
        paths = dict.fromkeys(piece.path for piece in pieces)
        versions = {each: retrying(partial(Version.of, each, settings)) for each in paths}
        year = settings.latest_year or date.today().year
        return cls(name, settings, pieces, versions, year, left_out(path))

    def cut_stages(self) -> dict[Piece, Stage]:
        """One for each file that can be read only from its start."""
        streams = [p for p in self.pieces if retrying(partial(is_stream, p, self.settings))]
        layout = self.settings.model_dump(include=LAYOUT)
        work = [
            (each._cut, (), ["cut", each._contents(), layout]) for each in map(self._of, streams)
        ]
        return dict(zip(streams, shard_stages(f"unpack {self.name}", "read", work), strict=True))

    def with_cuts(self, cuts: Mapping[Piece, Output]) -> "Reading":
        """`cuts` are the outputs of `cut_stages`."""
        pieces = []
        for file in self.pieces:
            folder = cuts[file].folder if file in cuts else None
            spans = json.loads((folder / SPANS).read_text(encoding="utf-8")) if folder else []
            pieces += [replace(file, span=Span(*span), copies=folder) for span in spans] or [file]
        return replace(self, pieces=pieces)

    def shard_stages(self, given: Mapping[int, Answers], turn: int) -> list[Stage]:
        """For some pieces, by position, with what the whole file is known to have settled."""
        pieces = [(self._of(self.pieces[at]), answers) for at, answers in given.items()]
        work = [
            (partial(each._read_shard, answers), (), ["shard", each._all_that_counts(), answers])
            for each, answers in pieces
        ]
        return shard_stages(f"read {self.name}" + f", pass {turn}" * (turn > 1), "read", work)

    def stage(self, shards: Sequence[Output] = ()) -> Stage:
        """Its output stands for the file. `shards` are the outputs of `shard_stages`."""
        write = partial(self._join, shards) if shards else self._read_whole
        settings = [self._all_that_counts(), self.warnings]
        return Stage(f"read {self.name}", "read", write, tuple(shards), settings)

    def _of(self, piece: Piece) -> "Reading":
        return replace(self, pieces=[piece], versions={piece.path: self.versions[piece.path]})

    def _contents(self) -> list[object]:
        return [(each.content, each.changing) for each in self.versions.values()]

    def _all_that_counts(self) -> list[object]:
        options = self.settings.model_dump(exclude={"path", "summarise", "deduplicate"})
        pieces = [(piece.whole, piece.member, piece.span) for piece in self.pieces]
        # A view that is cut again may give its rows in another order.
        copies = [manifest(each) for each in dict.fromkeys(p.copies for p in self.pieces) if each]
        return [self.name, pieces, self._contents(), copies, options, self.year]

    def _cut(self, folder: Path) -> None:
        (file,) = self.pieces
        with _unchanged(file, self.versions[file.path]):
            pieces = cut(replace(file, copies=folder), self.settings)
        spans = [piece.span for piece in pieces if piece.span]
        (folder / SPANS).write_text(json.dumps(spans), encoding="utf-8")

    def _prepared(self, read: Table, *, whole: bool) -> Prepared:
        settings = self.settings
        read.notation = replace(read.notation, year_read=self.year)
        steps = settings if isinstance(settings, Preparation) else Preparation()
        prepared = prepare(self.name, read, steps, whole=whole)
        prepared.table = with_checked_ids(prepared.table, whole=whole)
        if isinstance(settings, Grouping) and settings.person:
            name_people(prepared, settings.person)
        return prepared

    def _read_whole(self, folder: Path) -> None:
        (piece,) = self.pieces
        with _unchanged(piece, self.versions[piece.path]):
            read = read_records(piece, self.settings)
        require_records(piece.whole, len(read), self.settings)
        prepared = self._prepared(read, whole=True)
        table = prepared.table
        if is_large(len(table)):
            # Models see only an extract of it.
            conventions = settled_conventions([(table.notation, table.specimens())])
            table.notation = replace(table.notation, conventions=conventions)
            save_id_hashes(table, folder)
            save_shards([], folder)
        save_cells(table, folder)
        self._report(prepared, folder)

    def _read_shard(self, given: Answers, folder: Path) -> None:
        (piece,) = self.pieces
        poll = Poll(piece.member or "", given)
        with _unchanged(piece, self.versions[piece.path]):
            try:
                read = replace(read_records(piece, self.settings, poll), poll=poll)
                self._save_shard(self._prepared(read, whole=False), folder)
            except InputError as fault:
                poll.defer(fault)
        (folder / POLL).write_bytes(POLLED.dump_json(replace(poll, given={})))

    def _save_shard(self, prepared: Prepared, folder: Path) -> None:
        table = prepared.table
        with ThreadPoolExecutor() as pool:
            hashed = pool.submit(save_id_hashes, table, folder)
            save_cells(coded := table.coded(), folder)
            save_specimens(coded, folder)
            hashed.result()
        messages = [[*map(as_json, m)] for m in (table.warnings, prepared.unless_elsewhere or ())]
        account = [prepared.records, prepared.exclusions, table.cleaning, *messages]
        (folder / ACCOUNT).write_text(json.dumps(account, default=int), encoding="utf-8")

    def _join(self, shards: Sequence[Output], folder: Path) -> None:
        prepared = joined_preparations([self._account(shard) for shard in shards])
        records = sum(map(count_records, shards))
        require_records(self.pieces[0].whole, records, self.settings)
        require_unique_ids(shards, self.settings.id)
        if is_large(records):
            save_shards(shards, folder, settled_conventions(map(load_specimens, shards)))
        else:
            whole = joined_tables([load_table(s, load_columns(s).names) for s in shards])
            save_cells(whole, folder)
        self._report(prepared, folder)

    def _account(self, shard: Output) -> Prepared:
        stored = json.loads((shard.folder / ACCOUNT).read_text(encoding="utf-8"))
        records, exclusions, cleaning, *messages = stored
        warnings, unless_elsewhere = ([*map(from_json, each)] for each in messages)
        steps = [Cleaning(*each) for each in cleaning]
        table = Table(self.pieces[0].whole, pa.table({}), warnings=[*warnings], cleaning=steps)
        return Prepared(self.name, table, records, exclusions, unless_elsewhere)

    def _report(self, prepared: Prepared, folder: Path) -> None:
        contents = [(each.member, self.versions[each.path].content) for each in self.pieces]
        file = {
            "name": self.name,
            "file_name": self.pieces[0].whole,
            "records": prepared.records,
            "sha256": value_hash(sorted({*contents})) if contents[0][0] else contents[0][1],
        }
        tables = {"files": pd.DataFrame([file]), **prepared.tables()}
        write_findings(folder, tables, [*self.warnings, *prepared.table.warnings])


def poll_of(shard: Output) -> Poll:
    return POLLED.validate_json((shard.folder / POLL).read_bytes())


@contextmanager
def _unchanged(piece: Piece, version: Version) -> Iterator[None]:
    """Refuse what was read, or a fault found in it, unless the file was that version throughout."""
    before = version.stamp if piece.span else _stamp(piece.path)
    try:
        yield
    finally:
        # To hash a large file again for each of its pieces would cost more than reading it.
        same = piece.span or file_hash(piece.path) == version.content
        if not same or _stamp(piece.path) != before:
            raise InputError(
                f"{piece.path.name} changed while it was being read. Run again once it is "
                "complete. To avoid this, write each extract under another name and then rename it."
            )


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def filtered_after_linkage(read: Output) -> list[str]:
    """A warning for a file that came already linked, if `where` left some of it out."""
    if "exclusions" not in read.tables() or not read.tables()["exclusions"]["excluded"].any():
        return []
    doubt = (
        "`where` left out records that had been linked. The correction takes a false partner to "
        "come from the rows that remain, so it is biased if those differ in the linked columns. "
        "To describe the whole of each block, give `block_size` and `block_means`."
    )
    return [Message("filtered-after-linkage", doubt)]

"""Read one of the user's files into the stage store."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from linkfit.flows.stages.stage import Output, Stage, write_findings
from linkfit.storage.hashing import file_hash
from linkfit.storage.reading import ReadSettings, Table, read_table

CELLS = "cells.parquet"


def read_stage(name: str, path: Path, settings: ReadSettings) -> Stage:
    content = file_hash(path)
    options = settings.model_dump(include=set(ReadSettings.model_fields))
    return Stage(
        name=f"read {name}",
        step="read",
        write=partial(_read, name, path, settings, content),
        inputs=(),
        settings=[name, path.name, content, options],
        code=("storage/reading", "flows/stages/read.py"),
    )


def _read(name: str, path: Path, settings: ReadSettings, content: str, folder: Path) -> None:
    table = read_table(path, settings)
    table.save(folder / CELLS)
    file = {"name": name, "file_name": path.name, "records": len(table), "sha256": content}
    write_findings(folder, {"files": pd.DataFrame([file])}, table.warnings)


def load_table(read: Output, columns: Iterable[str]) -> Table:
    return Table.load(read.folder / CELLS, columns)

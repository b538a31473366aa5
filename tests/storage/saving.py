"""Write small files, and read them back."""

import numpy as np

from linkfit.storage.reading import ReadSettings, read_table


def read(folder, content, name="people.csv", **settings):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, ReadSettings(**settings))


def column(folder, cells, **settings):
    """A table whose column `x` holds these cells, from line 2."""
    rows = [f"{at}\t{cell}" for at, cell in enumerate(cells)]
    return read(folder, "\n".join(["id\tx", *rows]), id="id", **settings)


def plain(series):
    """A list in which None stands for every kind of missing value."""
    return np.where(series.isna(), None, series.astype(object)).tolist()

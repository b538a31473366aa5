"""Read users' files as text, and convert a column only once its use is known."""

from linkfit.storage.reading.columns import Columns
from linkfit.storage.reading.files import read_columns, read_table
from linkfit.storage.reading.settings import ReadSettings
from linkfit.storage.reading.table import Table

__all__ = ["Columns", "ReadSettings", "Table", "read_columns", "read_table"]

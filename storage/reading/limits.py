"""The sizes past which a file is refused. Each is well above real use."""

from linkfit.errors import InputError

CELL_CHARACTERS = 100_000
COLUMNS = 20_000
# After any decompression.
TEXT_BYTES = 4 << 30
# Rows times columns, up to a sheet's last value. The empty cells between take memory too.
SHEET_CELLS = 100_000_000

LONG_CELL = f"a cell is longer than the limit of {CELL_CHARACTERS:,} characters."


def check_width(file_name: str, columns: int) -> None:
    if columns > COLUMNS:
        raise InputError(
            f"{file_name} has {columns:,} columns, past the limit of {COLUMNS:,}. "
            "Save only the columns that the study needs."
        )


def check_size(file_name: str, size: int) -> None:
    if size > TEXT_BYTES:
        raise InputError(
            f"{file_name} holds more than the limit of {TEXT_BYTES >> 30} GiB of text "
            "that cannot be cut between rows. Unpack it, or save it as Parquet."
        )

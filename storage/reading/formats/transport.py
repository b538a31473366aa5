"""The rows of a SAS transport file, found by their length. pyreadstat would pass all before."""

from dataclasses import dataclass
from pathlib import Path

from linkfit.errors import InputError

# The header is in records of this length. The last begins as ROWS_FOLLOW does.
RECORD_BYTES = 80
ROWS_FOLLOW = b"HEADER RECORD*******OBS"


@dataclass(frozen=True)
class Transport:
    path: Path
    row_bytes: int

    def count(self) -> int:
        """The blanks that pad the file may count as rows."""
        return (self.path.stat().st_size - len(self._header())) // max(self.row_bytes, 1)

    def part(self, start: int, stop: int) -> bytes:
        """A file of only those rows."""
        header = self._header()
        with self.path.open("rb") as file:
            file.seek(len(header) + start * self.row_bytes)
            return header + file.read((stop - start) * self.row_bytes)

    def _header(self) -> bytes:
        records = []
        with self.path.open("rb") as file:
            while record := file.read(RECORD_BYTES):
                records.append(record)
                if record.startswith(ROWS_FOLLOW):
                    return b"".join(records)
        raise InputError(f"{self.path.name} is damaged or cut short. Copy it again.")

"""Faults of the machine: which ones pass, and how to word those that do not."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import duckdb

from linkfit.errors import LinkfitError

RETRY_SECONDS = (1.0, 10.0, 60.0)
# What a network drive or a busy disk raises now and may not raise in a minute.
PASSING = (
    errno.EAGAIN,
    errno.EBUSY,
    errno.ECONNABORTED,
    errno.ECONNRESET,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.EINTR,
    errno.EIO,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.ESTALE,
    errno.ETIMEDOUT,
)
FULL = (errno.ENOSPC, errno.EDQUOT)
DUCKDB_CTRL_C = "Query interrupted"

Value = TypeVar("Value")


def is_passing(error: BaseException) -> bool:
    return _is_among(error, PASSING)


def retrying(action: Callable[[], Value]) -> Value:
    for seconds in RETRY_SECONDS:
        try:
            return action()
        except Exception as error:
            if not is_passing(error):
                raise
        time.sleep(seconds)
    return action()


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Tell a full disk, and Ctrl-C, from a fault in the work."""
    try:
        yield
    except Exception as error:
        if isinstance(error, RuntimeError) and str(error) == DUCKDB_CTRL_C:
            raise KeyboardInterrupt from None
        if not _is_among(error, FULL):
            raise
        raise LinkfitError(
            f"No space is left on the disk that holds {folder}. Earlier results are intact. "
            "Free some space, for instance with `linkfit prune`, and run again."
        ) from None


def _is_among(error: BaseException, codes: tuple[int, ...]) -> bool:
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno in codes
    # DuckDB, and sometimes Arrow, give the system's words without its number.
    worded = isinstance(error, OSError | duckdb.OperationalError | duckdb.FatalException)
    return worded and any(os.strerror(code) in str(error) for code in codes)

"""Time a function, and find its peak memory, in a process of its own."""

import multiprocessing
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

_timed = []


@dataclass(frozen=True)
class Measured:
    value: object
    seconds: float
    cpu_seconds: float
    # Of the whole process, with its imports and its data.
    peak_gb: float


@contextmanager
def timed():
    """Inside a measured function: count only this block's time, and not making the data."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    _timed.append((time.perf_counter() - wall, time.process_time() - cpu))


def isolated(function, *arguments):
    """Call a module-level function in a fresh process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, arguments).result()


def _measure(function, arguments):
    with timed():
        value = function(*arguments)
    return Measured(value, *_timed[0], _peak_bytes() / 1e9)


def _peak_bytes():
    if sys.platform == "linux":
        # getrusage would count the memory of the parent that this process was forked from.
        status = Path("/proc/self/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

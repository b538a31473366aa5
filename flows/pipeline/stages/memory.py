"""How a process that runs stages holds memory: kept during a stage, and given back after it."""

import ctypes
import gc
import sys
from functools import cache

import pyarrow as pa

# glibc's mallopt parameters. Arrays up to the second size then reuse pages, which need no zeroing.
TRIM_THRESHOLD, MMAP_THRESHOLD, TOP_PAD = -1, -3, -2
KEPT = {TRIM_THRESHOLD: 256 << 20, MMAP_THRESHOLD: 32 << 20, TOP_PAD: 64 << 20}


def reuse_freed_memory() -> None:
    if library := _glibc():
        for parameter, size in KEPT.items():
            library.mallopt(parameter, size)


def release_memory() -> None:
    """Arrow and the C library each keep what a stage has freed, which the other cannot use."""
    gc.collect(1)
    pa.default_memory_pool().release_unused()
    if library := _glibc():
        library.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "malloc_trim") else None

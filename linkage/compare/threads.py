"""Run jobs side by side. NumPy and DuckDB release the interpreter while they work."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Event
from typing import TypeVar

from linkfit.linkage.spec.settings import LinkSettings

Item = TypeVar("Item")
Result = TypeVar("Result")

# One shard's steps that take a single thread overlap with another's. More would cost memory.
SHARDS_AT_ONCE = 2
_ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def in_threads(
    settings: LinkSettings, function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(settings.threads or usable or 1)
    try:
        for result in pool.map(function, items):
            if (abandoned := _ABANDONED.get()) and abandoned.is_set():
                raise CancelledError
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def overlapping(jobs: Iterable[Callable[[], Result]]) -> Iterator[list[Callable[[], Result]]]:
    """Set the jobs of shards going, and give a function that waits for each.

    Only the main thread hears Ctrl-C, so on leaving, it tells the jobs to stop at their next step.
    """
    abandoned, pool = Event(), ThreadPoolExecutor(SHARDS_AT_ONCE)
    token = _ABANDONED.set(abandoned)
    # Threads that each catch warnings can leave one another's filters behind.
    with warnings.catch_warnings():
        try:
            yield [pool.submit(copy_context().run, job).result for job in jobs]
        finally:
            _ABANDONED.reset(token)
            abandoned.set()
            pool.shutdown(cancel_futures=True)

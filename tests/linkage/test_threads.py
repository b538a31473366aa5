import gc
import time
from concurrent.futures import CancelledError
from functools import partial
from threading import Event

import pytest

from linkfit._parsing import parsed_expression
from linkfit.linkage.compare.threads import in_threads, overlapping
from linkfit.linkage.spec.settings import LinkSettings

SETTINGS = LinkSettings(compare={"name": "name"}, threads=1)


def test_an_interrupt_stops_running_shards_at_their_next_step_and_starts_no_others():
    running, steps, ended = Event(), [], []

    def step(shard, _):
        steps.append(shard)
        running.set()
        time.sleep(0.01)

    def job(shard):
        with pytest.raises(CancelledError):
            list(in_threads(SETTINGS, partial(step, shard), range(6000)))
        ended.append(shard)

    with pytest.raises(KeyboardInterrupt), overlapping(partial(job, shard) for shard in range(9)):
        running.wait()
        raise KeyboardInterrupt
    assert set(ended) >= set(steps)
    assert {0} <= set(ended) <= {0, 1}


def test_two_shards_may_parse_expressions_at_once():
    def let_another_thread_run(*_):
        time.sleep(0.0005)

    def parse(depth):
        return (
            parse(depth - 1) if depth else [parsed_expression("a + " * 300 + "b") for _ in "abcdef"]
        )

    gc.callbacks.append(let_another_thread_run)
    try:
        with overlapping(partial(parse, depth) for depth in (0, 5)) as waits:
            assert [len(wait()) for wait in waits] == [6, 6]
    finally:
        gc.callbacks.remove(let_another_thread_run)

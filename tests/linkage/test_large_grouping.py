"""The sets of rows that must be joined together, and the batches that are made of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linkfit import InputError
from linkfit.linkage.grouping.joining import Edges
from linkfit.linkage.large_grouping import file
from linkfit.linkage.large_grouping.components import JOINED, batches, connected, parted_rows
from linkfit.linkage.large_grouping.planning import planned
from linkfit.linkage.shards.shard import Shard
from linkfit.linkage.spec.fields import fields_of
from linkfit.linkage.spec.settings import LinkSettings

ROWS = np.arange(4000)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(file, "ROWS_AT_ONCE", 400)


def edges(left, right, odds):
    return Edges(left, right, np.full(len(left), odds))


def test_pairs_that_come_in_parts_connect_what_the_whole_graph_does():
    left, right = np.random.default_rng(0).integers(len(ROWS), size=(2, 2500))
    graph = sparse.coo_array((np.ones(len(left)), (left, right)), (len(ROWS),) * 2)
    labels = connected_components(graph, directed=False)[1]
    parts = [edges(left[at::7], right[at::7], 1.0) for at in range(7)]
    found = connected(len(ROWS), [*parts, Edges.end_to_end([])])
    assert (found == pd.Series(ROWS).groupby(labels).transform("min")).all()


@pytest.mark.parametrize(("odds", "parted"), [(0.002, False), (0.5, True)])
def test_a_chain_of_the_whole_file_is_cut_at_its_weak_pairs_and_doubtful_ones_are_counted(
    odds, parted
):
    parts = [edges(ROWS[::2], ROWS[1::2], 5.0), edges(ROWS[1:-1:2], ROWS[2::2], odds)]
    batch = batches(len(ROWS), parts, 0)
    assert (batch[::2] == batch[1::2]).all()
    assert np.bincount(batch).max() < 600
    assert parted_rows(batch, parts) == parted * 2 * (batch[1:-1:2] != batch[2::2]).sum()


def test_a_person_with_more_rows_than_a_batch_stays_whole_and_keeps_their_doubtful_rows():
    parts = [edges(ROWS[1:1500], ROWS[:1499], JOINED), edges(ROWS[1500:1550], ROWS[:50], 0.01)]
    batch = batches(len(ROWS), parts, 0)
    assert len(set(batch[:1550])) == 1
    assert len(set(batch)) == 10


def test_two_ids_with_one_hash_are_refused(tmp_path):
    settings, frame = LinkSettings(compare={"name": "name"}), pd.DataFrame({"name": ["Al", "Bo"]})
    fields = fields_of(settings)
    shards = [
        Shard.of_right(frame, pd.Series(ids), np.array(ranks, np.uint64), fields, settings)
        for ids, ranks in ((["a", "b"], [1, 7]), (["c", "d"], [7, 9]))
    ]
    with pytest.raises(InputError, match=r"b.* and .*c.* have one hash"):
        planned(shards, fields, settings, 0, tmp_path)

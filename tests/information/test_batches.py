"""What an EVPI task is sent, and how long it is."""

import pickle

import numpy as np
import pytest

from nestedsp.information.batch import LazyBatch
from nestedsp.information.paths import Paths
from nestedsp.information.schedule import shrinking_size
from tests.support.evpi_reference import warehouse


@pytest.mark.parametrize("step", [1, 2])
def test_a_batch_carries_its_paths_exactly_and_no_unused_columns(step):
    _, tree = warehouse(5, [4, 5, 10])
    rng, width = np.random.default_rng(0), 200
    decisions = [np.zeros((count, width)) for count in np.diff(tree.stage_start)]
    for table in decisions:
        table[:, :10] = rng.normal(size=(len(table), 10))
        table[rng.integers(len(table), size=5), rng.integers(width, size=5)] = 1e-300
    paths = Paths(tree, np.ones(len(tree), dtype=bool))
    which = slice(7, len(paths) - 3, step)
    sent = pickle.dumps(LazyBatch(paths, which, decisions))
    values, decided = pickle.loads(sent).along(slice(2, 1000))
    assert len(sent) < 8 * width * len(values) / 4
    for leaf, own_values, own in zip(paths.leaves[which][2:], values, decided, strict=True):
        nodes = [leaf]
        while nodes[0]:
            nodes.insert(0, tree.parent[nodes[0]])
        rows = [decisions[t][node - tree.stage_start[t]] for t, node in enumerate(nodes)]
        drawn = [tree.values[t][tree.outcome[node]] for t, node in enumerate(nodes)]
        assert np.array_equal(own, np.concatenate(rows))
        assert np.array_equal(own_values, np.concatenate(drawn))


def test_remote_tasks_grow_with_the_cluster_but_a_small_job_is_still_spread():
    hour, minute = 9e10, 1.5e9
    few, many = (shrinking_size(hour, workers, remote=True) for workers in (4, 256))
    assert many(hour) > 2 * few(hour)
    assert many(1.0) > 5 * few(1.0)
    assert many(1.0) < hour / 256 / 8
    assert minute / shrinking_size(minute, 256, remote=True)(minute) >= 100

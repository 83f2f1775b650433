"""A sample of the root's children, whose optimum is a cheap and near start for them all."""

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.benders.setup import Setup
from nestedsp.problem.tree import Tree

# On three large two-stage problems these saved 25 to 70% of the passes. One child in 8 or 32 did
# about as well.
TOLERANCE = 1e-5
MOST_ITERATIONS = 60
_SHARE = 16
"""One child in so many."""
_LEAST_CHILDREN = 100
_LEAST_SIZE = 500_000
"""Rows and columns of a pass. A smaller one costs too little beside the root's own LP."""


def sample_of(setup: Setup) -> Tree | None:
    """None where it would not pay."""
    tree, levels = setup.tree, setup.problem.levels
    if len(levels) != 2 or setup.scheme[0] > 1 or not setup.problem.uses("sample-start"):
        return None
    children, size = tree.nodes(1), levels[1].members @ (levels[1].rows + levels[1].columns)
    count = (children.stop - children.start) // _SHARE
    if count < _LEAST_CHILDREN or size < _LEAST_SIZE or setup.core.integer is not None:
        return None
    # One from each slice of probability. Even steps could keep time with a factor's values.
    points = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    below = np.cumsum(tree.probability[children])
    chosen, times = np.unique(below.searchsorted(points * below[-1]), return_counts=True)
    generations: list[Ints] = [np.zeros(1, dtype=np.int64), chosen + 1]
    while tree.stages > len(generations):
        generations.append(tree.children(generations[-1]))
    kept = np.concatenate(generations)
    parent, probability = kept.searchsorted(tree.parent[kept]), tree.probability[kept]
    parent[0], probability[1 : 1 + len(chosen)] = -1, times / count
    outcomes, values = [], []
    for nodes, table in zip(generations, tree.values, strict=True):
        used, outcome = np.unique(tree.outcome[nodes], return_inverse=True)
        outcomes.append(outcome)
        values.append(table[used] if len(used) else table)
    return Tree(parent, tree.stage[kept], probability, np.concatenate(outcomes), tuple(values))

"""Where the nodes of a tree go in a picture, and which of them can be told apart there."""

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.tree import Tree

_RESOLUTION = 1200
"""Finer than the pixels of any picture's height."""


def heights(tree: Tree) -> tuple[Floats, Floats]:
    """Each node's centre and room, from 0 to 1, when all scenarios get the same room."""
    leaves = (tree.child_count == 0).astype(float)
    for stage in range(tree.stages - 1, 0, -1):
        nodes = tree.nodes(stage)
        np.add.at(leaves, tree.parent[nodes], leaves[nodes])
    before = np.cumsum(leaves) - leaves
    start = np.zeros(len(tree))
    for stage in range(1, tree.stages):
        nodes = tree.nodes(stage)
        parent = tree.parent[nodes]
        start[nodes] = start[parent] + before[nodes] - before[tree.child_start[parent]]
    return (start + leaves / 2) / leaves[0], leaves / leaves[0]


def distinguishable(tree: Tree, height: Floats, importance: Floats) -> Ints:
    """Picks the most important node of those on each spot, with the most important last."""
    spot = tree.stage.astype(np.int64) * _RESOLUTION + (height * _RESOLUTION).astype(np.int64)
    order = np.argsort(-importance, kind="stable")
    _, first = np.unique(spot[order], return_index=True)
    return order[np.sort(first)[::-1]]

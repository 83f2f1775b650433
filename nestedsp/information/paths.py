"""Which LPs an EVPI analysis needs, and how their results add up to each node's EVPI.

A path's *regret* at a node is what the solution costs along the path from that node on, less the
least that it could cost if the path were known there. Local EVPI is the expected regret.
"""

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets
from nestedsp.problem.tree import Tree


class Paths:
    """The paths from the root to each leaf, in the leaves' order, which puts neighbours together.

    Regrets lie in one array, path p's at stage t in place `offset[p] + t`.
    """

    def __init__(self, tree: Tree, bounded: Bools) -> None:
        """`bounded` marks the nodes whose value is finite."""
        self.tree = tree
        self.leaves = np.flatnonzero(tree.child_count == 0)
        self.last_stage = tree.stage[self.leaves]
        # A path counts for nothing before a branch of zero probability, and has no regret after
        # its last fork.
        first = np.where(tree.probability > 0, 0, tree.stage).astype(np.int64)
        stop = np.zeros(len(tree), dtype=np.int64)
        self._defined = bounded.copy()
        for stage in range(1, tree.stages):
            nodes = tree.nodes(stage)
            parent = tree.parent[nodes]
            first[nodes] = np.maximum(first[nodes], first[parent])
            stop[nodes] = np.where(tree.child_count[parent] > 1, stage, stop[parent])
            self._defined[nodes] &= self._defined[parent]
        self.stop = stop[self.leaves]
        self.first = np.where(self._defined[self.leaves], first[self.leaves], self.stop)
        self.first = np.minimum(self.first, self.stop)
        self.offset = offsets(self.stop)

    def __len__(self) -> int:
        return len(self.leaves)

    def expectations(self, regrets: Floats) -> Floats:
        """Each node's expected regret. The sums' order depends on the tree alone."""
        tree = self.tree
        expected = np.zeros(len(tree))
        node = self.leaves.copy()
        chance = np.ones(len(self))
        for stage in range(int(self.last_stage[-1]), -1, -1):
            begin = np.searchsorted(self.last_stage, stage)
            paths = begin + np.flatnonzero(self.stop[begin:] > stage)
            regret = regrets[self.offset[paths] + stage]
            # A chance may underflow to zero, which must not hide an unbounded path.
            terms = regret * np.where(np.isinf(regret), 1.0, chance[paths])
            nodes = tree.nodes(stage)
            expected[nodes] = np.bincount(
                node[paths] - nodes.start, terms, nodes.stop - nodes.start
            )
            chance[begin:] *= tree.probability[node[begin:]]
            node[begin:] = tree.parent[node[begin:]]
        return np.where(self._defined, expected, np.nan)

    def unbounded(self, regrets: Floats) -> Ints:
        """The leaves of the paths that have an infinite regret."""
        places = np.flatnonzero(np.isinf(regrets))
        return self.leaves[np.unique(np.searchsorted(self.offset, places, side="right") - 1)]

"""A scenario tree, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets, ranges


@dataclass(frozen=True, eq=False)
class NodeData:
    """Data as a model's process drew them. The stage's node i has `table[row[i]]`."""

    stage: int
    names: tuple[str, ...]
    table: Floats
    row: Ints


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes sorted by stage, then by parent, so siblings are neighbours. Node 0 is the root.

    A branch may end before the last stage. Node n's random values are
    `values[stage[n]][outcome[n]]`, in the order of the core's entries of that stage.
    """

    parent: Ints
    """-1 at the root."""
    stage: Ints
    probability: Floats
    """Conditional on the parent."""
    outcome: Ints
    values: tuple[Floats, ...]
    names: tuple[str, ...] | None = None
    """What the user calls each node (or its first scenario), where the input has names."""
    data: tuple[NodeData, ...] = ()
    """What the values were made from. It is only shown in results."""

    @classmethod
    def sorted_from(
        cls,
        parent: Ints,
        stage: Ints,
        probability: Floats,
        outcome: Ints,
        values: Sequence[Floats],
        names: Sequence[str] | None = None,
    ) -> tuple["Tree", Ints]:
        """The tree of nodes given in any order, and each of its nodes' place in that order."""
        order = np.argsort(stage, kind="stable")
        starts = offsets(np.bincount(stage))
        position = np.zeros(len(order), dtype=np.int64)
        for begin, end in pairwise(starts[1:]):
            nodes = order[begin:end]
            order[begin:end] = nodes = nodes[np.argsort(position[parent[nodes]], kind="stable")]
            position[nodes] = np.arange(begin, end)
        new_parent = position[parent[order]]
        new_parent[0] = -1
        new_names = None if names is None else tuple(names[node] for node in order)
        tree = cls(
            new_parent, stage[order], probability[order], outcome[order], tuple(values), new_names
        )
        return tree, order

    @classmethod
    def path(cls, values: Sequence[Floats]) -> "Tree":
        """The tree without branching that has these values, one vector a stage."""
        nodes = np.arange(len(values))
        tables = tuple(np.asarray(row, dtype=float)[None, :] for row in values)
        return cls(nodes - 1, nodes, np.ones(len(nodes)), np.zeros_like(nodes), tables)

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def stages(self) -> int:
        return len(self.values)

    @cached_property
    def stage_start(self) -> Ints:
        """Stage t has nodes `stage_start[t]:stage_start[t + 1]`."""
        return np.searchsorted(self.stage, np.arange(self.stages + 1, dtype=self.stage.dtype))

    def nodes(self, stage: int) -> slice:
        return slice(int(self.stage_start[stage]), int(self.stage_start[stage + 1]))

    @cached_property
    def child_count(self) -> Ints:
        return np.bincount(self.parent[1:], minlength=len(self))

    @cached_property
    def child_start(self) -> Ints:
        """Node n has children `child_start[n]:child_start[n + 1]`."""
        return offsets(self.child_count) + 1

    def children(self, nodes: Ints) -> Ints:
        """The children of these nodes, node by node."""
        return ranges(self.child_start[nodes], self.child_count[nodes])

    @property
    def scenarios(self) -> int:
        return len(self) - int(np.count_nonzero(self.parent[1:] != self.parent[:-1]))

    @cached_property
    def weight(self) -> Floats:
        """Unconditional probabilities."""
        weight = self.probability.astype(float)
        for stage in range(1, self.stages):
            weight[self.nodes(stage)] *= weight[self.parent[self.nodes(stage)]]
        return weight

    @cached_property
    def possible(self) -> Bools:
        """False at and below a branch of zero probability. Unlike `weight`, never underflows."""
        possible = self.probability > 0
        for stage in range(1, self.stages):
            possible[self.nodes(stage)] &= possible[self.parent[self.nodes(stage)]]
        return possible

    def ancestry(self, node: int) -> list[int]:
        """The nodes from the root to this one."""
        path = [node]
        while path[-1] > 0:
            path.append(int(self.parent[path[-1]]))
        return path[::-1]

    def subtree(self, node: int) -> tuple["Tree", Ints]:
        """The tree given that `node` is reached, with its ancestors, and its nodes' old numbers."""
        generations: list[Ints] = [np.array(self.ancestry(node))]
        below = self.children(np.array([node]))
        while len(below):
            generations.append(below)
            below = self.children(below)
        kept = np.concatenate(generations)
        parent = np.searchsorted(kept, self.parent[kept])
        parent[0] = -1
        probability = self.probability[kept]
        probability[: len(generations[0])] = 1.0
        names = None if self.names is None else tuple(self.names[old] for old in kept)
        return Tree(
            parent, self.stage[kept], probability, self.outcome[kept], self.values, names
        ), kept

    def describe(self, node: int) -> str:
        """The node as a message names it."""
        return f"node {node}" if self.names is None else f"node {node} ({self.names[node]})"

"""Finds the user's own nodes inside the subproblems of a level."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.problem.tree import Tree
from nestedsp.subproblems.levels import Level


@dataclass(frozen=True, eq=False)
class Placement:
    """Where one stage's nodes lie in the subproblems of their level."""

    stage: int
    head: Ints
    """Each node's ancestor in the level's first stage, counted within that stage."""
    counts: Ints
    """How many of the nodes each head has."""

    @property
    def position(self) -> Ints:
        """Among the nodes of the same head."""
        return np.arange(len(self.head)) - (np.cumsum(self.counts) - self.counts)[self.head]


def placements(tree: Tree, level: Level) -> Iterator[Placement]:
    heads = len(tree.parent[tree.nodes(level.first_stage)])
    head: Ints = np.arange(heads)
    for stage in range(level.first_stage, level.first_stage + len(level.lattice)):
        if stage > level.first_stage:
            head = head[tree.parent[tree.nodes(stage)] - tree.stage_start[stage - 1]]
        yield Placement(stage, head, np.bincount(head, minlength=heads))


def exits(tree: Tree, last: Placement) -> tuple[Ints, Placement]:
    """The nodes of a level's last stage that have children, and their placement as exits."""
    nodes = tree.nodes(last.stage)
    chosen = np.flatnonzero(tree.child_count[nodes])
    head = last.head[chosen]
    return chosen + nodes.start, Placement(
        last.stage, head, np.bincount(head, minlength=len(last.counts))
    )

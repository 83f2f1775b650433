"""Finds the user's rows and nodes in a proof of infeasibility, and puts them in words."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.problem.core import Core
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree
from nestedsp.subproblems.batch import Fault
from nestedsp.subproblems.cuts import BLAMED, CutStore


@dataclass(frozen=True, eq=False)
class Tracer:
    """Traces the faults of one level, which has `stages` stages and `store` below it.

    A shared cut blames nodes below just one of the nodes that share it. They are moved to the
    branch on which the cut is used, so that a conflict never joins unrelated paths.
    """

    tree: Tree
    stages: int
    store: CutStore

    def blame(self, fault: Fault, head: int) -> Ints:
        """`BLAMED` (node, row) pairs at or below `head`, whose subproblem has the fault."""
        tree, cuts = self.tree, self.store.cuts
        if not (len(fault.rows) or len(fault.cuts)):
            return most_telling(tree, np.array([[head, -1]]))
        ends = [np.array([head, head + 1])]
        while len(ends) < self.stages:
            ends.append(tree.child_start[ends[-1]])
        depth, position, row = fault.rows.T
        pairs = np.column_stack([np.array(ends)[depth, 0] + position, row]).tolist()
        exits = ends[-1][0] + np.flatnonzero(tree.child_count[slice(*ends[-1])])
        for cut, exit_ in fault.cuts[:BLAMED].tolist():
            child = tree.child_start[exits[exit_]] + cuts.child[cut]
            pairs += [[self._moved(node, child), row] for node, row in cuts.blame[cut].tolist()]
        return most_telling(tree, np.array(pairs or [[-1, -1]]))

    def _moved(self, node: int, head: int) -> int:
        """The node that lies below `head` as `node` lies below its own ancestor; -1 if none."""
        tree = self.tree
        if node < 0:
            return -1
        for step in tree.ancestry(node)[tree.stage[head] + 1 :]:
            birth = step - tree.child_start[tree.parent[step]]
            if birth >= tree.child_count[head]:
                return -1
            head = tree.child_start[head] + birth
        return int(head)


def most_telling(tree: Tree, pairs: Ints) -> Ints:
    """`BLAMED` of these (node, row) pairs, deepest first and padded with -1.

    The path to the deepest node goes before other branches, and its ends before its middle.
    """
    pairs = np.unique(pairs[pairs[:, 0] >= 0], axis=0)[::-1]
    on_path = np.isin(pairs[:, 0], tree.ancestry(int(pairs[:, 0].max(initial=0))))
    path = pairs[on_path]
    if len(path) > BLAMED:
        path = np.vstack([path[: BLAMED - 2], path[-2:]])
    return np.vstack([path, pairs[~on_path], np.full((BLAMED, 2), -1)])[:BLAMED]


def explain_infeasible(core: Core, tree: Tree, blame: Ints) -> str:
    """The message for (node, row within its stage) pairs. A row of -1 means crossed bounds."""
    rows_at: dict[int, list[str]] = {}
    for node, row in blame[blame[:, 0] >= 0].tolist():
        if row < 0:
            return _crossed_bounds(core, tree, node)
        name = core.row_names[core.row_start[tree.stage[node]] + row]
        if name not in rows_at.setdefault(node, []):
            rows_at[node].append(name)
    places = [
        f"{'rows' if len(names) > 1 else 'row'} {', '.join(names)} at {_place(core, tree, node)}"
        for node, names in rows_at.items()
    ]
    text = "no decisions meet all constraints"
    return f"{text}; the conflict involves {'; '.join(places)}" if places else text


def _place(core: Core, tree: Tree, node: int) -> str:
    return f"{tree.describe(node)} in {core.stage_names[tree.stage[node]]}"


def _crossed_bounds(core: Core, tree: Tree, head: int) -> str:
    nodes = tree.subtree(head)[1]
    for stage in range(int(tree.stage[head]), tree.stages):
        own = nodes[tree.stage[nodes] == stage]
        lower, upper = StageData(core, stage).column_bounds(tree.values[stage][tree.outcome[own]])
        for node, column in np.argwhere(lower > upper)[:1]:
            name = core.column_names[core.column_start[stage] + column]
            place = _place(core, tree, own[node])
            return f"the lower bound of {name} is above its upper bound at {place}"
    return f"a bound or right-hand side cannot be met at or below {_place(core, tree, head)}"

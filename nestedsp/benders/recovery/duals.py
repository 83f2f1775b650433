"""The duals of the whole problem.

A node's own last duals will not do: where they are not unique, they need not be the ones that its
parent's duals assume. The multipliers on a parent's cuts put a price on the state for each group of
children. Solving the group with the state free at that price gives duals that agree with the
parent's, and that are optimal, because the group's cuts imply every cut that it ever gave.
"""

import numpy as np

from nestedsp.arrays import Floats, Ints, offsets, ranges
from nestedsp.benders.passes import Passes
from nestedsp.benders.recovery.priced import GroupDuals, Priced, solve_priced
from nestedsp.context import Context
from nestedsp.execution.contract import Task
from nestedsp.problem.merged import MergedStage
from nestedsp.problem.scaling import Scaled

_BATCH = 16
"""Batches ignore the executor, since a group's duals can depend on the group solved before it."""
_DIGITS = 12
"""Prices that agree this far differ by less than a proof counts as rounding."""


def recover_duals(scaled: Scaled, passes: Passes, context: Context) -> list[Floats]:
    """The extensive form's duals in the user's units: for each stage, a row a node."""
    core, tree = scaled.core, scaled.tree
    duals = [np.zeros((0, height)) for height in np.diff(core.row_start)]
    unit = scaled.objective * (-1.0 if core.maximize else 1.0)
    edges: Ints = np.zeros(1, dtype=np.int64)
    above: Floats = np.ones(1)
    for stage, merged in enumerate(merged_duals(scaled, passes, context)):
        place, factor = merged.target[edges], above * merged.factor[edges]
        duals[stage] = merged.duals[place] * factor[:, None] * (unit / scaled.row[core.rows(stage)])
        duals[stage] += 0.0
        counts = tree.child_count[merged.node]
        edges, above = ranges(offsets(counts)[place], counts[place]), factor.repeat(counts[place])
    return duals


def merged_duals(scaled: Scaled, passes: Passes, context: Context) -> list[MergedStage]:
    """The scaled duals. Groups with the same data and price are solved once, and merged."""
    tree, dispatcher = scaled.tree, passes.dispatcher
    root: Ints = np.zeros(1, dtype=np.int64)
    groups, nodes = [Priced(root, np.ones(1), np.zeros(0))], root
    target, factor = root, np.ones(1)
    merged = []
    for index in range(len(passes.levels)):
        size = max(len(groups) // _BATCH, _BATCH)
        shared = (dispatcher.problem, dispatcher.stores[index])
        tasks = [
            Task(solve_priced, (index, groups[at : at + size]), shared)
            for at in range(0, len(groups), size)
        ]
        solved = [group for _, part in sorted(context.map(tasks)) for group in part]
        for depth in range(max(len(found.rows) for found in solved)):
            if depth:
                nodes = tree.children(nodes)
                target, factor = np.arange(len(nodes)), np.ones(len(nodes))
            rows = np.concatenate(
                [found.rows[depth] for found in solved if depth < len(found.rows)]
            )
            if len(nodes):
                merged.append(MergedStage(nodes, rows, target, factor))
        parents = nodes[tree.child_count[nodes] > 0]
        if not len(parents):
            break
        below = _NextLevel(passes, index)
        exits = ((found, exit_) for found in solved for exit_ in range(len(found.exit_node)))
        for (found, exit_), first_child in zip(exits, tree.child_start[parents], strict=True):
            below.add(found, exit_, int(first_child))
        groups = below.groups
        nodes, target = np.concatenate(below.nodes), np.concatenate(below.target)
        factor = np.concatenate(below.factor)
    return merged


class _NextLevel:
    """Collects the groups that a level's exits price, each distinct one once."""

    def __init__(self, passes: Passes, index: int) -> None:
        self._passes, self._index = passes, index
        self.groups: list[Priced] = []
        self.nodes: list[Ints] = []
        self.target: list[Ints] = []
        self.factor: list[Floats] = []
        self._first: dict[tuple[int, int, bool, bytes], int] = {}
        self._count = 0

    def add(self, found: GroupDuals, exit_: int, first_child: int) -> None:
        head, node = self._passes.levels[self._index + 1].head, int(found.exit_node[exit_])
        edges = slice(head.edge_start[node], head.edge_start[node + 1])
        labels = np.maximum(self._passes.separators[self._index].edge_group[edges], 0)
        own = found.cut_exit == exit_
        cuts = self._passes.stores[self._index].cuts[found.cut[own]]
        prices = np.zeros((labels.max() + 1, cuts.gradient.shape[1]))
        group_of_cut = np.where(cuts.group >= 0, cuts.group, labels[cuts.child])
        np.add.at(prices, group_of_cut, found.multiplier[own, None] * cuts.gradient)
        order, starts = np.argsort(labels, kind="stable"), offsets(np.bincount(labels))
        target, factor = np.empty(len(labels), dtype=np.int64), np.empty(len(labels))
        for group, price in enumerate(prices):
            members = order[starts[group] : starts[group + 1]]
            weights = found.exit_weight[exit_] * head.edge_probability[edges][members]
            total = float(weights.sum())
            unit = total or 1.0
            digits, power = np.frexp(price / unit)
            key = (node, group, total > 0, np.ldexp(digits.round(_DIGITS), power).tobytes())
            if key not in self._first:
                self._first[key], self._count = self._count, self._count + len(members)
                self.nodes.append(first_child + members)
                self.groups.append(
                    Priced(head.edge_outcome[edges][members], weights / unit, price / unit)
                )
            target[members], factor[members] = self._first[key] + np.arange(len(members)), unit
        self.target.append(target)
        self.factor.append(factor)

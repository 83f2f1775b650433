"""The duals of the whole problem.

A node's own last duals will not do: where they are not unique, they need not be the ones that its
parent's duals assume. The multipliers on a parent's cuts put a price on the state for each group of
children. Solving the group with the state free at that price gives duals that agree with the
parent's, and that are optimal, because the group's cuts imply every cut that it ever gave.
"""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, Ints, offsets, ranges
from nestedsp.benders.passes import Passes
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.lp.contract import LinearProgram, LpSettings, LpStatus, SparseRows
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.merged import MergedStage
from nestedsp.problem.scaling import Scaled
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.template import Template, build_template
from nestedsp.subproblems.worker.cut_rows import CutRows

_SETTINGS = LpSettings(tolerance=1e-9)
_BATCH = 16
"""Batches ignore the executor, since a group's duals can depend on the group solved before it."""
_NEAR = 2
"""Cuts for each future cost that an LP starts with, or gains in one round."""
_DIGITS = 12
"""Prices that agree this far differ by less than a proof counts as rounding."""


@dataclass(frozen=True, eq=False)
class Priced:
    """A group of siblings, their weights, and the price of their state."""

    outcomes: Ints
    weights: Floats
    price: Floats


@dataclass(frozen=True, eq=False)
class GroupDuals:
    rows: list[Floats]
    """For each depth, a row a node."""
    exit_node: Ints
    exit_weight: Floats
    cut: Ints
    cut_exit: Ints
    multiplier: Floats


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


def solve_priced(
    cache: Cache,
    work: tuple[int, list[Priced]],
    shared: Shared[Decomposition],
    store: Shared[CutStore],
) -> list[GroupDuals]:
    problem, (index, groups) = shared.value, work
    lp = ReliableLp(problem.backend)
    lp.settings = _SETTINGS
    near: dict[bytes, Ints] = {}
    return [_solve_group(problem, index, group, store.value, lp, near) for group in groups]


def _solve_group(
    problem: Decomposition,
    index: int,
    group: Priced,
    store: CutStore,
    lp: ReliableLp,
    near: dict[bytes, Ints],
) -> GroupDuals:
    """`near` has the cuts that came nearest to binding in the last group with the same exits."""
    level = problem.levels[index]
    # Weights of about 1 keep a large group's costs above the solver's tolerance.
    size = len(group.outcomes)
    template = build_template(
        problem.stages, level, group.outcomes, group.weights * size, reduce=False
    )
    cuts = CutRows(template, store)
    program = _with_free_state(template, cuts, group.price * size)
    what = f"the duals below node {level.head.tree_node[group.outcomes[0]]}"
    held = near.get(key := template.exit_node.tobytes(), np.arange(len(cuts)))
    lp.load(program.with_rows(cuts.lower[held], cuts.lower[held] + np.inf, cuts.rows.take(held)))
    while (status := lp.solve(lambda: what)) is not LpStatus.INFEASIBLE and len(held) < len(cuts):
        missing = np.setdiff1d(np.arange(len(cuts)), held)
        if status is LpStatus.OPTIMAL:
            violation = cuts.violation(lp.solver.primal())
            missing = missing[violation[missing] > _SETTINGS.tolerance]
            missing = cuts.best(missing, violation[missing], _NEAR)
        if not len(missing):
            break
        held = np.concatenate([held, missing])
        lp.add_rows(cuts.lower[missing], cuts.rows.take(missing))
    if status is LpStatus.UNBOUNDED:
        # The price lies on the edge of what is dual feasible, and rounding has pushed it over.
        state = np.arange(len(program.cost) - len(group.price), len(program.cost))
        lp.set_column_bounds(state, np.full(len(state), -1e7), np.full(len(state), 1e7))
        status = lp.solve(lambda: what)
    if status is not LpStatus.OPTIMAL:
        raise lp.failure(what)
    if len(cuts):
        near[key] = cuts.best(np.arange(len(cuts)), cuts.violation(lp.solver.primal()), _NEAR)
    duals, starts = lp.solver.duals() / size, template.shape.layout.row_start
    rows = [
        duals[begin:end].reshape(len(generation.outcome), data.height)
        for begin, end, generation, data in zip(
            starts,
            starts[1:],
            template.generations,
            problem.stages[level.first_stage :],
            strict=False,
        )
    ]
    multipliers = duals[len(template.lp.row_lower) :]
    active = np.flatnonzero(multipliers)
    weight = template.exit_weight / size
    return GroupDuals(
        rows, template.exit_node, weight, *cuts.cut_and_exit(held[active]), multipliers[active]
    )


def _with_free_state(template: Template, cuts: CutRows, price: Floats) -> LinearProgram:
    lp = template.lp.with_columns(cuts.future_cost)
    coupling, matrix = template.coupling, lp.matrix
    row = np.concatenate([matrix.row_of_each_value(), coupling.row])
    order = np.argsort(row, kind="stable")
    joined = SparseRows(
        offsets(np.bincount(row, minlength=len(lp.row_lower))),
        np.concatenate([matrix.columns, len(lp.cost) + coupling.column])[order],
        np.concatenate([matrix.values, coupling.value])[order],
    )
    return replace(lp.with_columns(-price), matrix=joined)

"""The duals of the whole problem.

A node's own last duals will not do: where they are not unique, they need not be the ones that its
parent's duals assume. The multipliers on a parent's cuts put a price on the state for each group of
children. Solving the group with the state free at that price gives duals that agree with the
parent's, and that are optimal, because the group's cuts imply every cut that it ever gave.
"""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.benders.passes import Passes
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.lp.contract import LinearProgram, LpSettings, LpStatus, SparseRows
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.scaling import Scaled
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.template import Template, build_template
from nestedsp.subproblems.worker.cut_rows import CutRows

_SETTINGS = LpSettings(tolerance=1e-8, presolve=True)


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


@dataclass(frozen=True, eq=False)
class _Use:
    """The nodes that a `Priced` stands for, and what turns its duals into theirs."""

    priced: int
    heads: Ints
    factor: float


def recover_duals(scaled: Scaled, passes: Passes, context: Context) -> list[Floats]:
    core, tree, dispatcher = scaled.core, scaled.tree, passes.dispatcher
    duals = [
        np.zeros(shape)
        for shape in zip(np.diff(tree.stage_start), np.diff(core.row_start), strict=True)
    ]
    root = np.zeros(1, dtype=np.int64)
    groups, uses = [Priced(root, np.ones(1), np.zeros(0))], [_Use(0, root, 1.0)]
    for index, level in enumerate(passes.levels):
        size = max(len(groups) // (8 * context.executor.workers), 1)
        shared = (dispatcher.problem, dispatcher.stores[index])
        tasks = [
            Task(solve_priced, (index, groups[at : at + size]), shared)
            for at in range(0, len(groups), size)
        ]
        solved = [group for _, part in sorted(context.map(tasks)) for group in part]
        below = _NextLevel(passes, index)
        for use in uses:
            nodes, found = use.heads, solved[use.priced]
            for stage, rows in enumerate(found.rows, start=level.first_stage):
                nodes = tree.children(nodes) if stage > level.first_stage else nodes
                duals[stage][nodes - tree.stage_start[stage]] = use.factor * rows
            for exit_, node in enumerate(nodes[tree.child_count[nodes] > 0]):
                below.add(found, exit_, int(tree.child_start[node]), use.factor)
        groups, uses = below.groups, below.uses
    unit = scaled.objective * (-1.0 if core.maximize else 1.0)
    return [rows * unit / scaled.row[core.rows(stage)] + 0.0 for stage, rows in enumerate(duals)]


class _NextLevel:
    """Collects the groups that a level's exits price, each distinct one once."""

    def __init__(self, passes: Passes, index: int) -> None:
        self._passes, self._index = passes, index
        self.groups: list[Priced] = []
        self.uses: list[_Use] = []
        self._known: dict[tuple[int, int, bool, bytes], int] = {}

    def add(self, found: GroupDuals, exit_: int, first_child: int, factor: float) -> None:
        head, node = self._passes.levels[self._index + 1].head, int(found.exit_node[exit_])
        edges = slice(head.edge_start[node], head.edge_start[node + 1])
        labels = np.maximum(self._passes.separators[self._index].edge_group[edges], 0)
        own = found.cut_exit == exit_
        cuts = self._passes.stores[self._index].cuts[found.cut[own]]
        prices = np.zeros((labels.max() + 1, cuts.gradient.shape[1]))
        group_of_cut = np.where(cuts.group >= 0, cuts.group, labels[cuts.child])
        np.add.at(prices, group_of_cut, found.multiplier[own, None] * cuts.gradient)
        order, starts = np.argsort(labels, kind="stable"), offsets(np.bincount(labels))
        for group, price in enumerate(prices):
            members = order[starts[group] : starts[group + 1]]
            weights = found.exit_weight[exit_] * head.edge_probability[edges][members]
            total = float(weights.sum())
            unit = total or 1.0
            key = (node, group, total > 0, np.round(price / unit, 11).tobytes())
            if key not in self._known:
                self._known[key] = len(self.groups)
                self.groups.append(
                    Priced(head.edge_outcome[edges][members], weights / unit, price / unit)
                )
            self.uses.append(_Use(self._known[key], first_child + members, factor * unit))


def solve_priced(
    cache: Cache,
    work: tuple[int, list[Priced]],
    shared: Shared[Decomposition],
    store: Shared[CutStore],
) -> list[GroupDuals]:
    problem, (index, groups) = shared.value, work
    lp = ReliableLp(problem.backend)
    lp.settings = _SETTINGS
    return [_solve_group(problem, index, group, store.value, lp) for group in groups]


def _solve_group(
    problem: Decomposition, index: int, group: Priced, store: CutStore, lp: ReliableLp
) -> GroupDuals:
    level = problem.levels[index]
    # Weights of about 1 keep a large group's costs above the solver's tolerance.
    size = len(group.outcomes)
    template = build_template(
        problem.stages, level, group.outcomes, group.weights * size, reduce=False
    )
    cuts = CutRows(template, store)
    program = _with_free_state(template, cuts, group.price * size)
    what = f"the duals below node {level.head.tree_node[group.outcomes[0]]}"
    lp.load(program)
    status = lp.solve(lambda: what)
    if status is LpStatus.UNBOUNDED:
        # The price lies on the edge of what is dual feasible, and rounding has pushed it over.
        state = np.arange(len(program.cost) - len(group.price), len(program.cost))
        lp.set_column_bounds(state, np.full(len(state), -1e7), np.full(len(state), 1e7))
        status = lp.solve(lambda: what)
    if status is not LpStatus.OPTIMAL:
        raise lp.failure(what)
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
        rows, template.exit_node, weight, *cuts.cut_and_exit(active), multipliers[active]
    )


def _with_free_state(template: Template, cuts: CutRows, price: Floats) -> LinearProgram:
    lp = template.lp.with_columns(cuts.future_cost).with_rows(
        cuts.lower, cuts.lower + np.inf, cuts.rows
    )
    coupling, matrix = template.coupling, lp.matrix
    row = np.concatenate([matrix.row_of_each_value(), coupling.row])
    order = np.argsort(row, kind="stable")
    joined = SparseRows(
        offsets(np.bincount(row, minlength=len(lp.row_lower))),
        np.concatenate([matrix.columns, len(lp.cost) + coupling.column])[order],
        np.concatenate([matrix.values, coupling.value])[order],
    )
    return replace(lp.with_columns(-price), matrix=joined)

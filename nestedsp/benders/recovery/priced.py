"""The task that solves groups of siblings with their state free, at a price."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats, Ints, offsets
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp import simplex
from nestedsp.lp.contract import LinearProgram, LpSettings, LpStatus, SparseRows
from nestedsp.lp.reliable import ReliableLp
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.levels import Decomposition
from nestedsp.subproblems.template import build_template
from nestedsp.subproblems.worker.cut_rows import CutRows

_SETTINGS = LpSettings(tolerance=1e-9)
_NEAR = 2
"""Cuts for each future cost that an LP starts with, or gains in one round."""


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
    keys = [group.outcomes.tobytes() + group.weights.tobytes() for group in groups]
    found: dict[int, GroupDuals] = {}
    last, siblings = None, None
    for at in sorted(range(len(groups)), key=keys.__getitem__):
        if siblings is None or keys[at] != last:
            last, siblings = keys[at], _Siblings(problem, index, groups[at], store.value)
        found[at] = siblings.solve(groups[at].price, lp, near)
    return [found[at] for at in range(len(groups))]


class _Siblings:
    """The LP of a group, for any price. Its columns are the group's own, then the state."""

    def __init__(self, problem: Decomposition, index: int, group: Priced, store: CutStore) -> None:
        self._problem, self._index, self._store = problem, index, store
        self._level = level = problem.levels[index]
        self._what = f"the duals below node {level.head.tree_node[group.outcomes[0]]}"
        # Weights of about 1 keep a large group's costs above the solver's tolerance.
        self._size = len(group.outcomes)
        self._template = build_template(
            problem.stages, level, group.outcomes, group.weights * self._size, reduce=False
        )
        self._cuts = CutRows(self._template, store)

    def solve(self, price: Floats, lp: ReliableLp, near: dict[bytes, Ints]) -> GroupDuals:
        """`near` has the cuts that came nearest to binding in the last group with these exits."""
        template, cost = self._template, -price * self._size
        duals, held, multipliers = self._by_simplex(cost) or self._by_backend(cost, lp, near)
        starts, stages = template.shape.layout.row_start, self._problem.stages
        parts = starts, starts[1:], template.generations, stages[self._level.first_stage :]
        rows = [
            duals[begin:end].reshape(len(generation.outcome), data.height) / self._size
            for begin, end, generation, data in zip(*parts, strict=False)
        ]
        active = np.flatnonzero(multipliers)
        return GroupDuals(
            rows,
            template.exit_node,
            template.exit_weight / self._size,
            *self._cuts.cut_and_exit(held[active]),
            multipliers[active] / self._size,
        )

    @cached_property
    def _simplex(self) -> simplex.Simplex | None:
        template, width = self._template, len(self._level.state)
        suits = self._problem.is_compiled(self._index) and self._problem.uses("batching")
        if not (suits and simplex.serves(len(template.lp.row_lower))):
            return None
        state = len(template.lp.cost) + np.arange(width)
        prices = simplex.Varying(np.full(width, simplex.Target.COST), state)
        exits = template.exit_columns if len(template.exit_node) else None
        program = self._with_free_state(template.lp, np.zeros(width))
        solver = simplex.Simplex(program, None, prices, exits, self._cuts.future_cost)
        self._cuts.add_to(solver, self._store, 0)
        return solver

    def _by_simplex(self, cost: Floats) -> tuple[Floats, Ints, Floats] | None:
        """The rows' duals, some cuts, and their multipliers."""
        if self._simplex is None:
            return None
        only = np.zeros(1, dtype=np.int64)
        jobs = simplex.Jobs(np.zeros((1, 0)), only, cost[None], only)
        found = self._simplex.solve(jobs, _SETTINGS.tolerance, duals=True, bunching=False)
        return (found.duals[0], *self._simplex.cut_duals()) if found.solved[0] else None

    def _by_backend(
        self, cost: Floats, lp: ReliableLp, near: dict[bytes, Ints]
    ) -> tuple[Floats, Ints, Floats]:
        template, cuts = self._template, self._cuts
        program = self._with_free_state(template.lp.with_columns(cuts.future_cost), cost)
        held = near.get(key := template.exit_node.tobytes(), np.arange(len(cuts)))
        lower = cuts.lower[held]
        lp.load(program.with_rows(lower, lower + np.inf, cuts.rows.take(held)))
        while (status := lp.solve(lambda: self._what)) is not LpStatus.INFEASIBLE:
            missing = np.setdiff1d(np.arange(len(cuts)), held)
            if status is LpStatus.OPTIMAL and len(missing):
                violation = cuts.violation(lp.solver.primal())
                missing = missing[violation[missing] > _SETTINGS.tolerance]
                missing = cuts.best(missing, violation[missing], _NEAR)
            if not len(missing):
                break
            held = np.concatenate([held, missing])
            lp.add_rows(cuts.lower[missing], cuts.rows.take(missing))
        if status is LpStatus.UNBOUNDED:
            # The price lies on the edge of what is dual feasible, and rounding has pushed it over.
            state = np.arange(len(program.cost) - len(cost), len(program.cost))
            lp.set_column_bounds(state, np.full(len(state), -1e7), np.full(len(state), 1e7))
            status = lp.solve(lambda: self._what)
        if status is not LpStatus.OPTIMAL:
            raise lp.failure(self._what)
        if len(cuts):
            near[key] = cuts.best(np.arange(len(cuts)), cuts.violation(lp.solver.primal()), _NEAR)
        duals, multipliers = np.split(lp.solver.duals(), [len(template.lp.row_lower)])
        return duals, held, multipliers

    def _with_free_state(self, lp: LinearProgram, cost: Floats) -> LinearProgram:
        coupling, matrix = self._template.coupling, lp.matrix
        row = np.concatenate([matrix.row_of_each_value(), coupling.row])
        order = np.argsort(row, kind="stable")
        joined = SparseRows(
            offsets(np.bincount(row, minlength=len(lp.row_lower))),
            np.concatenate([matrix.columns, len(lp.cost) + coupling.column])[order],
            np.concatenate([matrix.values, coupling.value])[order],
        )
        return replace(lp.with_columns(cost), matrix=joined)

"""Nested risk within one LP: a column for each node's value, and rows that define it.

CVaR and the worst case are written out in full (Rockafellar and Uryasev 2000): the value of some
children is the least, over a *threshold*, of the threshold plus a price on their excess over it.
Any other measure is known only by its weights, each set of which gives a row when it is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints, offsets, run_starts
from nestedsp.lp.contract import LinearProgram, LpStatus, SparseRows
from nestedsp.lp.refinement import Solution, refine
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.assemble import Slab
from nestedsp.problem.stages import StageData
from nestedsp.risk.nested import NestedRisk, tail_and_weight

AddRows: TypeAlias = Callable[[Floats, SparseRows], None]
"""Takes the lower ends of new rows, and the rows."""

_BOXES = (1e4, 1e7, 1e10)
"""For an unbounded LP. Scaled values are near 16, and the last box can still be solved."""
_NOISE = 2e-12
"""An LP solver drops smaller weights, and its duals must be those of the rows as they stand."""


class Valuation:
    """Turns an LP over `slabs`, which have one head, into one that minimises the head's value.

    The LP's columns start with the slabs' own. Its other columns must cost nothing.
    """

    def __init__(
        self,
        lp: LinearProgram,
        stages: Sequence[StageData],
        first_stage: int,
        slabs: Sequence[Slab],
        risk: NestedRisk,
    ) -> None:
        self._risk, self.lp = risk, lp
        self._by_weights: list[tuple[int, Ints, Floats, Ints, Ints]] = []
        """For each stage whose rows come when needed: it, the children's value columns, their
        probabilities, where each family starts, and the families' thresholds."""
        self._first_stage = first_stage
        self._nodes: list[tuple[Floats, Floats, Floats, Ints]] = []
        """For each slab: its nodes' costs, constants, probabilities and parents."""
        value = [self._new_columns(len(slab.weight)) for slab in slabs]
        starts = offsets(np.array([len(slab.weight) for slab in slabs])) + len(lp.row_lower)
        self.last_rows = np.arange(*starts[-2:])
        """The rows `value - cost - future = constant` of the last slab's nodes."""
        terms, excesses, first_column = [], [], 0
        for depth, (data, slab) in enumerate(zip(stages[first_stage:], slabs, strict=False)):
            row, possible = np.arange(*starts[depth : depth + 2]), slab.weight > 0
            cost = data.cost(slab.values) * possible[:, None]
            reached = slabs[depth - 1].weight[slab.parent] if depth else slab.weight
            chance = slab.weight / np.where(possible, reached, 1.0)
            self._nodes.append((cost, data.constant(slab.values) * possible, chance, slab.parent))
            own, first_column = first_column + np.arange(cost.size), first_column + cost.size
            terms.append((row, value[depth], np.ones(len(row))))
            terms.append((row.repeat(data.width), own, -cost.ravel()))
            if not (depth and possible.any()):
                continue
            parent, child, chance = slab.parent[possible], value[depth][possible], chance[possible]
            above, form = starts[depth - 1] + parent, tail_and_weight(risk.at(first_stage + depth))
            tail, weight = form or (0.0, 1.0)
            terms.append((above, child, (weight - 1) * chance))
            if not weight:
                continue
            start = np.append(run_starts(parent), len(parent))
            threshold = self._new_columns(len(start) - 1)
            terms.append((above[start[:-1]], threshold, np.full(len(threshold), -weight)))
            if form is None:
                self._by_weights.append((first_stage + depth, child, chance, start, threshold))
                continue
            excess = self._new_columns(len(child), least=0.0)
            # No child can weigh more than 1, which keeps the price of a thin tail moderate.
            terms.append((above, excess, -weight * chance / np.maximum(tail, chance)))
            excesses.append(np.column_stack([excess, threshold.repeat(np.diff(start)), child]))
        row, column, entry = map(np.concatenate, zip(*terms, strict=True))
        constant = np.concatenate([constants for _, constants, _, _ in self._nodes])
        self.lp = self.lp.with_rows(
            constant, constant, _rows(row - starts[0], column, entry, len(constant))
        )
        for table in excesses:
            row, entry = np.arange(len(table)).repeat(3), np.tile([1.0, 1.0, -1.0], len(table))
            self._append(np.zeros(len(table)), _rows(row, table.ravel(), entry, len(table)))
        self._add_failing(np.zeros(len(self.lp.cost)), -np.inf, self._append)
        self.lp = replace(self.lp, cost=(np.arange(len(self.lp.cost)) == value[0][0]).astype(float))

    def _new_columns(self, count: int, least: float = -np.inf) -> Ints:
        columns = len(self.lp.cost) + np.arange(count)
        self.lp = self.lp.with_columns(np.zeros(count))
        self.lp.lower[columns] = least
        return columns

    def _append(self, lower: Floats, rows: SparseRows) -> None:
        self.lp = self.lp.with_rows(lower, np.full(len(lower), np.inf), rows)

    def solve(self, lp: ReliableLp, solve: Callable[[], LpStatus], add: AddRows) -> LpStatus:
        """Calls `solve` on `lp`, which holds this LP, and `add`, until no row is missing."""
        status, last = solve(), None
        while self._by_weights and status is not LpStatus.INFEASIBLE:
            found = [lp.solver.primal()] if status is LpStatus.OPTIMAL else _far_points(lp, solve)
            # The solver may count a row as met that fails here by a little.
            fresh = [x for x in found if last is None or not np.array_equal(x, last)]
            if not any(self._add_failing(x, lp.settings.tolerance, add) for x in fresh):
                return status
            status, last = solve(), fresh[-1]
        return status

    def refine(
        self, lp: ReliableLp, solve: Callable[[], LpStatus], slack: Callable[[float], float]
    ) -> Solution:
        """As `lp.refinement.refine`, but the cost is the decisions' true value under the measure.

        Refinement may move to where rows are missing. Then the first decisions are kept.
        """
        first, unit = np.clip(lp.solver.primal(), lp.lp.lower, lp.lp.upper), float(lp.lp.cost.max())
        found = refine(lp.lp, lp, solve, slack)
        primal, cost = found.primal, max(unit * self._value(found.primal), found.cost)
        if cost - found.bound > slack(cost) and (other := unit * self._value(first)) < cost:
            primal, cost = first, max(other, found.cost)
        return Solution(primal, found.duals, cost, found.bound, cost - found.bound <= slack(cost))

    def _value(self, x: Floats) -> float:
        end, future = sum(cost.size for cost, *_ in self._nodes), np.zeros(1)
        for depth, (cost, constant, chance, parent) in reversed(list(enumerate(self._nodes))):
            own, end = x[end - cost.size : end].reshape(cost.shape), end - cost.size
            value = (cost * own).sum(axis=1) + constant + future
            if depth:
                stage, parents = self._first_stage + depth, len(self._nodes[depth - 1][0])
                future = self._risk.futures(stage, value, chance, parent, parents)
        return float(value[0])

    def _add_failing(self, x: Floats, tolerance: float, add: AddRows) -> bool:
        """Adds the rows `threshold - weights·values >= -penalty` that x breaks. False if none."""
        found = []
        for stage, child, chance, start, threshold in self._by_weights:
            weights, penalty = self._risk.weigh(stage, x[child], chance, start)
            value = np.add.reduceat(weights * x[child], start[:-1]) - penalty
            failing = np.flatnonzero(value - x[threshold] > tolerance * (2 + 1e-4 * np.abs(value)))
            family = np.arange(len(threshold))
            row = np.append(family, family.repeat(np.diff(start)))
            entry = np.append(np.ones(len(family)), -weights * (weights > _NOISE))
            rows = _rows(row, np.append(threshold, child), entry, len(family))
            found += [(-penalty[failing], rows.take(failing))] if len(failing) else []
        for lower, rows in found:
            add(lower, rows)
        return bool(found)


def _far_points(lp: ReliableLp, solve: Callable[[], LpStatus]) -> list[Floats]:
    """An unbounded LP's solutions within ever larger boxes, which show the rows that it lacks."""
    columns, lower, upper = np.arange(len(lp.lp.cost)), lp.lp.lower.copy(), lp.lp.upper.copy()
    middle, points = np.clip(0.0, lower, upper), []
    for reach in _BOXES:
        box = np.maximum(lower, middle - reach), np.minimum(upper, middle + reach)
        lp.set_column_bounds(columns, *box)
        if solve() is LpStatus.OPTIMAL:
            points.append(lp.solver.primal())
    lp.set_column_bounds(columns, lower, upper)
    return points


def _rows(row: Ints, column: Ints, entry: Floats, count: int) -> SparseRows:
    matrix = csr_array((entry, (row, column)), (count, int(column.max()) + 1))
    return SparseRows(matrix.indptr, matrix.indices, matrix.data).without_zeros()

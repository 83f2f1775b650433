"""The extensive form, built coefficient by coefficient with none of the solver's code."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from nestedsp.problem.core import Kind


@dataclass
class Reference:
    """In the user's sense. Columns and rows run node by node."""

    cost: np.ndarray
    constant: float
    lower: np.ndarray
    upper: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    sign: int
    status: str = ""
    objective: float | None = None
    integer: np.ndarray | None = None

    def infeasibility(self, primal):
        x = np.concatenate([stage.ravel() for stage in primal])
        activity = self.matrix @ x
        ends = [
            self.lower - x,
            x - self.upper,
            self.row_lower - activity,
            activity - self.row_upper,
        ]
        return np.concatenate(ends).max(initial=0.0)

    def value(self, primal):
        return self.cost @ np.concatenate([stage.ravel() for stage in primal]) + self.constant

    def dual_value(self, duals):
        """The dual objective, and the largest price that points at an infinite bound."""
        rows = self.sign * np.concatenate([stage.ravel() for stage in duals])
        price = np.concatenate([rows, self.sign * self.cost - rows @ self.matrix])
        lower = np.concatenate([self.row_lower, self.lower])
        end = np.where(price > 0, lower, np.concatenate([self.row_upper, self.upper]))
        finite = np.isfinite(end)
        value = self.sign * (price[finite] @ end[finite]) + self.constant
        return value, np.abs(price[~finite]).max(initial=0.0)


def extensive(problem):
    """Built and solved: see `status` and `objective`."""
    form = build(problem.core, problem.tree())
    found = _solve(form, form.sign * form.cost)
    if found.status == 0:
        form.status, form.objective = "optimal", form.sign * found.fun + form.constant
    else:
        form.status = "unbounded" if _solve(form, 0 * form.cost).status == 0 else "infeasible"
    return form


def _solve(form, cost):
    rows = (
        [LinearConstraint(form.matrix, form.row_lower, form.row_upper)] if len(form.matrix) else []
    )
    whole = (
        None if form.integer is None else np.pad(form.integer, (0, len(cost) - len(form.integer)))
    )
    bounds, exact = Bounds(form.lower, form.upper), {"mip_rel_gap": 0}
    return milp(cost, constraints=rows, bounds=bounds, integrality=whole, options=exact)


def build(core, tree):
    first_column = np.concatenate([[0], np.cumsum(np.diff(core.column_start)[tree.stage])])
    cost, lower, upper, rows, row_lower, row_upper = [], [], [], [], [], []
    constant, dense = core.constant, core.matrix.toarray()
    for node in range(len(tree)):
        stage, path = tree.stage[node], tree.ancestry(node)
        weight = np.prod(tree.probability[path])
        data = _node_data(core, dense, stage, tree.values[stage][tree.outcome[node]])
        constant += weight * data[Kind.CONSTANT]
        cost += list(weight * data[Kind.COST][core.columns(stage)])
        lower += list(data[Kind.LOWER][core.columns(stage)])
        upper += list(data[Kind.UPPER][core.columns(stage)])
        for row in range(core.row_start[stage], core.row_start[stage + 1]):
            line = np.zeros(first_column[-1])
            for earlier, owner in enumerate(path):
                own = slice(first_column[owner], first_column[owner + 1])
                line[own] = data[Kind.MATRIX][row, core.columns(earlier)]
            rows.append(line)
            low, high = _ends(core.sense[row], data[Kind.RHS][row], data[Kind.RANGE][row])
            row_lower.append(low)
            row_upper.append(high)
    matrix = np.array(rows).reshape(len(rows), first_column[-1])
    cost, lower, upper, row_lower, row_upper = map(
        np.array, (cost, lower, upper, row_lower, row_upper)
    )
    return Reference(
        cost, constant, lower, upper, matrix, row_lower, row_upper, -1 if core.maximize else 1
    )


def _node_data(core, dense, stage, values):
    vectors = {Kind.RHS: core.rhs, Kind.RANGE: core.range, Kind.COST: core.cost}
    vectors |= {Kind.LOWER: core.lower, Kind.UPPER: core.upper, Kind.MATRIX: dense}
    data = {kind: vector.copy() for kind, vector in vectors.items()} | {Kind.CONSTANT: 0.0}
    entries = core.entries[stage]
    for kind, row, column, value in zip(
        entries.kind, entries.row, entries.column, values, strict=True
    ):
        if kind == Kind.CONSTANT:
            data[kind] += value
        elif kind == Kind.MATRIX:
            data[kind][row, column] = value
        elif kind == Kind.FIXED:
            data[Kind.LOWER][column] = data[Kind.UPPER][column] = value
        else:
            data[kind][max(row, column)] = value
    return data


def _ends(sense, rhs, width):
    if np.isnan(width):
        return (rhs if sense >= 0 else -np.inf), (rhs if sense <= 0 else np.inf)
    if sense > 0 or (sense == 0 and width >= 0):
        return rhs, rhs + abs(width)
    return rhs - abs(width), rhs

"""Solves an LP beyond its solver's tolerances, until the duals prove the solution optimal.

This is iterative refinement (Gleixner, Steffy and Wolter 2016). The LP is solved again with its
reduced costs, magnified, as its costs. That has the same solutions, and its duals are corrections.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from nestedsp.arrays import Floats
from nestedsp.errors import SolverError
from nestedsp.lp.certificate import ROUNDING, Certifier, priced
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram, LpSettings, LpStatus, SparseRows
from nestedsp.lp.reliable import ReliableLp

_SETTINGS = LpSettings(tolerance=1e-9, scale=True)
_ROUNDS = 40
"""Each gains about ten digits, and a float has some 300 below 1."""
_PATIENCE = 3
"""Rounds in which the worst error does not shrink."""
_MAGNIFIED = 1e2
_DEAREST = 1e7
"""The worst error becomes a cost of `_MAGNIFIED`. Costs are cut off here, to stay solvable."""
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution of an LP, and what its duals prove."""

    primal: Floats
    duals: Floats
    cost: float
    bound: float
    proved: bool


def refine(
    lp: LinearProgram,
    solver: ReliableLp,
    solve: Callable[[], LpStatus],
    slack: Callable[[float], float],
) -> Solution:
    """Improve the optimum of `lp` that `solver` holds, until its gap is at most `slack(cost)`.

    `solve` solves whatever `solver` holds, which this replaces.
    """
    width, matrix = len(lp.cost), lp.matrix.as_csr(len(lp.cost))
    primal, duals = solver.solver.primal(), solver.solver.duals()
    ranged = np.flatnonzero(lp.row_lower != lp.row_upper)
    certifier = Certifier(lp, float(lp.cost @ primal) + slack(float(lp.cost @ primal)))
    standard, smallest, setbacks = None, np.inf, 0
    for _ in range(_ROUNDS):
        primal = np.clip(primal[:width], lp.lower, lp.upper)
        duals, reduced = priced(lp, duals)
        cost, activity = float(lp.cost @ primal), matrix @ primal
        allowed = slack(cost)
        bound = certifier.bound(duals, cost - allowed)
        # What the cost may owe to broken rows and to rounding.
        broken = np.abs(activity - np.clip(activity, lp.row_lower, lp.row_upper))
        broken += _EPSILON * (abs(matrix) @ np.abs(primal))
        bound = min(bound, cost - float(np.abs(duals) @ broken))
        found = Solution(primal, duals, cost, bound, cost - bound <= allowed)
        if found.proved:
            break
        price = np.concatenate([reduced, duals[ranged]])
        lower = np.concatenate([certifier.lower, lp.row_lower[ranged]])
        upper = np.concatenate([certifier.upper, lp.row_upper[ranged]])
        room = np.concatenate([primal, activity[ranged]]) - np.where(price > 0, lower, upper)
        loss = price * np.where(price == 0, 0.0, room)
        errors = np.abs(price[loss > allowed / len(price)])
        worst = float(errors.max() if len(errors) else np.abs(price).max()) or 1.0
        setbacks, smallest = setbacks + (worst > smallest / 2), min(smallest, worst)
        if setbacks > _PATIENCE:
            break
        basis = solver.solver.basis()
        if standard is None:
            standard, basis = _with_slacks(lp, matrix, basis)
        unit = worst / _MAGNIFIED
        solver.load(replace(standard, cost=price.clip(-_DEAREST * unit, _DEAREST * unit) / unit))
        solver.set_basis(basis, borrowed=True)
        solver.settings = _SETTINGS
        try:
            if solve() is not LpStatus.OPTIMAL:
                break
        except SolverError:
            break
        primal, step = solver.solver.primal(), solver.solver.duals()
        step = unit * np.where(np.abs(step) > ROUNDING, step, 0.0)
        duals = np.where(np.abs(duals + step) > ROUNDING * np.abs(step), duals + step, 0.0)
    return found


def _with_slacks(lp: LinearProgram, matrix: csr_array, basis: Basis) -> tuple[LinearProgram, Basis]:
    """The LP with equations only, so that a row's dual can be the cost of its slack."""
    equal = lp.row_lower == lp.row_upper
    rows, count = np.flatnonzero(~equal), int(np.count_nonzero(~equal))
    slacks = csr_array((-np.ones(count), (rows, np.arange(count))), shape=(len(equal), count))
    joined = hstack([matrix, slacks], format="csr")
    rhs = np.where(equal, lp.row_lower, 0.0)
    standard = LinearProgram(
        np.zeros(joined.shape[1]),
        np.concatenate([lp.lower, lp.row_lower[rows]]),
        np.concatenate([lp.upper, lp.row_upper[rows]]),
        rhs,
        rhs,
        SparseRows(joined.indptr, joined.indices, joined.data),
    )
    of_columns, of_rows = np.split(basis, [len(lp.cost)])
    parts = [of_columns, of_rows[rows], np.where(equal, of_rows, BasisStatus.LOWER)]
    return standard, np.concatenate(parts).astype(np.int8)

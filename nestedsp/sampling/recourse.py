"""The second stage of a two-stage problem on many paths, at one warm LP a path."""

import numpy as np

from nestedsp.arrays import Floats, offsets
from nestedsp.lp.contract import Basis, LinearProgram, LpBackend, LpStatus, SparseRows
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.scaling import Scaled
from nestedsp.problem.stages import StageData

_WITHOUT_OPTIMUM = {LpStatus.INFEASIBLE: np.inf, LpStatus.UNBOUNDED: -np.inf}


def recourse_costs(
    units: Scaled, backend: LpBackend, first_stage: Floats, values: Floats
) -> Floats:
    """For each row of random values, the least cost. `units` is from `scaled_units`."""
    data, values = StageData(units.core, 1), values * units.tree.values[1]
    decision = first_stage / units.column[: len(first_stage)]
    own = data.column_stage == 1
    starts = offsets(np.bincount(data.row[own], minlength=data.height))
    rows, coupled_row, coupled = np.arange(data.height), data.row[~own], decision[data.column[~own]]
    coefficients = data.matrix.fill(values)
    vectors = data.cost(values), *data.column_bounds(values), coefficients[:, own]
    # While only right-hand sides change, the solver keeps its factors.
    reload = any((vector != vector[0]).any() for vector in vectors)
    lp, costs = ReliableLp(backend), data.constant(values)
    basis: Basis | None = None
    for path, (low, high) in enumerate(zip(*data.row_bounds(values), strict=True)):
        used = np.bincount(coupled_row, coefficients[path, ~own] * coupled, data.height)
        if reload or basis is None or np.isposinf(low).any() or np.isneginf(high).any():
            cost, lower, upper, entries = (vector[path] for vector in vectors)
            matrix = SparseRows(starts, data.column_offset[own], entries)
            lp.load(LinearProgram(cost, lower, upper, low - used, high - used, matrix))
            if basis is not None:
                lp.set_basis(basis)
        else:
            lp.set_row_bounds(rows, low - used, high - used)
        status = lp.solve(lambda: "the second stage of a validation path")
        if status is not LpStatus.OPTIMAL:
            costs[path], basis = _WITHOUT_OPTIMUM[status], None
            continue
        costs[path] += lp.solver.objective()
        if reload or basis is None:
            basis = lp.solver.basis()
    return costs * units.objective

"""One reduction, found with random places unknown, must serve every LP of its pattern."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.presolve import find_reduction


def optimum(lp):
    rows = LinearConstraint(lp.dense(), lp.row_lower, lp.row_upper)
    return milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper))


def stocks_and_sales(rng, periods=7):
    """stock[t] = stock[t + 1] + sold[t] in varied units, and two rows over everything."""
    columns = 2 * periods + 1
    dense = np.zeros((periods + 2, columns))
    for period in range(periods):
        dense[period, 2 * period : 2 * period + 3] = np.array([-1, 1, 1]) * rng.integers(1, 3, 3)
    dense[periods:] = rng.uniform(0.1, 1, (2, columns))
    rhs = -rng.integers(0, 2, periods).astype(float)
    lower = np.where(rng.random(columns) < 0.2, 0.5, 0.0)
    upper = np.where(rng.random(columns) < 0.15, 400.0, np.inf)
    upper[1] = lower[1]
    row, column = dense.nonzero()
    matrix = SparseRows(row.searchsorted(np.arange(periods + 3)), column, dense[row, column])
    ends = np.append(rhs, [-np.inf, 1.0]), np.append(rhs, [5000.0, 4000.0])
    return LinearProgram(rng.normal(size=columns), lower, upper, *ends, matrix)


@pytest.mark.parametrize("seed", range(30))
def test_reduced_lp_has_the_same_solutions(seed):
    rng = np.random.default_rng(seed)
    lp = stocks_and_sales(rng)
    unknown = np.where(lp.matrix.row_of_each_value() >= 7, np.nan, lp.matrix.values)
    kept = np.arange(len(lp.cost)) == 4
    reduction = find_reduction(
        replace(lp, matrix=replace(lp.matrix, values=unknown)), np.zeros(9, bool), kept
    )
    assert len(reduction.rows) < 8
    assert 4 in reduction.columns
    reduced, constant = reduction.apply(lp)
    expected, found = optimum(lp), optimum(reduced)
    assert found.status == expected.status
    if expected.status == 0:
        assert found.fun + constant == pytest.approx(expected.fun)
        x = reduction.expand(found.x[None])[0]
        assert (
            np.clip(x, lp.lower, lp.upper),
            np.clip(lp.dense() @ x, lp.row_lower, lp.row_upper),
        ) == (
            pytest.approx(x, abs=1e-6),
            pytest.approx(lp.dense() @ x, abs=1e-6),
        )

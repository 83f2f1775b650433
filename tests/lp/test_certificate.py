"""Bounds from duals are never too high, and refinement makes them tight."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from nestedsp.lp.certificate import Certifier
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.highs import HighsBackend
from nestedsp.lp.refinement import refine
from nestedsp.lp.reliable import ReliableLp

INF = np.inf


def program(cost, lower, upper, row_lower, row_upper, dense):
    matrix = csr_array(np.array(dense, dtype=float))
    vectors = (np.array(each, dtype=float) for each in (cost, lower, upper, row_lower, row_upper))
    return LinearProgram(*vectors, SparseRows(matrix.indptr, matrix.indices, matrix.data))


def refined(lp):
    solver = ReliableLp(HighsBackend())
    solver.load(lp)
    solver.solve(str)
    return refine(lp, solver, lambda: solver.solve(str), lambda cost: 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_no_duals_prove_more_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    dense = rng.integers(-3, 4, (5, 7)) * (rng.random((5, 7)) < 0.4)
    x, duals, reduced = rng.uniform(-2, 2, 7), rng.normal(size=5), rng.normal(size=7)
    reduced *= rng.random(7) < 0.6
    # The ends that these duals point at are tight, which makes x optimal.
    ends = [
        np.where(sign * price > 0, at, at - sign * rng.choice([1.0, INF], len(at)))
        for price, at in ((reduced, x), (duals, dense @ x))
        for sign in (1, -1)
    ]
    lp = program(reduced + duals @ dense, *ends, dense)
    rows = LinearConstraint(dense, *ends[2:])
    optimum = milp(lp.cost, constraints=rows, bounds=Bounds(*ends[:2])).fun
    assert Certifier(lp, optimum + 1).bound(duals, INF) == pytest.approx(optimum)
    for noise in (1e-9, 1e-3, 1.0):
        wrong = duals + noise * rng.normal(size=5)
        assert Certifier(lp, optimum + 1).bound(wrong, INF) <= optimum + 1e-9


def test_a_row_bounds_a_free_column():
    lp = program([1, 0], [2, -INF], [5, INF], [1], [1], [[1, -1]])
    assert Certifier(lp, 2).bound(np.array([1e-12]), 2 - 1e-9) == pytest.approx(2)


def test_the_cutoff_bounds_a_column_that_costs_nothing():
    lp = program([1, 0], [2, 0], [INF, INF], [0], [0], [[1, -1]])
    assert Certifier(lp, 2).bound(np.array([-1e-12]), 2 - 1e-9) == pytest.approx(2)


def test_refinement_finds_a_gain_under_the_tolerance():
    found = refined(program([1, -1e-13], [1, 0], [2, INF], [-INF], [1e12], [[1, 1]]))
    assert (found.proved, found.cost) == (True, pytest.approx(0.9))


def test_a_ray_under_the_tolerance_is_never_proved():
    assert not refined(program([1, -1e-13], [1, 0], [2, INF], [0], [INF], [[1, 1]])).proved

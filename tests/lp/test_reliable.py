"""The retry ladder, on real HiGHS behind a backend that misbehaves on cue."""

import highspy
import numpy as np
import pytest

from nestedsp.errors import SolverError
from nestedsp.lp.contract import LinearProgram, LpSettings, LpStatus, SparseRows
from nestedsp.lp.highs import HighsBackend, HighsSolver
from nestedsp.lp.reliable import SAVE_VARIABLE, ReliableLp

INF = np.inf


def program(cost, bounds, rows, ends):
    dense = np.array(rows, dtype=float).reshape(len(ends), len(cost))
    starts = np.arange(len(ends) + 1) * len(cost)
    matrix = SparseRows(starts, np.tile(np.arange(len(cost)), len(ends)), dense.ravel())
    lower, upper = np.array(bounds, dtype=float).T
    row_lower, row_upper = np.array(ends, dtype=float).T
    return LinearProgram(
        np.array(cost, dtype=float), lower, upper, row_lower, row_upper, matrix.without_zeros()
    )


FEASIBLE = program([1, 2], [(0, 3), (-INF, INF)], [[1, 1], [1, -1]], [(4, INF), (-9, 9)])
INFEASIBLE = program([1, 2], [(0, 1), (0, 1)], [[1, 1], [1, -1]], [(4, INF), (-9, 9)])


class Flaky(HighsSolver):
    def __init__(self, lies=(), ray=True):
        super().__init__()
        self.lies, self.has_ray = list(lies), ray

    def create(self):
        self.create = HighsBackend().create
        return self

    def solve(self, settings):
        status = super().solve(settings)
        return self.lies.pop(0) if self.lies else status

    def dual_ray(self):
        return super().dual_ray() if self.has_ray is True else self.has_ray


def solved(lp, backend):
    reliable = ReliableLp(backend)
    reliable.load(lp)
    return reliable, reliable.solve(lambda: "node 7")


@pytest.mark.parametrize(
    "lies", [[LpStatus.FAILED] * 4, [LpStatus.UNBOUNDED], [LpStatus.INFEASIBLE] * 3]
)
def test_passing_failures_and_unproved_claims_are_overcome(lies):
    reliable, status = solved(FEASIBLE, Flaky(lies))
    assert status is LpStatus.OPTIMAL
    assert reliable.solver.objective() == pytest.approx(5)
    assert np.count_nonzero(reliable.solver.basis() == 1) == 2


@pytest.mark.parametrize("ray", [True, None, np.array([0.0, 1.0])])
def test_a_missing_or_wrong_ray_is_replaced_by_phase_one(ray):
    reliable, status = solved(INFEASIBLE, Flaky(ray=ray))
    assert status is LpStatus.INFEASIBLE
    assert reliable.infeasibility.multipliers == pytest.approx([1, 0])
    assert reliable.infeasibility.violation == pytest.approx(2)


def test_an_infeasible_lp_without_nonzeros_has_a_proof():
    reliable, status = solved(program([1], [(0, 1)], [[0]], [(2, 3)]), HighsBackend())
    assert (status, reliable.infeasibility.violation) == (LpStatus.INFEASIBLE, pytest.approx(2))


def test_infeasibility_by_a_hair_is_forgiven():
    _, status = solved(program([1], [(0, 1)], [[1]], [(1 + 5e-7, INF)]), HighsBackend())
    assert status is LpStatus.OPTIMAL


def test_a_lasting_failure_names_the_node_and_saves_the_lp(monkeypatch, tmp_path):
    with pytest.raises(SolverError, match=f"node 7.*{SAVE_VARIABLE}"):
        solved(FEASIBLE, Flaky([LpStatus.FAILED] * 20))
    monkeypatch.setenv(SAVE_VARIABLE, str(tmp_path))
    with pytest.raises(SolverError, match="saved as"):
        solved(FEASIBLE, Flaky([LpStatus.FAILED] * 20))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(next(tmp_path.glob("*.mps"))))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(5)


def test_a_solve_after_a_scaled_one_is_of_the_same_lp():
    solver = HighsBackend().create()
    solver.load(
        program([0, 1], [(1, 9), (-INF, INF)], [[-3000, 1], [0.001, 1]], [(5, INF), (0, INF)])
    )
    solver.solve(LpSettings(scale=True))
    solver.set_column_bounds(np.array([0]), np.array([2.0]), np.array([9.0]))
    assert solver.solve(LpSettings()) is LpStatus.OPTIMAL
    assert solver.primal() == pytest.approx([2, 6005])

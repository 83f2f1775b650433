"""The contract suite for LP backends. Answers are proved by duality, not compared with a peer's."""

import copy
import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from nestedsp.lp.contract import BasisStatus, LpBackend, LpSettings, LpSolver, LpStatus
from nestedsp.testing.lps import KnownLp, sparse
from nestedsp.testing.mip import MIP_CHECKS
from nestedsp.testing.problem import require_optimum
from nestedsp.testing.suite import require, run_suite, twin

_SEEDS = range(20)
_DEFAULT = LpSettings()
_SETTINGS = [
    LpSettings(tolerance, algorithm, presolve, scale)
    for tolerance, algorithm, presolve, scale in itertools.product(
        (1e-7, 1e-9), ("dual", "primal", "interior"), (False, True), (False, True)
    )
]


def check_backend(backend: LpBackend | str) -> None:
    """Raise `AssertionError` unless the backend keeps the `LpBackend` and `LpSolver` contracts."""
    checks = (
        _optima,
        _empty_lps,
        _all_settings,
        _infeasible,
        _unbounded,
        _changed_bounds,
        _added_and_deleted_rows,
        _warm_starts,
        _wrong_bases,
        _own_arrays,
        _threads,
        _stopping,
        _whole_problem,
        *MIP_CHECKS,
    )
    run_suite("backend", backend, checks)


def _loaded(backend: LpBackend, lp: KnownLp) -> LpSolver:
    solver = backend.create()
    solver.load(lp.program())
    return solver


def _expect(solver: LpSolver, wanted: LpStatus, settings: LpSettings = _DEFAULT) -> None:
    found = solver.solve(settings)
    require(found is wanted, f"solve() gave {found.name}, not {wanted.name}, with {settings}")


def _solve(solver: LpSolver, lp: KnownLp, settings: LpSettings = _DEFAULT) -> None:
    _expect(solver, LpStatus.OPTIMAL, settings)
    lp.verify_optimum(solver)


def _optima(backend: LpBackend) -> None:
    """One solver finds the optimum, duals and basis of each LP that is loaded into it."""
    solver = backend.create()
    for seed in _SEEDS:
        lp = KnownLp(seed, rows=1 + seed % 7, columns=1 + seed % 9)
        solver.load(lp.program())
        _solve(solver, lp)


def _empty_lps(backend: LpBackend) -> None:
    """LPs without rows or without nonzeros are solved."""
    for seed in _SEEDS[:5]:
        for lp in (KnownLp(seed, rows=0), KnownLp(seed, density=0.0)):
            _solve(_loaded(backend, lp), lp)
            lp.open_up()
            _expect(_loaded(backend, lp), LpStatus.UNBOUNDED)
        lp = KnownLp(seed, density=0.0)
        lp.row_lower[seed], lp.row_upper[seed] = 1.0, np.inf
        solver = _loaded(backend, lp)
        _expect(solver, LpStatus.INFEASIBLE)
        if (ray := solver.dual_ray()) is not None:
            lp.verify_ray(ray)


def _all_settings(backend: LpBackend) -> None:
    """Every `LpSettings` gives the optimum, whether the solver follows it or not."""
    solver = backend.create()
    for seed, settings in enumerate(_SETTINGS):
        lp = KnownLp(seed)
        solver.load(lp.program())
        _solve(solver, lp, settings)


def _infeasible(backend: LpBackend) -> None:
    """An infeasible LP is called so, any ray proves it, and the solver can go on afterwards."""
    for seed in _SEEDS:
        lp = KnownLp(seed)
        lp.contradict()
        solver = _loaded(backend, lp)
        _expect(solver, LpStatus.INFEASIBLE)
        if (ray := solver.dual_ray()) is not None:
            lp.verify_ray(ray)
        last = np.array([len(lp.matrix) - 1])
        lp.row_upper[last] += 2
        solver.set_row_bounds(last, lp.row_lower[last], lp.row_upper[last])
        _solve(solver, lp)


def _unbounded(backend: LpBackend) -> None:
    """An unbounded LP is called so, and an infeasible one never is."""
    for seed in _SEEDS:
        lp = KnownLp(seed)
        lp.open_up()
        solver = _loaded(backend, lp)
        # The dual simplex method may fail to tell; the retry ladder then asks the primal.
        if solver.solve(_DEFAULT) is not LpStatus.UNBOUNDED:
            _expect(solver, LpStatus.UNBOUNDED, LpSettings(algorithm="primal"))
        lp = KnownLp(seed)
        lp.contradict()
        lp.open_up()
        lp.matrix[-3:, -1] = 0.0
        for algorithm in ("dual", "primal"):
            found = _loaded(backend, lp).solve(LpSettings(algorithm=algorithm))
            honest = found in (LpStatus.INFEASIBLE, LpStatus.FAILED)
            require(honest, f"solve() gave {found.name} for an infeasible LP with a falling ray")


def _changed_bounds(backend: LpBackend) -> None:
    """Changed ends and bounds take effect, also where they become or stop being infinite."""
    for seed in _SEEDS:
        lp = KnownLp(seed)
        solver = _loaded(backend, lp)
        for _ in range(4):
            rows = np.flatnonzero(lp.rng.random(len(lp.matrix)) < 0.5)
            ends = lp.ends(lp.matrix[rows] @ lp.point, lp.row_sign[rows])
            lp.row_lower[rows], lp.row_upper[rows] = ends
            solver.set_row_bounds(rows, *ends)
            _solve(solver, lp)
            columns = np.flatnonzero(lp.rng.random(len(lp.cost)) < 0.5)
            ends = lp.ends(lp.point[columns], lp.sign[columns])
            lp.lower[columns], lp.upper[columns] = ends
            solver.set_column_bounds(columns, *ends)
            _solve(solver, lp)


def _added_and_deleted_rows(backend: LpBackend) -> None:
    """Added rows take effect, and deleting basic rows leaves the optimum and its basis."""
    for seed in _SEEDS:
        lp = KnownLp(seed, rows=seed % 5)
        given = len(lp.matrix)
        solver = _loaded(backend, lp)
        for _ in range(3):
            rows = lp.random_rows(4)
            ends = lp.ends(rows @ lp.point, np.ones(4, dtype=int))
            lp.append(rows, *ends)
            solver.add_rows(*ends, sparse(rows))
            _solve(solver, lp)
            added = solver.basis()[len(lp.cost) + given :]
            slack = given + np.flatnonzero(added == BasisStatus.BASIC)[::2]
            lp.delete(slack)
            solver.delete_rows(slack)
            _solve(solver, lp)
            require(solver.pivots() == 0, "the basis was lost by delete_rows()")


def _warm_starts(backend: LpBackend) -> None:
    """The basis outlasts changes and travels to another solver, and pivots are counted."""
    pivots = 0
    for seed in _SEEDS:
        lp = KnownLp(seed, rows=10, columns=14)
        solver, other = _loaded(backend, lp), _loaded(backend, lp)
        _solve(solver, lp)
        pivots += solver.pivots()
        other.set_basis(solver.basis())
        _solve(other, lp)
        require(other.pivots() == 0, "set_basis() of an optimal basis still took pivots")
        row = lp.random_rows(1)
        ends = (row @ solver.primal() - 1, np.array([np.inf]))
        lp.append(row, *ends)
        solver.add_rows(*ends, sparse(row))
        _solve(solver, lp)
        require(solver.pivots() == 0, "adding a slack row took pivots")
    require(pivots > 0, "pivots() is always 0")


def _wrong_bases(backend: LpBackend) -> None:
    """A singular or miscounted basis, or one that rests on infinite ends, does no harm."""
    for seed in _SEEDS:
        lp = KnownLp(seed, density=0.3)
        rows, size = len(lp.matrix), sum(lp.matrix.shape)
        counted = lp.rng.choice([BasisStatus.LOWER, BasisStatus.UPPER], size)
        counted[lp.rng.permutation(size)[:rows]] = BasisStatus.BASIC
        for basis in (counted, lp.rng.integers(0, 3, size), np.full(size, seed % 3)):
            solver = _loaded(backend, lp)
            solver.set_basis(basis.astype(np.int8))
            _solve(solver, lp)


def _own_arrays(backend: LpBackend) -> None:
    """A solver changes neither the arrays that it is given nor those that it has returned."""
    lp, later = KnownLp(0), KnownLp(1)
    program, solver = lp.program(), backend.create()
    solver.load(program)
    _solve(solver, lp)
    shared: list[Any] = [solver.primal(), solver.duals(), solver.basis()]
    shared += vars(program.matrix).values()
    shared += [program.cost, program.lower, program.upper, program.row_lower, program.row_upper]
    before = copy.deepcopy(shared)
    solver.set_column_bounds(np.arange(len(lp.cost)), lp.point, lp.point)
    solver.set_row_bounds(np.array([0]), np.array([-1e3]), np.array([1e3]))
    solver.solve(_DEFAULT)
    solver.load(later.program())
    _solve(solver, later)
    require(all(map(np.array_equal, shared, before)), "an array was overwritten")
    fresh = lp.program()
    require(np.array_equal(program.upper, fresh.upper), "load() changed the LP's bounds")
    require(np.array_equal(program.row_upper, fresh.row_upper), "load() changed the LP's ends")


def _threads(backend: LpBackend) -> None:
    """Solvers of a pickled backend are independent, and work on any thread."""
    lps = [KnownLp(seed) for seed in _SEEDS]
    backend = twin(backend)
    solvers = [_loaded(backend, lp) for lp in lps]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(_solve, solvers, lps))


def _stopping(backend: LpBackend) -> None:
    """A solver that has `stop_when` stops only while that is wanted."""
    lp, wanted = KnownLp(0, rows=30, columns=40), [True]
    solver = _loaded(backend, lp)
    if hasattr(solver, "stop_when"):
        solver.stop_when(lambda: wanted[0])
        found = solver.solve(_DEFAULT)
        require(found in (LpStatus.FAILED, LpStatus.OPTIMAL), f"a stopped solve gave {found.name}")
        wanted[0] = False
        _solve(solver, lp)


def _whole_problem(backend: LpBackend) -> None:
    """Nested Benders reaches the optimum of a four-stage problem with it."""
    require_optimum(backend=backend)

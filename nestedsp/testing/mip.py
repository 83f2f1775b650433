"""The checks of a backend's optional `solve_mip`. Optima are found by listing every point."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import LinearProgram, LpStatus, MipAnswer, MipSettings
from nestedsp.lp.mip import solves_mips
from nestedsp.testing.lps import sparse
from nestedsp.testing.suite import require

_INTEGER = np.array([True] * 5 + [False])
_POINTS = np.array(list(itertools.product(range(-1, 3), repeat=5)), dtype=float)
_TOLERANCE = 1e-5


def _knapsacks(backend: Any) -> Iterator[tuple[LinearProgram, float]]:
    """Programs with their optima, if the backend takes any. The last column buys more room."""
    for seed in range(10 if solves_mips(backend) else 0):
        rng = np.random.default_rng(seed)
        weights, room, value = rng.uniform(1, 9, (3, 5)), rng.uniform(5, 20, 3), rng.random(5)
        lp = LinearProgram(
            np.append(-value, 0.7),
            np.append(np.full(5, -1.0), 0.0),
            np.append(np.full(5, 2.0), np.inf),
            np.full(3, -np.inf),
            room,
            sparse(np.column_stack([weights, np.full(3, -1.0)])),
        )
        extra = (_POINTS @ weights.T - room).max(axis=1, initial=0.0)
        yield lp, float((0.7 * extra - _POINTS @ value).min())


def _require_feasible(lp: LinearProgram, x: Floats) -> None:
    excess = np.concatenate([lp.lower - x, x - lp.upper, lp.dense() @ x - lp.row_upper])
    require(excess.max() <= _TOLERANCE, "a solution breaks a row or a bound")
    require(np.abs(x - np.round(x))[_INTEGER].max() <= _TOLERANCE, "an integer is not whole")


def _require_within(lp: LinearProgram, optimum: float, found: MipAnswer, gap: float) -> None:
    require(found.status is LpStatus.OPTIMAL, f"solve_mip() gave {found.status.name}")
    assert found.primal is not None
    _require_feasible(lp, found.primal)
    require(found.bound <= optimum + _TOLERANCE, "the bound is above the optimum")
    require(lp.cost @ found.primal - found.bound <= gap + _TOLERANCE, "the gap is too wide")


def _mip_optima(backend: Any) -> None:
    """`solve_mip` gives a whole solution and a true bound within the gap, on any thread."""

    def check(case: tuple[LinearProgram, float]) -> None:
        start = np.append(np.full(5, -1.0), 0.0)
        for settings in (MipSettings(), MipSettings(0.3), MipSettings(start=start)):
            found = backend.solve_mip(case[0], _INTEGER, settings)
            _require_within(*case, found, settings.absolute_gap)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(check, _knapsacks(backend)))


def _mip_without_optimum(backend: Any) -> None:
    """`solve_mip` tells when only fractions fit, and finds no optimum where there is no end."""
    for lp, _ in _knapsacks(backend):
        odd = lp.with_rows(np.ones(1), np.ones(1), sparse(2.0 * _INTEGER[None]))
        status = backend.solve_mip(odd, _INTEGER, MipSettings()).status
        require(status is LpStatus.INFEASIBLE, f"solve_mip() gave {status.name}, not INFEASIBLE")
        status = backend.solve_mip(replace(lp, cost=-lp.cost), _INTEGER, MipSettings()).status
        require(status in (LpStatus.UNBOUNDED, LpStatus.FAILED), f"solve_mip() gave {status.name}")


def _mip_reports(backend: Any) -> None:
    """`solve_mip` reports only feasible solutions and true bounds, and a stop proves nothing."""
    reports: list[tuple[Floats | None, float]] = []

    def report(x: Floats | None, bound: float) -> bool:
        reports.append((x, bound))
        return False

    for lp, optimum in _knapsacks(backend):
        reports.clear()
        backend.solve_mip(lp, _INTEGER, MipSettings(report=report))
        for x, bound in reports:
            require(bound <= optimum + _TOLERANCE, "a reported bound is above the optimum")
            if x is not None:
                _require_feasible(lp, x)
        found = backend.solve_mip(lp, _INTEGER, MipSettings(report=lambda x, bound: True))
        if found.status is not LpStatus.FAILED:
            _require_within(lp, optimum, found, 0.0)


MIP_CHECKS = (_mip_optima, _mip_without_optimum, _mip_reports)

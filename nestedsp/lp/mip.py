"""A mixed-integer solve whose solution is exactly whole, and whose failures are told apart."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from nestedsp.arrays import Bools, Floats
from nestedsp.errors import SolverError
from nestedsp.lp.contract import (
    LinearProgram,
    LpBackend,
    LpStatus,
    MipAnswer,
    MipBackend,
    MipSettings,
)
from nestedsp.lp.highs import HighsBackend
from nestedsp.lp.reliable import HAIR, ReliableLp, Work
from nestedsp.stopping import stoppable

WHOLE = 1e-9
"""A value this near a whole number differs from it by rounding."""
NOISE = 1e-12
"""Rounding a value by this little changes no row, even through a huge coefficient."""
ANY_GAP = 1e30
"""As an absolute gap, it asks only for a solution."""
_TIGHT = 1e-9
"""About the least tolerance that MIP solvers honour."""


def solves_mips(backend: LpBackend) -> bool:
    return hasattr(backend, "solve_mip")


def subproblem_settings(
    check: Callable[[], None] | None, absolute: float = 0.0, relative: float = 0.0
) -> MipSettings:
    """For one MIP of many, with these gaps. `check` raises to stop it."""
    settings = MipSettings(absolute, relative, one_of_many=True)
    return replace(settings, report=lambda x, bound: bool(check())) if check else settings


def rounded(x: Floats, integer: Bools) -> Floats:
    return np.where(integer, np.round(x) + 0.0, x)


class ReliableMip:
    """Uses the backend's MIP solver, or HiGHS's if it has none."""

    def __init__(self, backend: LpBackend, lp: LinearProgram, integer: Bools, work: Work) -> None:
        self._backend, self._integer, self._work = backend, integer, work
        self._solver = cast(MipBackend, backend) if solves_mips(backend) else HighsBackend()
        lower = np.where(integer, np.ceil(lp.lower - WHOLE), lp.lower)
        upper = np.where(integer, np.floor(lp.upper + WHOLE), lp.upper)
        self._lp = replace(lp, lower=lower, upper=upper)

    def solve(self, settings: MipSettings, describe: Callable[[], str]) -> MipAnswer:
        """OPTIMAL, INFEASIBLE or UNBOUNDED. `settings.report` stops it by raising.

        Where a huge coefficient lets a nearly whole value gain, the gap may be wider than asked.
        """
        lp, best = self._lp, None
        if (lp.lower > lp.upper).any() or (lp.row_lower > lp.row_upper).any():
            return MipAnswer(LpStatus.INFEASIBLE)
        if settings.absolute_gap >= ANY_GAP and (dived := self._dive(settings, describe)):
            return dived
        for tolerance in (settings.tolerance, _TIGHT):
            found = self._run(lp, replace(settings, tolerance=tolerance))
            if found.status is not LpStatus.OPTIMAL:
                if best is None and (status := self._verdict(found.status, settings, describe)):
                    return MipAnswer(status)
                continue
            assert found.primal is not None
            if (x := self.made_whole(found.primal, describe)) is not None:
                cost = float(lp.cost @ x)
                best = MipAnswer(found.status, x, min(found.bound, cost))
                if cost <= lp.cost @ found.primal + HAIR + WHOLE * abs(cost):
                    break
        if best is None:
            raise SolverError(
                f"the MIP solver failed on {describe()}. The likely cause is a huge coefficient "
                "on an integer column, such as a capacity that stands for none."
            )
        return best

    def made_whole(self, x: Floats, describe: Callable[[], str]) -> Floats | None:
        """x with its integers rounded and the rest to match; None if that is infeasible."""
        lp, whole = self._lp, rounded(x, self._integer)
        moved = lp.matrix.values * (whole - x)[lp.matrix.columns]
        if np.abs(moved).max(initial=0.0) <= WHOLE:
            return whole
        lower, upper = (np.where(self._integer, whole, end) for end in (lp.lower, lp.upper))
        fixed = self._loaded(replace(lp, lower=lower, upper=upper))
        if fixed.solve(describe) is not LpStatus.OPTIMAL:
            return None
        return np.where(self._integer, whole, fixed.solver.primal())

    def _dive(self, settings: MipSettings, describe: Callable[[], str]) -> MipAnswer | None:
        """Rounds the relaxation a column at a time, nearly whole ones first. None at a dead end."""
        lp = self._loaded(self._lp)
        if lp.solve(describe) is not LpStatus.OPTIMAL:
            return None
        bound = lp.solver.objective()
        while True:
            settings.report(None, bound)
            x = lp.solver.primal()
            distance = np.abs(x - rounded(x, self._integer)) * (lp.lp.lower < lp.lp.upper)
            if not len(split := np.flatnonzero(distance > WHOLE)):
                whole = self.made_whole(x, describe)
                return None if whole is None else MipAnswer(LpStatus.OPTIMAL, whole, bound)
            column = split[[distance[split].argmin()]]
            near = np.round(x[column])
            for value in (near, near + np.sign(x[column] - near)):
                lp.set_column_bounds(column, value, value)
                if lp.solve(describe) is LpStatus.OPTIMAL:
                    break
            else:
                return None

    def _verdict(
        self, claimed: LpStatus, settings: MipSettings, describe: Callable[[], str]
    ) -> LpStatus | None:
        """A MIP whose relaxation is unbounded is unbounded too, unless it is infeasible."""
        relaxed = self._loaded(self._lp).solve(describe)
        if relaxed is LpStatus.UNBOUNDED:
            search = MipSettings(report=lambda x, bound: settings.report(None, -np.inf))
            claimed = self._run(replace(self._lp, cost=0 * self._lp.cost), search).status
            if claimed is LpStatus.OPTIMAL:
                return LpStatus.UNBOUNDED
        return LpStatus.INFEASIBLE if LpStatus.INFEASIBLE in (relaxed, claimed) else None

    def _loaded(self, lp: LinearProgram) -> ReliableLp:
        solver = ReliableLp(self._backend)
        solver.work = self._work
        solver.load(lp)
        return solver

    def _run(self, lp: LinearProgram, settings: MipSettings) -> MipAnswer:
        cancelled, raised = threading.Event(), list[BaseException]()

        def report(x: Floats | None, bound: float) -> bool:
            # Nothing may be raised through a solver's own code.
            try:
                if not cancelled.is_set():
                    settings.report(x, bound)
            except BaseException as error:
                raised.append(error)
                cancelled.set()
            return cancelled.is_set()

        start = time.perf_counter()
        with stoppable(cancel=cancelled.set):
            found = self._solver.solve_mip(lp, self._integer, replace(settings, report=report))
        self._work.lp_seconds += time.perf_counter() - start
        self._work.mips += 1
        if raised:
            raise raised[0]
        return found

"""An LP whose solve is retried in other ways until its outcome can be trusted."""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import SolverError
from nestedsp.lp.contract import Basis, LinearProgram, LpBackend, LpSettings, LpStatus, SparseRows
from nestedsp.lp.dump import write_lp
from nestedsp.lp.infeasibility import Infeasibility, check_ray, phase_one
from nestedsp.stopping import stoppable

SAVE_VARIABLE = "NESTEDSP_SAVE_FAILED_LP"
HAIR = 1e-6
"""A violation this small may come from rounding in the decisions that the LP was given."""

_LARGE = 500
"""Rows from which the solver's presolve repays its time in a cold start."""
_EASY = 0.25
"""Pivots a row. A cold start that needs fewer beats a start from another LP's basis."""
_DEFAULT = LpSettings()
_COLD_RETRIES = (
    LpSettings(scale=True),
    LpSettings(scale=True, presolve=True),
    LpSettings(scale=True, algorithm="primal"),
    LpSettings(scale=True, presolve=True, algorithm="interior"),
    LpSettings(scale=True, tolerance=HAIR),
    LpSettings(tolerance=10 * HAIR),
)


@dataclass
class Work:
    """What a run spent."""

    lps: int = 0
    pivots: int = 0
    bunched: int = 0
    """Subproblems solved by testing another's basis, without the LP solver."""
    batched: int = 0
    """Subproblems solved by the compiled simplex."""
    cuts: int = 0
    lp_seconds: float = 0.0
    """Inside the LP solver's solve calls, summed over threads and workers."""
    scanned: int = 0
    """Each LP's pivots times its nonzeros, which tells dear pivots from cheap ones."""
    batched_pivots: int = 0
    """Those of `pivots` that the compiled simplex made."""
    batches: int = 0
    """Calls of the compiled simplex."""
    mips: int = 0
    """Calls of the MIP solver, whose time is part of `lp_seconds`."""

    def add(self, other: "Work") -> None:
        for name, amount in vars(other).items():
            setattr(self, name, getattr(self, name) + amount)


class ReliableLp:
    """A backend's solver, with a copy of its LP for cold starts and for checking rays."""

    lp: LinearProgram
    infeasibility: Infeasibility
    """Set when `solve` gives INFEASIBLE."""

    def __init__(self, backend: LpBackend) -> None:
        self._backend = backend
        self.solver = backend.create()
        self.settings = _DEFAULT
        self.work = Work()
        self._crossed = False
        self._solving = stoppable()
        self._start: str | None = None
        self.is_easy = False
        """Whether presolve left little of the LP, when it was last solved from no basis."""

    def load(self, lp: LinearProgram) -> None:
        self.lp = LinearProgram(
            lp.cost,
            lp.lower.copy(),
            lp.upper.copy(),
            lp.row_lower.copy(),
            lp.row_upper.copy(),
            lp.matrix,
        )
        self._start = "cold"
        if self._solving.cancel is None:
            self._solving.cancel = _canceller(self.solver, lp)
        self._crossed = _cross(lp.lower, lp.upper) or _cross(lp.row_lower, lp.row_upper)
        if not self._crossed:
            self.solver.load(self.lp)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.lp.row_lower[rows], self.lp.row_upper[rows] = lower, upper
        if not self._crossed:
            self.solver.set_row_bounds(rows, lower, upper)

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.lp.lower[columns], self.lp.upper[columns] = lower, upper
        if self._crossed or _cross(lower, upper):
            self.load(self.lp)
        else:
            self.solver.set_column_bounds(columns, lower, upper)

    def add_rows(self, lower: Floats, rows: SparseRows) -> None:
        """Append rows that have no upper end."""
        upper = np.full(len(lower), np.inf)
        self.lp = self.lp.with_rows(lower, upper, rows)
        if not self._crossed:
            self.solver.add_rows(lower, upper, rows)

    def delete_rows(self, rows: Ints) -> None:
        lp = self.lp
        kept = np.delete(np.arange(len(lp.row_lower)), rows)
        self.lp = replace(
            lp,
            row_lower=lp.row_lower[kept],
            row_upper=lp.row_upper[kept],
            matrix=lp.matrix.take(kept),
        )
        if not self._crossed:
            self.solver.delete_rows(rows)

    def set_basis(self, basis: Basis, borrowed: bool = False) -> None:
        """A `borrowed` basis comes from an LP with other costs or coefficients."""
        self._start = "borrowed" if borrowed else None
        if not self._crossed:
            self.solver.set_basis(basis)

    def solve(self, describe: Callable[[], str]) -> LpStatus:
        """OPTIMAL, INFEASIBLE with a checked proof, or UNBOUNDED twice over."""
        if self._crossed:
            self.infeasibility = Infeasibility(np.zeros(len(self.lp.row_lower)), 1.0)
            return LpStatus.INFEASIBLE
        seen: set[LpStatus] = set()
        for attempt, settings in enumerate((self._first(), *_COLD_RETRIES)):
            if attempt:
                self.solver.load(self.lp)
            status = self._run(settings)
            if status is LpStatus.INFEASIBLE or (status is LpStatus.FAILED and attempt == 2):
                status = self._settle_infeasible(status, settings)
                # What presolve finds infeasible leaves no basis to go on from.
                self._start = "cold" if settings.presolve else None
            if status is LpStatus.UNBOUNDED and status not in seen:
                seen.add(status)
            elif status is not LpStatus.FAILED:
                return status
        raise self.failure(describe())

    def _first(self) -> LpSettings:
        """Presolve pays on a large LP without a basis, and primal simplex from a borrowed one."""
        start, self._start = self._start, None
        if start == "cold" and len(self.lp.row_lower) > _LARGE:
            return replace(self.settings, presolve=True)
        return replace(self.settings, algorithm="primal") if start == "borrowed" else self.settings

    def try_once(self) -> LpStatus:
        """Solves without retries, for an LP whose solution is only a hint."""
        return LpStatus.INFEASIBLE if self._crossed else self._run(self._first())

    def _run(self, settings: LpSettings) -> LpStatus:
        start = time.perf_counter()
        with self._solving:
            status = self.solver.solve(settings)
        self.work.lp_seconds += time.perf_counter() - start
        self.work.lps += 1
        self.work.pivots += (pivots := self.solver.pivots())
        if settings.presolve:
            self.is_easy = pivots < _EASY * len(self.lp.row_lower)
        self.work.scanned += pivots * len(self.lp.matrix.values)
        return status

    def _settle_infeasible(self, claimed: LpStatus, settings: LpSettings) -> LpStatus:
        ray = self.solver.dual_ray() if claimed is LpStatus.INFEASIBLE else None
        proof = None if ray is None else check_ray(self.lp, ray)
        if proof is None or proof.violation <= HAIR:
            proof = self._phase_one()
        if proof is not None and proof.violation > HAIR:
            self.infeasibility = proof
            return LpStatus.INFEASIBLE
        status = self._run(replace(settings, tolerance=max(settings.tolerance, 2 * HAIR)))
        if status is LpStatus.INFEASIBLE:
            if proof is None:
                return LpStatus.FAILED
            self.infeasibility = proof
        return status

    def _phase_one(self) -> Infeasibility | None:
        solver = self._backend.create()
        solving = stoppable(cancel=_canceller(solver, self.lp))
        first = LpSettings(tolerance=1e-9, presolve=len(self.lp.row_lower) > _LARGE)
        for settings in (first, *_COLD_RETRIES[:3]):
            solver.load(phase_one(self.lp))
            with solving:
                status = solver.solve(settings)
            if status is LpStatus.OPTIMAL:
                proof = check_ray(self.lp, solver.duals())
                if proof is not None or solver.objective() <= HAIR:
                    return proof
        return None

    def failure(self, what: str) -> SolverError:
        advice = f"To save its LP, set {SAVE_VARIABLE} to a folder and run again."
        if folder := os.environ.get(SAVE_VARIABLE):
            try:
                os.makedirs(folder, exist_ok=True)
                handle, path = tempfile.mkstemp(".mps", "failed-", folder)
                with open(handle, "w", encoding="ascii") as file:
                    write_lp(self.lp, file)
                advice = f"Its LP is saved as {path}."
            except OSError as error:
                advice = f"Its LP could not be saved in {folder}: {error.strerror}."
        return SolverError(
            f"the LP solver failed on {what}, also from a cold start and with other settings. "
            "The likely cause is coefficients of very different sizes. " + advice
        )


def _canceller(solver: object, lp: LinearProgram) -> Callable[[], None] | None:
    """What ends a solve from another thread. `stop_when` may slow each pivot of a small LP."""
    cancel: Callable[[], None] | None = getattr(solver, "cancel_solve", None)
    if cancel is None and len(lp.row_lower) > _LARGE and hasattr(solver, "stop_when"):
        wanted = threading.Event()
        solver.stop_when(wanted.is_set)
        return wanted.set
    return cancel


def _cross(lower: Floats, upper: Floats) -> bool:
    return bool(((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any())

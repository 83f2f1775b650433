"""The HiGHS backend."""

import struct
import threading
from collections.abc import Callable, Sequence
from typing import Any, cast

import highspy
import numpy as np

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.lp.contract import (
    Basis,
    BasisStatus,
    LinearProgram,
    LpSettings,
    LpStatus,
    MipAnswer,
    MipSettings,
    SparseRows,
)

_STATUS = {
    highspy.HighsModelStatus.kOptimal: LpStatus.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: LpStatus.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: LpStatus.UNBOUNDED,
}
_BASIS_STATUS = np.array(
    [
        highspy.HighsBasisStatus.kLower,
        highspy.HighsBasisStatus.kBasic,
        highspy.HighsBasisStatus.kUpper,
    ],
    dtype=object,
)
_ROWWISE = int(highspy.MatrixFormat.kRowwise)
_MINIMISE = int(highspy.ObjSense.kMinimize)
_CHOOSE, _DEVEX = -1, 1
_BASIC, _UPPER = int(BasisStatus.BASIC), int(BasisStatus.UPPER)
_claimed = threading.local()


class _NativeBasis(np.ndarray[tuple[int], np.dtype[np.int8]]):
    """A basis that also holds HiGHS's own, quicker form. Slices and pickles lose that."""

    native: highspy.HighsBasis


class HighsBackend:
    """HiGHS, through highspy."""

    def create(self) -> "HighsSolver":
        return HighsSolver()

    def solve_mip(self, lp: LinearProgram, integer: Bools, settings: MipSettings) -> MipAnswer:
        solver = HighsSolver()
        solver.load(lp)
        return solver.solve_mip(integer, settings)


class HighsSolver:
    """One `Highs` object."""

    def __init__(self) -> None:
        self._highs = _silent_highs()
        self._settings: LpSettings | None = None
        self._lower = self._upper = np.zeros(0)
        self._columns = 0
        self._loaded = self._scaled = False
        self._primal: Floats | None = None
        # The least allowed: a dropped coefficient could make a cut invalid.
        self._highs.setOptionValue("small_matrix_value", 1e-12)
        self._highs.setOptionValue("infinite_cost", np.inf)
        self._highs.setOptionValue("infinite_bound", np.inf)

    def load(self, lp: LinearProgram) -> None:
        self._columns = len(lp.cost)
        self._lower = np.concatenate([lp.lower, lp.row_lower])
        self._upper = np.concatenate([lp.upper, lp.row_upper])
        matrix = lp.matrix
        self._loaded = True
        if self._scaled:
            self._scaled, self._settings = False, None
        self._accept(
            self._highs.passModel(
                self._columns,
                len(lp.row_lower),
                len(matrix.values),
                _ROWWISE,
                _MINIMISE,
                0.0,
                lp.cost,
                lp.lower,
                lp.upper,
                lp.row_lower,
                lp.row_upper,
                _int32(matrix.starts),
                _int32(matrix.columns),
                matrix.values,
                np.zeros(self._columns, dtype=np.int32),
            )
        )

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        places = rows + self._columns
        self._lower[places], self._upper[places] = lower, upper
        self._accept(self._highs.changeRowsBounds(len(rows), _int32(rows), lower, upper))

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._accept(self._highs.changeColsBounds(len(columns), _int32(columns), lower, upper))

    def add_rows(self, lower: Floats, upper: Floats, rows: SparseRows) -> None:
        self._lower = np.concatenate([self._lower, lower])
        self._upper = np.concatenate([self._upper, upper])
        starts, columns = _int32(rows.starts[:-1]), _int32(rows.columns)
        self._accept(
            self._highs.addRows(
                len(lower), lower, upper, len(columns), starts, columns, rows.values
            )
        )

    def delete_rows(self, rows: Ints) -> None:
        self._lower = np.delete(self._lower, rows + self._columns)
        self._upper = np.delete(self._upper, rows + self._columns)
        self._accept(self._highs.deleteRows(len(rows), _int32(rows)))

    def _accept(self, status: highspy.HighsStatus) -> None:
        """HiGHS leaves its LP as it was when it refuses data, so a later solve must not pass."""
        if status == highspy.HighsStatus.kError:
            self._loaded = False

    def solve(self, settings: LpSettings) -> LpStatus:
        if not self._loaded:
            return LpStatus.FAILED
        if settings is not self._settings:
            self._configure(settings)
        self._primal = None
        _claim_thread()
        self._highs.run()
        return _STATUS.get(self._highs.getModelStatus(), LpStatus.FAILED)

    def solve_mip(self, integer: Bools, settings: MipSettings) -> MipAnswer:
        if not self._loaded:
            return MipAnswer(LpStatus.FAILED)
        highs, columns = self._highs, _int32(np.arange(self._columns))
        highs.changeColsIntegrality(self._columns, columns, integer.astype(np.uint8))
        highs.setOptionValue("mip_abs_gap", settings.absolute_gap)
        highs.setOptionValue("mip_rel_gap", settings.relative_gap)
        highs.setOptionValue("mip_feasibility_tolerance", settings.tolerance)
        # It takes some 10 ms however small the MIP.
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", not settings.one_of_many)
        if settings.start is not None:
            highs.setSolution(self._columns, columns, settings.start)

        caller, found = threading.current_thread(), list[Floats]()

        def ask(event: highspy.HighsCallbackEvent) -> None:
            if threading.current_thread() is caller:
                x = found.pop(0) if found else None
                event.interrupt(settings.report(x, event.data_out.mip_dual_bound))

        def improved(event: highspy.HighsCallbackEvent) -> None:
            found.append(np.array(event.data_out.mip_solution))
            while found and threading.current_thread() is caller:
                settings.report(found.pop(0), -np.inf)

        highs.cbMipImprovingSolution.subscribe(improved)
        highs.cbMipInterrupt.subscribe(ask)
        _run_on(highs, settings.threads)
        status, info = _STATUS.get(highs.getModelStatus(), LpStatus.FAILED), highs.getInfo()
        if status is not LpStatus.OPTIMAL:
            return MipAnswer(status)
        return MipAnswer(status, self.primal(), info.mip_dual_bound)

    def _configure(self, settings: LpSettings) -> None:
        self._settings = settings
        option = self._highs.setOptionValue
        option("primal_feasibility_tolerance", settings.tolerance)
        option("dual_feasibility_tolerance", settings.tolerance)
        option("solver", "ipm" if settings.algorithm == "interior" else "simplex")
        option("simplex_strategy", 4 if settings.algorithm == "primal" else 1)
        option("presolve", "on" if settings.presolve else "off")
        # Steepest-edge weights cost more to set up for a given basis than they save. They pay in a
        # long solve from nothing.
        afresh = settings.presolve and settings.scale
        option("simplex_dual_edge_weight_strategy", _CHOOSE if afresh else _DEVEX)
        # Once HiGHS has scaled an LP, switching that off makes it solve a different one.
        self._scaled |= settings.scale
        option("simplex_scale_strategy", 2 if self._scaled else 0)

    def stop_when(self, wanted: Callable[[], bool]) -> None:
        """Make a long solve end as FAILED once `wanted` returns true."""

        def ask(event: highspy.HighsCallbackEvent) -> None:
            event.interrupt(wanted())

        self._highs.cbSimplexInterrupt.subscribe(ask)
        self._highs.cbIpmInterrupt.subscribe(ask)

    def cancel_solve(self) -> None:
        """From any thread: make this solve and all later ones end as FAILED.

        Until then it costs nothing, whereas `stop_when` calls Python at every pivot.
        """
        # Presolve heeds only the time limit, and interior point reads that only at its start.
        self._highs.setOptionValue("time_limit", 0.0)
        self.stop_when(lambda: True)

    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    def primal(self) -> Floats:
        if self._primal is None:
            self._primal = _array(self._highs.getSolution().col_value)
        return self._primal

    def duals(self) -> Floats:
        return _array(self._highs.getSolution().row_dual)

    def dual_ray(self) -> Floats | None:
        # Asked for a ray that it lacks, HiGHS would solve again to find one.
        if not self._highs.getDualRayExist()[1]:
            return None
        _, exists, ray = self._highs.getDualRay()
        return ray if exists else None

    def basis(self) -> Basis:
        """Built from the basic variables, as converting a `HighsBasis` costs several solves."""
        lower, upper, columns = self._lower, self._upper, self._columns
        settings = self._settings
        if (
            not self._highs.getNumNz()
            or not settings
            or settings.presolve
            or settings.algorithm == "interior"
        ):
            # The simplex solver may not have run on this LP, and then has no basic variables.
            whole = self._highs.getBasis()
            codes = np.array([int(code) for code in (*whole.col_status, *whole.row_status)])
            return np.where(codes > _UPPER, 0, codes).astype(np.int8)
        basis, boxed = self._resting_places()
        if len(boxed):
            values = self.primal()
            if boxed[-1] >= columns:
                values = np.concatenate([values, _array(self._highs.getSolution().row_value)])
            basis[boxed] = _UPPER * (2 * values[boxed] > lower[boxed] + upper[boxed])
        basic = self._highs.getBasicVariables()[1]
        basis[np.where(basic >= 0, basic, columns - 1 - basic)] = _BASIC
        found = basis.view(_NativeBasis)
        found.native, found.flags.writeable = self._highs.getBasis(), False
        return found

    def _resting_places(self) -> tuple[Basis, Ints]:
        """Where each variable rests if it has no choice, and those that have one."""
        has_upper = self._upper < np.inf
        only_upper = has_upper & (self._lower == -np.inf)
        boxed = (has_upper ^ only_upper) & (self._lower < self._upper)
        return only_upper.view(np.int8) * np.int8(_UPPER), boxed.nonzero()[0]

    def set_basis(self, basis: Basis) -> None:
        native = getattr(basis, "native", None)
        if native is not None and self._highs.setBasis(native) == highspy.HighsStatus.kOk:
            return
        given = highspy.HighsBasis()
        given.col_status = _BASIS_STATUS.take(basis[: self._columns]).tolist()
        given.row_status = _BASIS_STATUS.take(basis[self._columns :]).tolist()
        given.valid = True
        # An alien basis is factored and mended first, which only a wrong count needs.
        given.alien = bool(np.count_nonzero(basis == _BASIC) != len(basis) - self._columns)
        self._highs.setBasis(given)

    def pivots(self) -> int:
        return max(int(self._highs.getInfoValue("simplex_iteration_count")[1]), 0)


def _silent_highs() -> Any:
    """Untyped, because highspy's stubs lack several of its methods."""
    highs = cast(Any, highspy.Highs)()
    highs.setOptionValue("output_flag", False)
    return highs


def _claim_thread() -> None:
    """A thread's first run fixes how many helper threads HiGHS gives it: by default half the cores.

    Our threads need none. No run solves on its caller's thread, whose own runs might then fail.
    """
    if not hasattr(_claimed, "done"):
        _claimed.done = True
        if threading.current_thread() is not threading.main_thread():
            first = _silent_highs()
            first.setOptionValue("threads", 1)
            first.run()


def _run_on(highs: Any, threads: int) -> None:
    """Runs with helper threads, and leaves this thread without them again."""
    if threads == 1 or threading.current_thread() is threading.main_thread():
        _claim_thread()
        highs.run()
        return
    vars(_claimed).clear()
    highs.resetGlobalScheduler(True)
    highs.setOptionValue("threads", threads)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)


def _int32(indices: Ints) -> "np.ndarray[tuple[int], np.dtype[np.int32]]":
    return indices.astype(np.int32, copy=False)


def _array(values: Sequence[float]) -> Floats:
    """highspy gives lists, which `struct` packs twice as fast as numpy reads them."""
    array = np.empty(len(values))
    struct.pack_into(f"{len(values)}d", array.data, 0, *values)
    return array

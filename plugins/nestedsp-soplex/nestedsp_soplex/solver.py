"""One live LP in SoPlex, behind PySCIPOpt's `LP` class."""

import itertools
from collections.abc import Iterator

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from nestedsp.plugin import (
    Basis,
    BasisStatus,
    Floats,
    Ints,
    LinearProgram,
    LpSettings,
    LpStatus,
    SparseRows,
)
from nestedsp_soplex.mirror import Mirror

# SCIP numbers LOWER, BASIC and UPPER as nestedsp does, and has a fourth status for free columns.
_AT_ZERO = 3
_PIVOTS_EACH = 10


class SoplexSolver:
    def __init__(self, pricing: int, scale: bool) -> None:
        self._pricing = pricing
        self._scale = scale
        self._ray: list[float] | None = None
        self._pivots = 0

    def load(self, lp: LinearProgram) -> None:
        self._lp = LP()
        self._lp.setIntParam(SCIP_LPPARAM.PRICING, self._pricing)
        # In its row representation SoPlex may leave a nonbasic free column away from zero.
        self._lp.setRealParam(SCIP_LPPARAM.ROWREPSWITCH, -1.0)
        self._settings: LpSettings | None = None
        self._cost = lp.cost.tolist()
        self._mirror = Mirror(lp.lower, lp.upper)
        self._lp.addCols([()] * len(self._cost), self._cost, *self._finite(lp.lower, lp.upper))
        self.add_rows(lp.row_lower, lp.row_upper, lp.matrix)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        changed = self._mirror.change(self._mirror.columns + rows, lower, upper)
        free = np.isinf(self._mirror.lower[changed]) & np.isinf(self._mirror.upper[changed])
        stranded = free.any() and (self.basis()[changed[free]] != BasisStatus.BASIC).any()
        for place, low, high in self._ends(changed):
            self._lp.chgSide(place - self._mirror.columns, low, high)
        if stranded:
            self._start_from_slacks()

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        for column, low, high in self._ends(self._mirror.change(columns, lower, upper)):
            self._lp.chgBound(column, low, high)

    def add_rows(self, lower: Floats, upper: Floats, rows: SparseRows) -> None:
        if len(lower) == 0:
            return
        entries = list(zip(rows.columns.tolist(), rows.values.tolist(), strict=True))
        # SCIP does not allow an explicit zero.
        lists = [
            [entry for entry in entries[begin:end] if entry[1]]
            for begin, end in itertools.pairwise(rows.starts.tolist())
        ]
        self._lp.addRows(lists, *self._finite(lower, upper))
        self._mirror.add_rows(lower, upper, rows)

    def delete_rows(self, rows: Ints) -> None:
        for row in rows[::-1].tolist():
            self._lp.delRows(row, row)
        self._mirror.delete_rows(rows)

    def solve(self, settings: LpSettings) -> LpStatus:
        self._follow(settings)
        self._pivots = 0
        status = self._run(dual=settings.algorithm != "primal")
        if status is LpStatus.UNBOUNDED and not self._lp.isPrimalFeasible():
            # SoPlex has only found a falling ray. Whether there is a point to start from is open.
            self._set_cost([0.0] * len(self._cost))
            status = self._run(dual=True)
            self._set_cost(self._cost)
            return LpStatus.UNBOUNDED if status is LpStatus.OPTIMAL else status
        return status

    def objective(self) -> float:
        return float(self._lp.getObjVal())

    def primal(self) -> Floats:
        return np.array(self._lp.getPrimal(), dtype=float)

    def duals(self) -> Floats:
        return np.array(self._lp.getDual(), dtype=float)

    def dual_ray(self) -> Floats | None:
        if self._ray is None:
            return None
        # SoPlex gives the ray with either sign.
        ray = np.array(self._ray, dtype=float)
        return next(filter(self._mirror.proves_infeasible, (ray, -ray)), None)

    def basis(self) -> Basis:
        columns, rows = self._lp.getBase()
        basis = np.array(columns + rows, dtype=np.int8)
        basis[basis == _AT_ZERO] = BasisStatus.LOWER
        return basis

    def set_basis(self, basis: Basis) -> None:
        columns = self._mirror.columns
        basic = basis == BasisStatus.BASIC
        has_lower, has_upper = np.isfinite(self._mirror.lower), np.isfinite(self._mirror.upper)
        free = ~(has_lower | has_upper)
        if basic.sum() != len(basis) - columns or (free & ~basic)[columns:].any():
            return
        at_upper = has_upper & ((basis == BasisStatus.UPPER) | ~has_lower)
        status = np.where(at_upper, BasisStatus.UPPER, BasisStatus.LOWER)
        status[free] = _AT_ZERO
        status[basic] = BasisStatus.BASIC
        self._lp.setBase(status[:columns].tolist(), status[columns:].tolist())

    def pivots(self) -> int:
        return self._pivots

    def _run(self, dual: bool) -> LpStatus:
        self._ray = None
        # SoPlex can stall, and cannot be interrupted. At this limit nestedsp tries other settings.
        self._lp.setIntParam(SCIP_LPPARAM.LPITLIM, 1000 + _PIVOTS_EACH * len(self._mirror.lower))
        try:
            self._lp.solve(dual=dual)
        except Exception as error:
            # PySCIPOpt has no exception class for numerical trouble.
            if "LP solver" not in str(error):
                raise
            return LpStatus.FAILED
        self._pivots += self._lp.getNIterations()
        if self._lp.isOptimal():
            return LpStatus.OPTIMAL
        self._ray = self._lp.getDualRay()
        if self._ray is not None:
            return LpStatus.INFEASIBLE
        return LpStatus.FAILED if self._lp.getPrimalRay() is None else LpStatus.UNBOUNDED

    def _follow(self, settings: LpSettings) -> None:
        if settings != self._settings:
            self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, settings.tolerance)
            self._lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, settings.tolerance)
            self._lp.setIntParam(SCIP_LPPARAM.PRESOLVING, int(settings.presolve))
            self._lp.setIntParam(SCIP_LPPARAM.SCALING, int(settings.scale or self._scale))
            self._settings = settings

    def _set_cost(self, cost: list[float]) -> None:
        for column, value in enumerate(cost):
            self._lp.chgObj(column, value)

    def _start_from_slacks(self) -> None:
        """SoPlex gives wrong answers, or none, from a basis in which a free row is nonbasic."""
        is_row = np.arange(len(self._mirror.lower)) >= self._mirror.columns
        self.set_basis(np.where(is_row, BasisStatus.BASIC, BasisStatus.LOWER).astype(np.int8))

    def _ends(self, places: Ints) -> Iterator[tuple[int, float, float]]:
        ends = self._finite(self._mirror.lower[places], self._mirror.upper[places])
        return zip(places.tolist(), *ends, strict=True)

    def _finite(self, lower: Floats, upper: Floats) -> tuple[list[float], list[float]]:
        infinity = self._lp.infinity()
        return np.maximum(lower, -infinity).tolist(), np.minimum(upper, infinity).tolist()

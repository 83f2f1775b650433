"""Checks the form of an outside LP solver's answers."""

import math
from typing import Any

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
from nestedsp.registry.guard import Guard

_WHOLE = (int, np.integer)
_REAL = (float, np.floating, *_WHOLE)
_METHODS = (
    *("load", "set_row_bounds", "set_column_bounds", "add_rows", "delete_rows", "solve"),
    *("objective", "primal", "duals", "dual_ray", "basis", "set_basis", "pivots"),
)


class GuardedSolver(Guard):
    _rows = 0
    _columns = 0

    def load(self, lp: LinearProgram) -> None:
        self._call("load", lp)
        self._rows, self._columns = len(lp.row_lower), len(lp.cost)

    def add_rows(self, lower: Floats, upper: Floats, rows: SparseRows) -> None:
        self._call("add_rows", lower, upper, rows)
        self._rows += len(lower)

    def delete_rows(self, rows: Ints) -> None:
        self._call("delete_rows", rows)
        self._rows -= len(rows)

    def solve(self, settings: LpSettings) -> LpStatus:
        status = self._call("solve", settings)
        self._expect("solve", status, "an LpStatus", isinstance(status, LpStatus))
        return status

    def objective(self) -> float:
        value = self._call("objective")
        valid = isinstance(value, _REAL) and math.isfinite(value)
        self._expect("objective", value, "a finite number", valid)
        return float(value)

    def primal(self) -> Floats:
        return self._floats("primal", self._call("primal"), self._columns)

    def duals(self) -> Floats:
        return self._floats("duals", self._call("duals"), self._rows)

    def dual_ray(self) -> Floats | None:
        ray = self._call("dual_ray")
        return None if ray is None else self._floats("dual_ray", ray, self._rows)

    def basis(self) -> Basis:
        shape = (self._columns + self._rows,)
        basis = self._array("basis", self._call("basis"), shape, whole=True)
        if basis.min() < BasisStatus.LOWER or basis.max() > BasisStatus.UPPER:
            raise self.identity.broke_contract("basis", "returned a number that is no BasisStatus")
        return basis.astype(np.int8, copy=False)

    def pivots(self) -> int:
        count = self._call("pivots")
        self._expect("pivots", count, "a count", isinstance(count, _WHOLE) and int(count) >= 0)
        return int(count)


class GuardedBackend(Guard):
    def create(self) -> GuardedSolver:
        solver = self._call("create")
        missing = [name for name in _METHODS if not hasattr(solver, name)]
        if missing:
            cause = f"returned a solver without {', '.join(missing)}"
            raise self.identity.broke_contract("create", cause)
        return GuardedSolver(self.identity, solver)

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        return self._solve_mip if name == "solve_mip" else found

    def _solve_mip(self, lp: LinearProgram, integer: Bools, settings: MipSettings) -> MipAnswer:
        found = self._call("solve_mip", lp, integer, settings)
        valid = isinstance(found, MipAnswer) and isinstance(found.status, LpStatus)
        self._expect("solve_mip", found, "a MipAnswer with an LpStatus", valid)
        if found.status is not LpStatus.OPTIMAL:
            return found
        valid = isinstance(found.bound, _REAL) and math.isfinite(found.bound)
        self._expect("solve_mip", found.bound, "a finite bound", valid)
        primal = self._floats("solve_mip", found.primal, len(lp.cost))
        return MipAnswer(found.status, primal, float(found.bound))

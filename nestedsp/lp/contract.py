"""What nestedsp needs from an LP solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, IntEnum
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from nestedsp.arrays import Bools, Floats, Ints, offsets, ranges

Basis: TypeAlias = NDArray[np.int8]
"""A `BasisStatus` for each column, then for each row."""


class BasisStatus(IntEnum):
    """Where a column, or a row's activity, rests. A free nonbasic one counts as `LOWER`."""

    LOWER = 0
    BASIC = 1
    UPPER = 2


class LpStatus(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"
    """Anything else, including "infeasible or unbounded" and a limit."""


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Compressed rows: row i has `values[starts[i]:starts[i + 1]]` in those `columns`."""

    starts: Ints
    columns: Ints
    values: Floats

    def row_of_each_value(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def take(self, rows: Ints) -> "SparseRows":
        counts = self.starts[rows + 1] - self.starts[rows]
        places = ranges(self.starts[rows], counts)
        return SparseRows(offsets(counts), self.columns[places], self.values[places])

    def without_zeros(self) -> "SparseRows":
        kept = self.values != 0
        if kept.all():
            return self
        return SparseRows(offsets(kept)[self.starts], self.columns[kept], self.values[kept])

    def as_csr(self, width: int) -> csr_array:
        return csr_array(
            (self.values, self.columns, self.starts), shape=(len(self.starts) - 1, width)
        )

    def followed_by(self, other: "SparseRows") -> "SparseRows":
        return SparseRows(
            np.concatenate([self.starts, other.starts[1:] + self.starts[-1]]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
        )


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost·x over lower <= x <= upper and row_lower <= matrix x <= row_upper."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    matrix: SparseRows

    def dense(self) -> Floats:
        dense = np.zeros((len(self.row_lower), len(self.cost)))
        dense[self.matrix.row_of_each_value(), self.matrix.columns] = self.matrix.values
        return dense

    def summed_rows(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """The rows summed by `multipliers`, and for each column the size of the terms in that."""
        terms = self.matrix.values * multipliers[self.matrix.row_of_each_value()]
        summed = np.bincount(self.matrix.columns, terms, len(self.cost))
        size = np.bincount(self.matrix.columns, np.abs(terms), len(self.cost))
        return summed.astype(float, copy=False), size.astype(float, copy=False)

    def with_columns(self, cost: Floats) -> "LinearProgram":
        """This LP with more columns, which are free and in no row."""
        free = np.full(len(cost), np.inf)
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, -free]),
            upper=np.concatenate([self.upper, free]),
        )

    def with_rows(self, lower: Floats, upper: Floats, rows: SparseRows) -> "LinearProgram":
        return replace(
            self,
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            matrix=self.matrix.followed_by(rows),
        )


@dataclass(frozen=True)
class LpSettings:
    """How to go about one solve. A solver follows those that it can."""

    tolerance: float = 1e-7
    """For primal and dual feasibility."""
    algorithm: str = "dual"
    """"dual" or "primal" simplex, or "interior" point with crossover to a basis."""
    presolve: bool = False
    scale: bool = False
    """Whether the solver must scale the LP itself; otherwise it may choose."""


class LpSolver(Protocol):
    """One live LP. Changes keep the basis. One thread at a time uses it.

    LPs may lack rows or nonzeros, but always have a column, and no lower end is above its upper.
    A solver may also have `stop_when(wanted)`, after which it ends a solve once `wanted()` is true,
    or `cancel_solve()`, which another thread calls to end the solver's last solve.
    """

    def load(self, lp: LinearProgram) -> None:
        """Replace the LP, and forget the basis."""

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change some rows' ends. `rows` ascend."""

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change some columns' bounds. `columns` ascend."""

    def add_rows(self, lower: Floats, upper: Floats, rows: SparseRows) -> None:
        """Append rows, which start basic."""

    def delete_rows(self, rows: Ints) -> None:
        """Remove basic rows; the rest keep their order. `rows` ascend."""

    def solve(self, settings: LpSettings) -> LpStatus:
        """Solve, from the current basis if there is one."""

    def objective(self) -> float:
        """The optimal value."""

    def primal(self) -> Floats:
        """The optimal x."""

    def duals(self) -> Floats:
        """The optimal value's derivative by each row's active end."""

    def dual_ray(self) -> Floats | None:
        """After INFEASIBLE, row multipliers that prove it, signed like `duals`; or None."""

    def basis(self) -> Basis:
        """The optimal basis."""

    def set_basis(self, basis: Basis) -> None:
        """Start the next solve here. It is a hint: it may be singular or miscount the basics."""

    def pivots(self) -> int:
        """Simplex iterations of the last solve."""


class LpBackend(Protocol):
    """Makes solvers. It is pickled to reach Dask workers; solvers never are."""

    def create(self) -> LpSolver: ...


@dataclass(frozen=True, eq=False)
class MipSettings:
    """How to go about one mixed-integer solve."""

    absolute_gap: float = 0.0
    relative_gap: float = 0.0
    """A solution is optimal once it is within either gap of the bound."""
    tolerance: float = 1e-6
    """For feasibility, and for the distance from a whole number."""
    start: Floats | None = None
    """A feasible x. It is a hint."""
    report: Callable[[Floats | None, float], bool] = lambda x, bound: False
    """To be called now and then with the bound, and with each better x. True asks for a stop."""
    threads: int = 1
    """How many the solver may use. It calls `report` on the calling one."""
    one_of_many: bool = False
    """Whether it is a subproblem, which should be spared any fixed cost of starting."""


@dataclass(frozen=True, eq=False)
class MipAnswer:
    status: LpStatus
    primal: Floats | None = None
    """The best x found."""
    bound: float = -np.inf
    """No feasible x costs less."""


class MipBackend(LpBackend, Protocol):
    """A backend with the optional ability to solve mixed-integer programs."""

    def solve_mip(self, lp: LinearProgram, integer: Bools, settings: MipSettings) -> MipAnswer:
        """Solve `lp` with whole values in the `integer` columns. Threads may call it at once."""

"""Small LPs whose status is known by construction, and proofs that answers to them are right."""

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram, LpSolver, SparseRows
from nestedsp.testing.suite import require

_TOLERANCE = 1e-6


def sparse(matrix: Floats) -> SparseRows:
    rows = csr_array(matrix)
    return SparseRows(rows.indptr, rows.indices, rows.data)


class KnownLp:
    """A dense copy of a solver's LP, built around a primal and a dual feasible point."""

    def __init__(self, seed: int, rows: int = 6, columns: int = 8, density: float = 0.6) -> None:
        self.rng = np.random.default_rng(seed)
        self.point = self.rng.uniform(-3, 3, columns)
        self.matrix = self.random_rows(rows, density)
        self.row_sign = self.rng.integers(-1, 2, rows) * self.matrix.any(axis=1)
        self.sign = self.rng.integers(-1, 2, columns)
        prices = self.row_sign * self.rng.uniform(0.5, 2, rows)
        self.cost = prices @ self.matrix + self.sign * self.rng.uniform(0.5, 2, columns)
        self.lower, self.upper = self.ends(self.point, self.sign)
        self.row_lower, self.row_upper = self.ends(self.matrix @ self.point, self.row_sign)

    def random_rows(self, count: int, density: float = 0.6) -> Floats:
        shape = (count, len(self.point))
        return self.rng.uniform(-2, 2, shape).round(1) * (self.rng.random(shape) < density)

    def ends(self, centre: Floats, sign: Ints) -> tuple[Floats, Floats]:
        """Free, one-sided, two-sided or equal ends, finite wherever the dual point needs it."""
        count = len(centre)
        below, above = self.rng.uniform(0.1, 2, (2, count)) * (self.rng.random(count) < 0.85)
        has_lower = (sign > 0) | (self.rng.random(count) < 0.5)
        has_upper = (sign < 0) | (self.rng.random(count) < 0.5)
        lower = np.where(has_lower, centre - below, -np.inf)
        return lower, np.where(has_upper, centre + above, np.inf)

    def append(self, rows: Floats, lower: Floats, upper: Floats) -> None:
        self.matrix = np.vstack([self.matrix, rows])
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)
        self.row_sign = np.append(self.row_sign, np.zeros(len(rows), dtype=int))

    def delete(self, rows: Ints) -> None:
        self.matrix = np.delete(self.matrix, rows, axis=0)
        self.row_lower = np.delete(self.row_lower, rows)
        self.row_upper = np.delete(self.row_upper, rows)
        self.row_sign = np.delete(self.row_sign, rows)

    def contradict(self) -> None:
        """Append three rows that cannot all hold."""
        first, second = self.random_rows(2, density=1.0)
        rows = np.array([first, second, first + second])
        level = rows @ self.point
        lower = np.array([level[0], level[1], -np.inf])
        self.append(rows, lower, np.array([np.inf, np.inf, level[2] - 1]))

    def open_up(self) -> None:
        """Append a column along which the cost falls for ever."""
        way = np.isinf(self.row_upper).astype(float) - np.isinf(self.row_lower)
        self.matrix = np.column_stack([self.matrix, way])
        self.point = np.append(self.point, 0.0)
        self.cost = np.append(self.cost, -1.0)
        self.lower = np.append(self.lower, 0.0)
        self.upper = np.append(self.upper, np.inf)

    def program(self) -> LinearProgram:
        vectors = (self.cost, self.lower, self.upper, self.row_lower, self.row_upper)
        cost, lower, upper, row_lower, row_upper = (vector.copy() for vector in vectors)
        return LinearProgram(cost, lower, upper, row_lower, row_upper, sparse(self.matrix))

    def verify_optimum(self, solver: LpSolver) -> None:
        x, duals, value = solver.primal(), solver.duals(), solver.objective()
        slack = _TOLERANCE * (1 + np.abs(x).max())
        levels, (lower, upper) = self._levels(x), self._ends()
        inside = (levels >= lower - slack) & (levels <= upper + slack)
        require(inside.all(), "primal() is not feasible")
        cost = self.cost @ x
        require(abs(cost - value) <= slack, f"objective() is {value}, but primal() costs {cost}")
        bound = self._dual_bound(self.cost, duals)
        require(
            abs(bound - value) <= slack * (1 + np.abs(duals).sum()),
            f"duals() prove a bound of {bound}, not the optimum {value}: check their signs",
        )
        self._verify_basis(solver.basis(), levels, self._prices(self.cost, duals), slack)

    def verify_ray(self, ray: Floats) -> None:
        size = np.abs(ray).max(initial=0)
        proves = size > 0 and self._dual_bound(0 * self.cost, ray / size) > _TOLERANCE
        require(proves, "dual_ray() does not prove infeasibility: check its sign")

    def _verify_basis(self, basis: Basis, levels: Floats, prices: Floats, slack: float) -> None:
        rows = len(self.matrix)
        basic = basis == BasisStatus.BASIC
        require(basic.sum() == rows, f"basis() has {basic.sum()} basic entries for {rows} rows")
        square = np.hstack([self.matrix, np.eye(rows)])[:, basic]
        require(rows == 0 or np.linalg.matrix_rank(square) == rows, "basis() is singular")
        lower, upper = self._ends()
        rest = np.where(basis == BasisStatus.UPPER, upper, lower)
        rest[np.isinf(lower) & np.isinf(upper) & (basis == BasisStatus.LOWER)] = 0.0
        resting = np.abs(levels - rest)[~basic] <= slack
        require(resting.all(), "a nonbasic column or row is not at the end that basis() names")
        require((prices[basic] == 0).all(), "duals() are not those of basis()")

    def _levels(self, x: Floats) -> Floats:
        return np.append(x, self.matrix @ x)

    def _ends(self) -> tuple[Floats, Floats]:
        return np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)

    def _prices(self, cost: Floats, duals: Floats) -> Floats:
        prices = np.append(cost - duals @ self.matrix, duals)
        return np.where(np.abs(prices) > _TOLERANCE, prices, 0.0)

    def _dual_bound(self, cost: Floats, duals: Floats) -> float:
        prices, (lower, upper) = self._prices(cost, duals), self._ends()
        return float(prices @ np.where(prices > 0, lower, np.where(prices < 0, upper, 0.0)))

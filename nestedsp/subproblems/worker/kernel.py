"""The dual simplex method on many tiny LPs at once, which differ only in right-hand side.

Each LP is [A, -I] z = shift with bounds on z, and has its own explicit basis inverse. An answer
counts only if it passes a fresh test of optimality; the LP solver gets the rest.
"""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram

LEAST_SUBPROBLEMS = 32
_MOST_ROWS = 48
_MOST_COLUMNS = 400
_BLOCK = 1024
_KEPT_BYTES = 32 * 2**20
_LEAST_PIVOT = 1e-7


@dataclass(eq=False)
class _Bases:
    """Dual feasible bases, one for each entry of the first axis."""

    basic: Ints
    inverse: Floats
    side: Floats
    """1 for a variable that may rise from its bound, -1 if it may fall, 0 if basic or fixed."""
    rest: Floats
    """The values of the nonbasic variables."""

    def take(self, chosen: Ints) -> "_Bases":
        return _Bases(*(array.take(chosen, axis=0) for array in vars(self).values()))

    def put(self, chosen: Ints, other: "_Bases") -> None:
        for name, array in vars(self).items():
            array[chosen] = getattr(other, name)


@dataclass(frozen=True, eq=False)
class Proved:
    subproblems: Ints
    x: Floats
    duals: Floats
    pivots: int


def microseconds_each(lp: LinearProgram) -> float | None:
    """A rough cost, or None for an LP that is too large to gain."""
    rows, columns = len(lp.row_lower), len(lp.cost)
    if not 0 < rows <= _MOST_ROWS or columns > _MOST_COLUMNS:
        return None
    return 1 + rows**2 / 80 + columns / 15


class Kernel:
    def __init__(self, lp: LinearProgram, moving: Ints) -> None:
        rows = len(lp.row_lower)
        self._matrix = np.hstack([lp.dense(), -np.eye(rows)])
        self._cost = np.concatenate([lp.cost, np.zeros(rows)])
        self._lower = np.concatenate([lp.lower, lp.row_lower])
        self._upper = np.concatenate([lp.upper, lp.row_upper])
        self._moving, self._columns = moving, len(lp.cost)
        self._seed: _Bases | None = None
        self._kept: _Bases | None = None

    @property
    def ready(self) -> bool:
        return self._seed is not None

    def size(self) -> int:
        return sum(array.nbytes for array in vars(self._kept).values()) if self._kept else 0

    def seed(self, basis: Basis) -> None:
        """Start subproblems that have no basis of their own from this optimal one."""
        is_basic, at_upper = basis == BasisStatus.BASIC, basis == BasisStatus.UPPER
        rest = np.where(is_basic, 0.0, np.where(at_upper, self._upper, self._lower))
        side = np.where(at_upper, -1.0, 1.0) * (~is_basic & (self._lower < self._upper))
        try:
            inverse = np.linalg.inv(self._matrix[:, is_basic])
        except np.linalg.LinAlgError:
            return
        if np.isfinite(rest).all():
            self._seed = _Bases(
                np.flatnonzero(is_basic)[None], inverse[None], side[None], rest[None]
            )

    def solve(self, shifts: Floats, chosen: Ints, tolerance: float) -> Proved:
        """These rows of `shifts`. A subproblem starts from the basis that its row had last time."""
        seed = self._seed
        assert seed is not None
        if self._kept is None or len(self._kept.basic) != len(shifts):
            fits = len(shifts) * (seed.inverse.nbytes + 2 * seed.rest.nbytes) <= _KEPT_BYTES
            self._kept = seed.take(np.zeros(len(shifts), dtype=np.int64)) if fits else None
        proved, xs, duals, pivots = [], [], [], 0
        for block in np.array_split(chosen, len(chosen) // _BLOCK + 1):
            rhs = np.zeros((len(block), len(self._matrix)))
            rhs[:, self._moving] = shifts[block]
            bases = self._kept.take(block) if self._kept else seed.take(np.zeros_like(block))
            with np.errstate(all="ignore"):
                pivots += self._pivot_until_feasible(bases, rhs, tolerance)
                z, y, optimal = self._prove(bases, rhs, tolerance)
            if self._kept:
                bases.put(np.flatnonzero(~optimal), seed)
                self._kept.put(block, bases)
            proved.append(block[optimal])
            xs.append(z[optimal, : self._columns])
            duals.append(y[optimal][:, self._moving])
        return Proved(np.concatenate(proved), np.vstack(xs), np.vstack(duals), pivots)

    def _values(self, bases: _Bases, rhs: Floats) -> tuple[Floats, Floats, Floats]:
        """The basic variables, the duals and the reduced costs."""
        values = np.einsum("kij,kj->ki", bases.inverse, rhs - bases.rest @ self._matrix.T)
        duals = np.einsum("ki,kij->kj", self._cost[bases.basic], bases.inverse)
        return values, duals, self._cost - duals @ self._matrix

    def _prove(self, bases: _Bases, rhs: Floats, tolerance: float) -> tuple[Floats, Floats, Bools]:
        values, duals, reduced = self._values(bases, rhs)
        z = bases.rest.copy()
        np.put_along_axis(z, bases.basic, values, axis=1)
        errors = [
            np.maximum(self._lower[bases.basic] - values, values - self._upper[bases.basic]),
            np.abs(z @ self._matrix.T - rhs) * 10,
            np.abs(np.take_along_axis(reduced, bases.basic, axis=1)) * 10,
            -reduced * bases.side,
        ]
        return z, duals, np.hstack(errors).max(axis=1) <= tolerance

    def _pivot_until_feasible(self, result: _Bases, rhs: Floats, tolerance: float) -> int:
        bases, chosen, pivots = result, np.arange(len(rhs)), 0
        values, _, reduced = self._values(bases, rhs)
        stuck = np.zeros(len(chosen), dtype=bool)
        for rounds_left in range(3 * len(self._matrix) + 10, -1, -1):
            excess = values - np.clip(values, self._lower[bases.basic], self._upper[bases.basic])
            excess[np.abs(excess) <= tolerance / 2] = 0.0
            going = excess.any(axis=1) & ~stuck & (rounds_left > 0)
            if not going.all():
                ended, left = np.flatnonzero(~going), np.flatnonzero(going)
                if bases is not result:
                    result.put(chosen[ended], bases.take(ended))
                if not len(left):
                    break
                bases, chosen = bases.take(left), chosen[left]
                values, reduced, excess = values[left], reduced[left], excess[left]
            stuck = self._pivot(bases, values, reduced, excess)
            pivots += len(chosen)
        return pivots

    def _pivot(self, bases: _Bases, values: Floats, reduced: Floats, excess: Floats) -> Bools:
        """One steepest-edge pivot each, with Harris's ratio test. Returns who had none to make."""
        each, inverse = np.arange(len(values)), bases.inverse
        row = (excess**2 / np.einsum("kij,kij->ki", inverse, inverse)).argmax(axis=1)
        over, inverse_row = excess[each, row], inverse[each, row]
        alpha = inverse_row @ self._matrix
        rate = alpha * bases.side * np.sign(over)[:, None]
        rate *= rate > _LEAST_PIVOT
        room = np.abs(reduced)
        longest = ((room + 1e-9) / np.abs(rate)).min(axis=1, keepdims=True)
        entering = (rate * (room <= longest * rate)).argmax(axis=1)
        pivot, leaving = alpha[each, entering], bases.basic[each, row]

        reduced -= (reduced[each, entering] / pivot)[:, None] * alpha
        column = np.einsum("kij,kj->ki", inverse, self._matrix.T[entering])
        step = over / pivot
        values -= step[:, None] * column
        values[each, row] = bases.rest[each, entering] + step
        lower, upper = self._lower[leaving], self._upper[leaving]
        bases.rest[each, leaving] = np.where(over > 0, upper, lower)
        bases.side[each, leaving] = -np.sign(over) * (lower < upper)
        bases.rest[each, entering] = bases.side[each, entering] = 0.0
        bases.basic[each, row] = entering
        column[each, row] -= 1.0
        inverse -= np.einsum("ki,kj->kij", column / pivot[:, None], inverse_row)
        return ~np.isfinite(longest[:, 0])

"""Bunching: one optimal basis answers every right-hand side for which it stays feasible."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram

MAX_CELLS = 4_000_000
"""Bases are factored densely, so larger LPs are not bunched."""
_TRIES = 4
_KEPT_BYTES = 32 * 2**20


@dataclass(eq=False)
class Region:
    """The shifts s for which a basis is optimal: those with slack + slope s >= 0."""

    slack: Floats
    slope: Floats
    objective: float
    """At zero shift, like `x`."""
    duals: Floats
    x: Floats
    x_slope: Floats
    basic: Ints
    hits: int = 1
    extension: object = None
    """For a template with coefficient sets, what carries the region over to them."""

    def solutions(self, shifts: Floats) -> Floats:
        x = np.tile(self.x, (len(shifts), 1))
        x[:, self.basic] += shifts @ self.x_slope.T
        return x


class Buncher:
    """Makes a template's regions, keeps those that prove useful, and knows when to stop trying.

    Costs are estimated from sizes, in LP solves, so that the choices repeat from run to run.
    """

    def __init__(self, lp: LinearProgram, moving: Ints, solve_microseconds: float | None) -> None:
        """`solve_microseconds` is a subproblem's cost where that is less than the LP solver's."""
        self.regions: list[Region] = []
        self._moving = moving
        self._source: object = None
        rows, columns = len(lp.row_lower), len(lp.cost)
        solver = 150 + 0.4 * (rows + columns)
        self._solve_microseconds = solve_microseconds or solver
        factor = 150 + rows * columns / 500 + rows**2 * (rows / 3 + len(moving)) / 10_000
        self._factor_cost = (factor + solver - self._solve_microseconds) / self._solve_microseconds
        # A dear factorisation is a gamble, so it needs many more waiting subproblems than it costs.
        self._least_waiting = self._factor_cost * max(2.0, factor / solver / 2)
        self.break_even = 60 / self._solve_microseconds
        """The matches that pay for testing a known region."""
        self._credit = _TRIES * self._factor_cost
        self._pause, self._next_pause = 0, 32

    def pays(self, waiting: int) -> bool:
        return self._credit > 0 and waiting >= self._least_waiting

    def wants_basis(self, waiting: int) -> bool:
        """Called for each LP solved. After failures it tries again, ever more rarely."""
        if self._credit > 0 or waiting < self._least_waiting:
            return self.pays(waiting)
        self._pause -= 1
        if self._pause > 0:
            return False
        self._pause, self._next_pause = self._next_pause, 2 * self._next_pause
        return self._next_pause > 64

    def account(self, matched: int, cells_tested: int) -> None:
        cost = self._factor_cost + cells_tested / 500 / self._solve_microseconds
        cost *= 1 if matched else 2
        self._credit = min(max(self._credit, 0) + matched - cost, 100 * self._factor_cost)

    def useful_regions(self) -> list[Region]:
        """The regions that matched last time, best first. Their counts start again."""
        ranked = sorted((r for r in self.regions if r.hits), key=lambda region: -region.hits)
        sizes = np.cumsum([region.slope.nbytes + region.x_slope.nbytes for region in ranked])
        self.regions = ranked[: sizes.searchsorted(_KEPT_BYTES)]
        return list(self.regions)

    def size(self) -> int:
        return sum(region.slope.nbytes + region.x_slope.nbytes for region in self.regions)

    def region(
        self, lp: LinearProgram, basis: Basis, x: Floats, duals: Floats, shift: Floats
    ) -> Region | None:
        """Of the optimal basis of `lp`, whose rows are now moved by `shift`."""
        matrix, moves = self._dense(lp)
        is_basic = basis == BasisStatus.BASIC
        basic, loose = np.flatnonzero(is_basic[: len(x)]), is_basic[len(x) :]
        columns = matrix[:, basic]
        try:
            x_slope = np.linalg.solve(columns[~loose], moves[~loose])
        except np.linalg.LinAlgError:
            return None
        if np.abs(x_slope).max(initial=0.0) > 1e9:
            return None
        rates = np.vstack([x_slope, columns[loose] @ x_slope - moves[loose]])
        values = np.concatenate([x[basic], (matrix @ x)[loose]]) - rates @ shift
        above = values - np.concatenate([lp.lower[basic], lp.row_lower[loose]])
        below = np.concatenate([lp.upper[basic], lp.row_upper[loose]]) - values
        slack, slope = np.concatenate([above, below]), np.vstack([rates, -rates])
        binding = (slack < np.inf) & (np.abs(slope) > 1e-13).any(axis=1)
        origin = x.copy()
        origin[basic] -= x_slope @ shift
        objective = float(lp.cost @ x - duals @ shift)
        region = Region(slack[binding], slope[binding], objective, duals, origin, x_slope, basic)
        self.regions.append(region)
        return region

    def _dense(self, lp: LinearProgram) -> tuple[Floats, Floats]:
        if self._source is not lp.matrix:
            self._source = lp.matrix
            self._matrix = lp.dense()
            self._moves = np.zeros((len(lp.row_lower), len(self._moving)))
            self._moves[self._moving, np.arange(len(self._moving))] = 1.0
        return self._matrix, self._moves


class Waiting:
    """The subproblems not yet solved, laid out for testing them all against a region at once."""

    def __init__(self, shifts: Floats) -> None:
        self._shifts = shifts
        self.count = len(shifts)
        self.open = np.ones(len(shifts), dtype=bool)
        self._next = 0
        self._chosen: Ints | None = None

    def first(self) -> int:
        while not self.open[self._next]:
            self._next += 1
        return self._next

    def remove(self, chosen: Ints | int) -> None:
        self.open[chosen] = False
        self.count -= 1 if isinstance(chosen, int) else len(chosen)

    def margins(self, region: Region, tolerance: float) -> tuple[Ints, Floats, int]:
        """Open subproblems, each one's least slack in the region, and how much work that was."""
        chosen = self._compact()
        slope = region.slope[:, self._varying]
        slack = region.slack + region.slope @ self._middle
        # A row that holds over the whole box of shifts needs no test.
        doubtful = slack - np.abs(slope) @ self._spread < -tolerance
        table = np.column_stack([slope[doubtful], slack[doubtful]]) @ self._offsets
        margins = table.min(axis=0, initial=0.0)
        margins[~self.open[chosen]] = -np.inf
        return chosen, margins, table.size

    def _compact(self) -> Ints:
        if self._chosen is None:
            self._chosen = np.arange(len(self.open))
            columns = np.ascontiguousarray(self._shifts.T)
            low, high = columns.min(axis=1), columns.max(axis=1)
            self._varying = np.flatnonzero(high > low)
            self._middle, self._spread = (low + high) / 2, (high - low)[self._varying] / 2
            self._offsets = np.ones((len(self._varying) + 1, len(self.open)))
            self._offsets[:-1] = columns[self._varying] - self._middle[self._varying, None]
        if self.count < 0.8 * len(self._chosen):
            kept = np.flatnonzero(self.open[self._chosen])
            self._chosen, self._offsets = (self._chosen[kept], self._offsets.take(kept, axis=1))
        return self._chosen

"""Moves the start along a batch of paths, solving only the LPs that can tell something new."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import SolverError
from nestedsp.evpi.moves import Moves, MoveSpace, Tail
from nestedsp.lp.contract import Basis, LpSettings, LpStatus
from nestedsp.lp.reliable import ReliableLp

_STACK_SIZE = 3000
"""Beyond this many columns, a stack of LPs loses more per pivot than it saves per call."""
_DUAL, _PRIMAL = LpSettings(), LpSettings(algorithm="primal")


class Sweep:
    """Holds each path's best move and basis, for the latest start that was solved.

    A whole path starts from its neighbour's basis, and a later start from the path's own.
    """

    def __init__(
        self,
        space: MoveSpace,
        moves: Moves,
        lp: ReliableLp,
        describe: Callable[[int, int], str],
    ) -> None:
        """`describe` names the LP of a path and a start."""
        self._space = space
        self._moves = moves
        self._lp = lp
        self._describe = describe
        count, self._width = moves.cost.shape
        self._best = np.zeros((count, self._width))
        self._optimal = np.zeros(count, dtype=bool)
        """Whether the rest of the best move is still the best for the current start."""
        self._bases = np.zeros((count, self._width + moves.row_lower.shape[1]), dtype=np.int8)
        self._warm = np.zeros(count, dtype=bool)
        self.basis: Basis | None = None
        """Of a whole path nearby, if one is known."""
        self.solved = 0
        lp.settings = _DUAL if space.only_bounds_vary else _PRIMAL

    def regrets(self, first: Ints, stop: Ints, negligible: float) -> Floats:
        """A row a path and a column a stage; zero outside `first:stop`."""
        space = self._space
        regrets = np.zeros((len(first), stop.max()))
        latest = np.full(len(first), np.inf)
        for start in range(first.min(), stop.max()):
            # Regret cannot grow along a path, so once it is zero it stays so.
            paths = np.flatnonzero((first <= start) & (start < stop) & (latest > 0))
            begin, end = space.column_start[start : start + 2]
            if begin == self._width or not (latest > 0).any():
                break
            unsolved = paths[~self._optimal[paths]]
            if len(unsolved):
                (self._solve_rest if start else self._solve_whole)(unsolved, start)
            saved = -(self._moves.cost[paths, begin:] * self._best[paths, begin:]).sum(axis=1)
            saved = np.where(self._optimal[paths], saved, np.inf)
            latest[paths] = np.where(saved > negligible, np.minimum(saved, latest[paths]), 0.0)
            regrets[paths, start] = latest[paths]
            handed_on = self._best[paths, begin:end][:, space.linking[begin:end]]
            self._optimal[paths] &= np.abs(handed_on).max(axis=1, initial=0.0) <= 1e-11
        return regrets

    def _solve_whole(self, paths: Ints, start: int) -> None:
        """Splits the paths into lanes, and solves the next of every lane in one stack."""
        tail = self._space.tail(start)
        if self.basis is None:
            self._solve(tail, paths[:1], start)
            self.basis = self._bases[paths[0]].copy() if self._warm[paths[0]] else None
            paths = paths[1:]
        if self.basis is not None:
            self._bases[paths], self._warm[paths] = self.basis, True
        steps = -(-len(paths) // self._stack_height(start))
        for step in range(steps):
            stack = paths[step::steps]
            if step:
                before = paths[step - 1 :: steps][: len(stack)]
                self._bases[stack], self._warm[stack] = self._bases[before], self._warm[before]
            self._solve(tail, stack, start)
        if len(paths) and self._warm[paths[-1]]:
            self.basis = self._bases[paths[-1]].copy()

    def _solve_rest(self, paths: Ints, start: int) -> None:
        tail, height = self._space.tail(start), self._stack_height(start)
        for begin in range(0, len(paths), height):
            self._solve(tail, paths[begin : begin + height], start)

    def _stack_height(self, start: int) -> int:
        return max(_STACK_SIZE // self._space.size(start), 1)

    def _solve(self, tail: Tail, paths: Ints, start: int) -> None:
        lp, count = self._lp, len(paths)
        columns = slice(tail.columns.start, self._width)
        rows = slice(self._width + tail.rows.start, None)
        lp.load(tail.stack(self._moves, paths))
        if self._warm[paths].all():
            parts = (self._bases[paths, columns], self._bases[paths, rows])
            lp.set_basis(np.concatenate(parts, axis=None))
        try:
            status = lp.solve(partial(self._describe, paths[0], start))
        except SolverError:
            if count == 1:
                raise
            status = LpStatus.FAILED
        if status is LpStatus.OPTIMAL:
            basis, split = lp.solver.basis(), len(lp.lp.cost)
            self._bases[paths, columns] = basis[:split].reshape(count, -1)
            self._bases[paths, rows] = basis[split:].reshape(count, -1)
            self._best[paths, columns] = lp.solver.primal().reshape(count, -1)
            self._optimal[paths] = self._warm[paths] = True
            self.solved += count
        elif count > 1:
            for place in range(count):
                self._solve(tail, paths[place : place + 1], start)
        elif status is LpStatus.UNBOUNDED:
            self.solved += 1
        else:
            what = self._describe(paths[0], start)
            raise SolverError(f"the LP solver calls {what} infeasible, though the solution fits it")

"""Moves the start along a batch of paths, solving only the LPs that can tell something new."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.errors import SolverError
from nestedsp.information.moves import MoveSpace
from nestedsp.information.tail import Tail
from nestedsp.lp import simplex
from nestedsp.lp.contract import Basis, LpSettings, LpStatus
from nestedsp.lp.reliable import ReliableLp

_STILL = 1e-11
"""A move this small is rounding."""
_DUAL, _PRIMAL = LpSettings(), LpSettings(algorithm="primal")


class PathSolver:
    """Holds each path's best move and basis, for the latest start that was solved.

    A whole path starts from its neighbour's basis, and a later start from the path's own.
    """

    def __init__(
        self,
        space: MoveSpace,
        moves: simplex.Programs,
        lp: ReliableLp,
        describe: Callable[[int, int], str],
        basis: tuple[Basis, Basis] | None,
        compiled: bool,
    ) -> None:
        """`describe` names the LP of a path and a start. `basis` is of a whole path nearby."""
        self._space = space
        self._moves = moves
        self._lp = lp
        self._describe = describe
        self._compiled = compiled
        self._best = np.zeros_like(moves.cost)
        self._optimal = np.zeros(len(moves.cost), dtype=bool)
        """Whether the rest of the best move is still the best for the current start."""
        self._columns = np.zeros(moves.cost.shape, dtype=np.int8)
        self._rows = np.zeros(moves.row_lower.shape, dtype=np.int8)
        self._warm = np.zeros_like(self._optimal)
        """Whether the two arrays above hold a basis."""
        self.basis = basis
        self.solved = 0
        lp.settings = _DUAL if space.only_bounds_vary else _PRIMAL

    def regrets(self, first: Ints, stop: Ints, negligible: float) -> Floats:
        """A row a path and a column a stage; zero outside `first:stop`."""
        space = self._space
        regrets = np.zeros((len(first), stop.max()))
        latest = np.full(len(first), np.inf)
        for start in range(first.min(), stop.max()):
            begin, end = space.column_start[start : start + 2]
            if begin == space.column_start[-1] or not latest.any():
                break
            # Regret cannot grow along a path, so once it is zero it stays so.
            paths = np.flatnonzero((first <= start) & (start < stop) & (latest > 0))
            unsolved: Ints = paths[~self._optimal[paths]]
            if len(unsolved) and self._compiled:
                unsolved = self._solve_compiled(unsolved, start)
            if len(unsolved):
                (self._solve_rest if start else self._solve_whole)(unsolved, start)
            saved = -(self._moves.cost[paths, begin:] * self._best[paths, begin:]).sum(axis=1)
            saved = np.where(self._optimal[paths], saved, np.inf)
            latest[paths] = np.where(saved > negligible, np.minimum(saved, latest[paths]), 0.0)
            regrets[paths, start] = latest[paths]
            handed_on = self._best[paths, begin:end][:, space.linking[begin:end]]
            self._optimal[paths] &= np.abs(handed_on).max(axis=1, initial=0.0) <= _STILL
        return regrets

    def _solve_compiled(self, paths: Ints, start: int) -> Ints:
        """Returns the paths that are left for the backend."""
        tail = self._space.tail(start)
        if not simplex.serves(len(tail.starts) - 1):
            return paths
        if start:
            tail.mend(self._columns, self._rows, paths)
        elif self.basis is not None:
            (self._columns[paths[0]], self._rows[paths[0]]), self._warm[paths[0]] = self.basis, True
        bases = np.hstack([self._columns[paths, tail.columns], self._rows[paths, tail.rows]])
        bases[~self._warm[paths], 0] = -1
        found = simplex.solve_alike(tail.programs(self._moves, paths), bases)
        self._lp.work.pivots += found.pivots
        columns, rows = np.hsplit(bases[found.solved], [found.decisions.shape[1]])
        self._keep(tail, paths[found.solved], found.decisions[found.solved], columns, rows)
        if not start:
            self._keep_basis(paths[-1])
        return paths[~found.solved]

    def _solve_whole(self, paths: Ints, start: int) -> None:
        """Splits the paths into lanes, and solves the next of every lane in one stack."""
        tail = self._space.tail(start)
        if self.basis is None:
            self._solve(tail, paths[:1], start)
            self._keep_basis(paths[0])
            paths = paths[1:]
        if self.basis is not None:
            self._columns[paths], self._rows[paths] = self.basis
            self._warm[paths] = True
        steps = -(-len(paths) // tail.height)
        for step in range(steps):
            stack = paths[step::steps]
            if step:
                for array in (self._columns, self._rows, self._warm):
                    array[stack] = array[paths[step - 1 :: steps][: len(stack)]]
            self._solve(tail, stack, start)
        if len(paths):
            self._keep_basis(paths[-1])

    def _keep_basis(self, path: int) -> None:
        if self._warm[path]:
            self.basis = self._columns[path].copy(), self._rows[path].copy()

    def _solve_rest(self, paths: Ints, start: int) -> None:
        tail = self._space.tail(start)
        tail.mend(self._columns, self._rows, paths)
        for begin in range(0, len(paths), tail.height):
            self._solve(tail, paths[begin : begin + tail.height], start)

    def _solve(self, tail: Tail, paths: Ints, start: int) -> None:
        lp = self._lp
        lp.load(tail.stack(self._moves, paths))
        if self._warm[paths].all():
            parts = self._columns[paths, tail.columns], self._rows[paths, tail.rows]
            lp.set_basis(np.concatenate(parts, axis=None))
        try:
            status = lp.solve(partial(self._describe, paths[0], start))
        except SolverError:
            if len(paths) == 1:
                raise
            status = LpStatus.FAILED
        if status is LpStatus.OPTIMAL:
            self._read(tail, paths)
        elif len(paths) > 1:
            for place in range(len(paths)):
                self._solve(tail, paths[place : place + 1], start)
        elif status is LpStatus.UNBOUNDED:
            self.solved += 1
        else:
            what = self._describe(paths[0], start)
            raise SolverError(f"the LP solver calls {what} infeasible, though the solution fits it")

    def _read(self, tail: Tail, paths: Ints) -> None:
        solver, count = self._lp.solver, len(paths)
        best, basis = solver.primal(), solver.basis()
        columns, rows = (part.reshape(count, -1) for part in np.split(basis, [len(best)]))
        self._keep(tail, paths, best.reshape(count, -1), columns, rows)

    def _keep(self, tail: Tail, paths: Ints, best: Floats, columns: Basis, rows: Basis) -> None:
        self._best[paths, tail.columns] = best
        self._columns[paths, tail.columns], self._rows[paths, tail.rows] = columns, rows
        self._optimal[paths] = self._warm[paths] = True
        self.solved += len(paths)

"""The task that finds the regrets along a batch of paths."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows
from nestedsp.execution.contract import Cache, Shared
from nestedsp.information.batch import Batch, LazyBatch
from nestedsp.information.moves import MoveSpace
from nestedsp.information.path_solver import PathSolver
from nestedsp.information.values import PathWork
from nestedsp.lp.contract import LpBackend
from nestedsp.lp.reliable import ReliableLp
from nestedsp.problem.core import Core

_CELLS = 1_000_000
"""Rows, columns and nonzeros of all the paths whose LPs are held at one time."""
_BYTES_PER_CELL = 100
"""Roughly, for the cache's account."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What every batch needs. The core is scaled, and the batches are not."""

    core: Core
    column_scale: Floats
    value_scale: Floats
    """What a path's random values are multiplied by."""
    backend: LpBackend
    negligible: float
    """A regret up to this counts as zero."""
    eliminate: bool
    """Whether there are enough LPs to repay making them smaller."""
    compiled: bool
    """Whether there are enough to repay loading the compiled simplex."""
    reproducible: bool

    def along(self, batch: Batch, paths: slice) -> tuple[Floats, Floats]:
        """These paths' random values and decisions, scaled."""
        values, decisions = batch.along(paths)
        values *= self.value_scale[: values.shape[1]]
        decisions /= self.column_scale[: decisions.shape[1]]
        return values, decisions


def find_regrets(
    cache: Cache, given: Batch | LazyBatch, shared: Shared[Setup]
) -> tuple[Floats, PathWork]:
    """The batch's part of the array of regrets."""
    setup, batch = shared.value, given.load()
    stages = len(batch.stages)
    key = (shared.key, stages)
    space, basis = cache.take(key) or (MoveSpace(setup.core, stages, setup.eliminate), None)
    if setup.reproducible:
        basis = None
    lp, solved, parts = ReliableLp(setup.backend), 0, []
    step = max(_CELLS // space.cells, 1)
    for begin in range(0, len(batch.leaves), step):
        chunk = slice(begin, begin + step)
        first, stop = batch.first[chunk], batch.stop[chunk]
        values, decisions = setup.along(batch, chunk)
        # A path through an unbounded node has no decisions, and nothing is asked of it.
        decisions[first == stop] = 0.0
        paths, twin = distinct_rows(np.column_stack([first, stop, values, decisions]))
        describe = partial(describe_path, setup.core, batch.leaves[chunk][paths])
        moves = space.moves(values[paths], decisions[paths])
        solver = PathSolver(space, moves, lp, describe, basis, setup.compiled)
        regrets = solver.regrets(first[paths], stop[paths], setup.negligible)[twin]
        parts.append(regrets[np.arange(regrets.shape[1]) < stop[:, None]])
        basis, solved = solver.basis, solved + solver.solved
    cache.put(key, (space, basis), _BYTES_PER_CELL * space.cells)
    return np.concatenate(parts), PathWork(solved, lp.work.pivots)


def describe_path(core: Core, leaves: Ints, path: int, start: int) -> str:
    return f"the path to node {leaves[path]}, from stage {core.stage_names[start]} on"

"""How paths are split into tasks."""

import math
from collections.abc import Callable

import numpy as np

from nestedsp.arrays import Bools, Floats
from nestedsp.execution.contract import Executor
from nestedsp.information.paths import Paths
from nestedsp.problem.core import Core

# Effort is counted in an LP's rows, columns and nonzeros. In a second, the backend gets through
# about 4 million, and the compiled simplex 25 million.
_CALL = 200
_LATER_START = 0.25
"""As a share of a path's first LP: it is smaller, starts nearer and is often skipped."""
_MIP = 100
"""A guess at how many times longer a path takes with integers."""
_SMALL_TASK = 40_000
_LARGE_TASK = 1_500_000
"""Keeps safe points, and the answer to an interrupt, under a second apart."""
_COLD_TASK = 1_200_000
"""100 ms or more, which makes up for a first LP without a basis, and for a cluster's costs."""
_FIXED_TASKS = 24
_SHARE = 0.5
"""Of a worker's fair part of what is left, for its next task."""
_RAGGED_END = 0.03
"""The share of a pass by which one worker may end after another."""
_REMOTE_TASK = 3_000_000, 24_000_000
"""From 100 ms to a second, unless there are so many workers that the scheduler needs more."""
_HANDOVER = 150_000
"""As long as the coordinator or the scheduler takes over a remote task, with some to spare."""


def path_effort(core: Core, paths: Paths) -> Floats:
    """A guess at what each path takes."""
    rows = core.row_start[1:]
    size = rows + core.column_start[1:] + core.matrix.indptr[rows]
    size, starts = size * (1 if core.integer is None else _MIP), paths.stop - paths.first
    return (starts > 0) * (1 + _LATER_START * (starts - 1)) * (size[paths.last_stage] + _CALL)


def fixed_batches(paths: Paths, effort: Floats, done: Bools) -> list[slice]:
    """Batches that depend on the tree alone, and so are the same after a restart."""
    size = min(max(effort.sum() / _FIXED_TASKS, _COLD_TASK), _LARGE_TASK)
    return _cut(paths, effort, done, lambda remaining: size)


def shrinking_batches(paths: Paths, effort: Floats, done: Bools, executor: Executor) -> list[slice]:
    """Large batches first, to have few, and small ones last, so that workers end together."""
    total = float(effort.sum(where=~done))
    return _cut(paths, effort, done, shrinking_size(total, executor.workers, executor.remote))


def shrinking_size(total: float, workers: int, remote: bool) -> Callable[[float], float]:
    """The effort of the next task, from the effort that is left."""
    least, most = max(_SMALL_TASK, _RAGGED_END * total / workers), float(_LARGE_TASK)
    if remote:
        # A task must last while every other worker is handed one. A small job uses fewer workers.
        turn = min(workers * _HANDOVER, math.sqrt(total * _HANDOVER))
        least, most = max(_REMOTE_TASK[0], turn), max(_REMOTE_TASK[1], 2 * turn)
    return lambda left: min(max(_SHARE * left / workers, least), most)


def _cut(paths: Paths, effort: Floats, done: Bools, size: Callable[[float], float]) -> list[slice]:
    """Runs of undone paths of one length, each of about `size(remaining effort)`."""
    before = np.concatenate(([0.0], np.cumsum(effort * ~done)))
    changes = np.flatnonzero((np.diff(paths.last_stage) != 0) | (done[1:] != done[:-1])) + 1
    batches = []
    for begin, stop in zip([0, *changes], [*changes, len(paths)], strict=True):
        while begin < stop and not done[begin]:
            end = np.searchsorted(before, before[begin] + size(before[-1] - before[begin]))
            batches.append(slice(int(begin), int(min(end, stop))))
            begin = batches[-1].stop
    return batches

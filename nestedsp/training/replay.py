"""Runs a policy along paths, and keeps all that it does."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.context import Context
from nestedsp.events import Progress
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.lp.reliable import Work
from nestedsp.problem.process import Process
from nestedsp.results.simulated import SimulationRecord
from nestedsp.sampling.streams import Use, derive
from nestedsp.training.assessment import Environment, TestRequest
from nestedsp.training.horizon import Horizon
from nestedsp.training.live import borrowed
from nestedsp.training.pool import Pool
from nestedsp.training.simulation import StageResult, follow
from nestedsp.training.trained import Trained

_PATHS_A_TASK = 250
"""A task first loads every stage's cuts, which takes as long as some tens of paths."""


def replay(
    trained: Trained,
    process: Process | None,
    given: list[Floats] | None,
    labels: list[str],
    seed: int,
    context: Context,
) -> SimulationRecord:
    """Runs the policy on `given` paths, or else fresh ones of `process`, or else the lattice's."""
    core, horizon, count = trained.core, trained.horizon, len(labels)
    environment = Environment(trained.lattice, process, trained.seen)
    shared = Shared(horizon), Shared(trained.scaled_pools), Shared(environment)
    starts, tasks = range(0, count, _PATHS_A_TASK), []
    for first in starts:
        own = given and [table[first : first + _PATHS_A_TASK] for table in given]
        size = min(_PATHS_A_TASK, count - first)
        test = TestRequest(
            derive(seed, Use.REPLAY, first), size, own, trained.reach, trained.slopes
        )
        tasks.append(Task(replay_paths, test, shared))
    names = [own.names for own in trained.lattice.observed]
    widths = np.diff(core.column_start), np.diff(core.row_start), map(len, names)
    x, duals, data = (
        [np.full((count, width), np.nan) for width in own][: len(names)] for own in widths
    )
    costs, failed_at = np.full((count, len(names)), np.nan), np.full(count, -1)
    unit = horizon.sign * horizon.objective
    for done, (index, results) in enumerate(context.map(tasks), start=1):
        for stage, result in enumerate(results):
            path, good = starts[index] + result.path, ~result.failed
            data[stage][path] = result.data
            failed_at[path[result.failed & (failed_at[path] < 0)]] = stage
            column, row = horizon.column[core.columns(stage)], horizon.row[core.rows(stage)]
            costs[path[good], stage] = horizon.plain_cost(stage, result.x, result.cost)[good] * unit
            x[stage][path[good]] = result.x[good, : len(column)] * column + 0.0
            duals[stage][path[good]] = result.duals[good, : len(row)] * unit / row + 0.0
        context.emit(Progress("paths", min(done * _PATHS_A_TASK, count), count))
    context.executor.release(*shared)
    tail = trained.settings.total.tail if trained.settings.total else None
    return SimulationRecord(core, tuple(labels), costs, failed_at, x, duals, data, names, tail)


def replay_paths(
    cache: Cache,
    test: TestRequest,
    horizon: Shared[Horizon],
    pools: Shared[list[Pool]],
    environment: Shared[Environment],
) -> list[StageResult]:
    rng = np.random.default_rng(test.key)
    source, nothing = environment.value.source(test.given, 1, rng), np.zeros(0)
    with borrowed(cache, horizon, pools.value, test.reach, Work()) as stages:
        results = follow(stages, environment.value.lattice, test.slopes, source, test.paths, rng)
        return [
            replace(result, values=nothing, linear=nothing, surprise=nothing) for result in results
        ]

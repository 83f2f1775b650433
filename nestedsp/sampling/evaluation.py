"""Tries a first decision on fresh paths. A group of paths forms a Latin hypercube.

Each path has the process's own law and groups are independent, so their means give an interval.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp.contract import LpBackend
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Process
from nestedsp.problem.scaling import Scaled
from nestedsp.sampling.policy import Path, Policy
from nestedsp.sampling.streams import Use, stream
from nestedsp.sampling.tails import sampled_tails
from nestedsp.sampling.uniforms import stratified

_LEAST_GROUPS = 32
_MOST_TWO_STAGE_PATHS = 512
_MOST_PATH_STAGES = 128
"""Of one group. These keep a task short, since only a task's end is a safe point."""
_TASK_MICROSECONDS = 200_000, 2_000_000
"""A task costs a cluster some milliseconds, and starts its LPs from no basis."""
_TASKS = 2500
"""Ten for each of 256 workers."""

Groups: TypeAlias = tuple[Ints, Ints]
"""Their numbers, and how many paths each has."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What every task needs."""

    problem: Problem
    units: Scaled
    backend: LpBackend
    first_stage: Floats
    seed: int
    lookahead: int
    mean_tails: bool
    compiled: bool


def group_sizes(paths: int, stages: int) -> Ints:
    most = _MOST_TWO_STAGE_PATHS if stages <= 2 else max(_MOST_PATH_STAGES // stages, 1)
    groups = min(paths, max(_LEAST_GROUPS, -(-paths // most)))
    return paths // groups + (np.arange(groups) < paths % groups)


def bundles(sizes: Ints, core: Core, lookahead: int) -> list[Ints]:
    """The groups of each task. They ignore the executor, since an LP starts from the one before."""
    # Microseconds, fitted to the examples: each stage but the last draws and solves a small tree.
    size, ahead = len(core.cost) + len(core.sense) + core.matrix.nnz, max(core.stages - 2, 0)
    each = 10 + 0.05 * size + ahead * (400 + lookahead * (15 * ahead + 0.05 * size))
    length = np.clip(sizes.sum() * each / _TASKS, *_TASK_MICROSECONDS)
    number = (np.cumsum(sizes) - sizes) * each // length
    return np.split(np.arange(len(sizes)), run_starts(number)[1:])


def try_groups(cache: Cache, groups: Groups, shared: Shared[Evaluation]) -> list[Floats]:
    """Each path's cost after the first stage, as a minimisation; +inf if it is infeasible."""
    given = shared.value
    stages, process, seed = given.problem.core.stages, given.problem.process, given.seed
    paths, names = list[Path](), list[tuple[int, int]]()
    numbers, counts = groups
    for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
        paths += fresh_paths(process, stages, stream(seed, Use.PATHS, number), count)
        names += [(number, place) for place in range(count)]
    policy = Policy(
        given.units, process, given.backend, given.lookahead, given.mean_tails, given.compiled
    )
    costs = policy.costs(
        given.first_stage, paths, lambda at: stream(seed, Use.LOOKAHEAD, *names[at])
    )
    return np.split(costs, np.cumsum(counts)[:-1])


def fresh_paths(process: Process, stages: int, rng: np.random.Generator, count: int) -> list[Path]:
    start, _ = process.conditional(()).outcomes()
    root, root_values = (start[0],), process.values((), start)[0]
    if stages == 1 or (law := process.conditional(root)).size == 0:
        return [Path(root, (root_values,))] * count
    draws = stratified(law, rng, count)
    histories, later = sampled_tails(process, [(*root, draw) for draw in draws], stages, rng)
    rows = zip(histories, process.values(root, draws), later, strict=True)
    return [Path(history, (root_values, second, *rest)) for history, second, rest in rows]

"""Tries a first decision on fresh paths. A group of paths forms a Latin hypercube.

Each path has the process's own law and groups are independent, so their means give an interval.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints, ranges, run_starts
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp.contract import LpBackend
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.scaling import Scaled
from nestedsp.sampling.policy import Paths, Policy
from nestedsp.sampling.siblings import Siblings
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


def try_groups(_: Cache, groups: Groups, shared: Shared[Evaluation]) -> list[Floats]:
    """Each path's cost after the first stage, as a minimisation; +inf if it is infeasible."""
    given = shared.value
    problem, seed, (numbers, counts) = given.problem, given.seed, groups
    process, group = problem.process, numbers.repeat(counts)
    place = ranges(np.zeros_like(counts), counts)
    paths = _fresh_paths(problem, groups, cache(partial(stream, seed, Use.PATHS)))
    policy = Policy(
        given.units, process, given.backend, given.lookahead, given.mean_tails, given.compiled
    )
    costs = policy.costs(
        given.first_stage, paths, lambda at: stream(seed, Use.LOOKAHEAD, group[at], place[at])
    )
    return np.split(costs, np.cumsum(counts)[:-1])


def _fresh_paths(
    problem: Problem, groups: Groups, streams: Callable[[int], np.random.Generator]
) -> Paths:
    process, (numbers, counts) = problem.process, groups
    root = process.conditional(()).outcomes()[0]
    roots, widths = root.repeat(counts.sum(), axis=0), list(map(len, problem.core.entries))
    if len(widths) == 1 or (law := process.conditional(list(root))).size == 0:
        return Paths([roots], [], np.zeros(len(roots), dtype=np.int64))
    pairs = zip(numbers.tolist(), counts.tolist(), strict=True)
    draws = np.concatenate([stratified(law, streams(number), count) for number, count in pairs])
    siblings = Siblings([roots, draws], numbers.repeat(counts), streams)
    tails, later = sampled_tails(process, siblings, widths)
    values = [process.values(list(root), draws), *tails.values]
    return Paths([roots, draws, *later], values, 1 + tails.length)

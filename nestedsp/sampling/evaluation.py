"""Tries a first decision on fresh paths. A task is a group of paths that form a Latin hypercube.

Each path has the process's own law and groups are independent, so their means give an interval.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.execution.contract import Cache, Shared
from nestedsp.lp.contract import LpBackend
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Process
from nestedsp.problem.scaling import Scaled
from nestedsp.sampling.policy import Path, Policy
from nestedsp.sampling.recourse import recourse_costs
from nestedsp.sampling.streams import Use, stream
from nestedsp.sampling.tails import sampled_tails
from nestedsp.sampling.uniforms import stratified

_LEAST_GROUPS = 32
_MOST_TWO_STAGE_PATHS = 512
_MOST_PATH_STAGES = 128
"""Of one group. These keep a task short, since only a task's end is a safe point."""

Group: TypeAlias = tuple[int, int]
"""Its number, and how many paths it has."""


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


def group_sizes(paths: int, stages: int) -> Ints:
    most = _MOST_TWO_STAGE_PATHS if stages <= 2 else max(_MOST_PATH_STAGES // stages, 1)
    groups = min(paths, max(_LEAST_GROUPS, -(-paths // most)))
    return paths // groups + (np.arange(groups) < paths % groups)


def try_group(cache: Cache, group: Group, shared: Shared[Evaluation]) -> Floats:
    """Each path's cost after the first stage, as a minimisation; +inf if it is infeasible."""
    evaluation, (number, count) = shared.value, group
    core, process = evaluation.problem.core, evaluation.problem.process
    paths = fresh_paths(process, core.stages, stream(evaluation.seed, Use.PATHS, number), count)
    if len(paths[0].values) == core.stages == 2 and len(core.cost) > len(evaluation.first_stage):
        values = np.array([path.values[1] for path in paths])
        return recourse_costs(evaluation.units, evaluation.backend, evaluation.first_stage, values)
    policy = Policy(
        evaluation.units, process, evaluation.backend, evaluation.lookahead, evaluation.mean_tails
    )
    streams = (stream(evaluation.seed, Use.LOOKAHEAD, number, place) for place in range(count))
    return np.array(
        [policy.cost(evaluation.first_stage, *pair) for pair in zip(paths, streams, strict=True)]
    )


def fresh_paths(process: Process, stages: int, rng: np.random.Generator, count: int) -> list[Path]:
    start, _ = process.conditional(()).outcomes()
    root, root_values = (start[0],), process.values((), start)[0]
    if stages == 1 or (law := process.conditional(root)).size == 0:
        return [Path(root, (root_values,))] * count
    draws = stratified(law, rng, count)
    histories, later = sampled_tails(process, [(*root, draw) for draw in draws], stages, rng)
    rows = zip(histories, process.values(root, draws), later, strict=True)
    return [Path(history, (root_values, second, *rest)) for history, second, rest in rows]

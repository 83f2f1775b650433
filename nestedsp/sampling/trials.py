"""Tries a first decision on fresh paths. A task is a group of paths that form a Latin hypercube.

Each path has the process's own law and groups are independent, so their means give an interval.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared
from nestedsp.model.problem import Problem
from nestedsp.model.process import Process
from nestedsp.model.scaling import Scaled
from nestedsp.model.tree import Tree
from nestedsp.sampling.policy import Path, Policy
from nestedsp.sampling.streams import Use, stream
from nestedsp.sampling.tails import sampled_tails
from nestedsp.sampling.uniforms import stratified

_LEAST_GROUPS = 32
_LEAST_AT_ONCE = 24
_MOST_TWO_STAGE_PATHS = 512
_MOST_PATH_STAGES = 128
"""Of one group. These keep a task short, since only a task's end is a safe point."""

Group: TypeAlias = tuple[int, int]
"""Its number, and how many paths it has."""


@dataclass(frozen=True, eq=False)
class Trial:
    """What every task needs."""

    problem: Problem
    scaled: Scaled
    settings: Settings
    first_stage: Floats
    seed: int
    lookahead: int
    mean_tails: bool


def group_sizes(paths: int, stages: int) -> Ints:
    most = _MOST_TWO_STAGE_PATHS if stages <= 2 else max(_MOST_PATH_STAGES // stages, 1)
    groups = min(paths, max(_LEAST_GROUPS, -(-paths // most)))
    return paths // groups + (np.arange(groups) < paths % groups)


def try_group(cache: Cache, group: Group, shared: Shared[Trial]) -> Floats:
    """Each path's cost after the first stage, as a minimisation; +inf if it is infeasible."""
    trial, (number, count) = shared.value, group
    core, process = trial.problem.core, trial.problem.process
    paths = fresh_paths(process, core.stages, stream(trial.seed, Use.PATHS, number), count)
    together = core.stages == 2 and count >= _LEAST_AT_ONCE
    if together and (costs := _all_at_once(trial, paths)) is not None:
        return costs
    policy = Policy(
        trial.scaled, process, trial.settings.backend, trial.lookahead, trial.mean_tails
    )
    streams = (stream(trial.seed, Use.LOOKAHEAD, number, place) for place in range(count))
    return np.array(
        [policy.cost(trial.first_stage, *pair) for pair in zip(paths, streams, strict=True)]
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


def _all_at_once(trial: Trial, paths: list[Path]) -> Floats | None:
    """Two-stage paths as one tree, whose leaves can share bases. None unless all have optima."""
    count = len(paths)
    if len(paths[0].values) < 2:
        return None
    tree = Tree(
        parent=np.append(-1, np.zeros(count, dtype=np.int64)),
        stage=np.append(0, np.ones(count, dtype=np.int64)),
        probability=np.append(1.0, np.full(count, 1 / count)),
        outcome=np.append(0, np.arange(count)),
        values=(paths[0].values[0][None], np.array([path.values[1] for path in paths])),
    )
    core = trial.problem.core
    solver = NestedBenders(core, tree, trial.settings, Context(), fixed=[trial.first_stage])
    try:
        if solver.run().status != "optimal":
            return None
        return solver.solution().value[1:] * (-1 if core.maximize else 1)
    finally:
        solver.close()

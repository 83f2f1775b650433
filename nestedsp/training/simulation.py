"""Follows a policy along paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, sum_by
from nestedsp.problem.process import History
from nestedsp.training.batch import Jobs
from nestedsp.training.lattice import Lattice
from nestedsp.training.live import LiveStage
from nestedsp.training.paths import Branches, LatticePaths, PathSource, extend, pick
from nestedsp.training.program import OutcomeTable
from nestedsp.training.thinning import thinned


@dataclass(frozen=True, eq=False)
class StageResult:
    """One stage of the paths that reach it. Costs and decisions are in the solver's units."""

    path: Ints
    values: Floats
    data: Floats
    failed: Bools
    """Whether the policy has had no decision, here or before. If so, what follows is zero."""
    cost: Floats
    x: Floats
    duals: Floats
    state: Floats
    """The incoming one."""
    linear: Floats
    """The LP's value with its cuts, and its gradient by that state. It and the next two are
    found only with a `stride`."""
    surprise: Floats
    """That, less its mean over all the branches that the path might have taken."""
    exposed: Bools
    """Whether the policy had no decision for one of those."""


def follow(
    stages: list[LiveStage],
    lattice: Lattice,
    slopes: list[Floats],
    source: PathSource,
    count: int,
    rng: np.random.Generator,
    stride: int = 0,
) -> Iterator[StageResult]:
    """Decides `count` paths stage by stage. A path goes on even where the policy has failed.

    With a `stride`, each stage is compared with its other branches, of which one in so many is
    solved where `thinned` allows.
    """
    path: Ints = np.arange(count)
    node: Ints = np.zeros(count, dtype=np.int64)
    state, memory, failed = np.zeros((count, 0)), np.zeros((count, 0)), np.zeros(count, dtype=bool)
    histories: list[History] = [()] * count
    for stage, live in enumerate(stages):
        branches = source.branch(stage, path, node, histories)
        if not len(branches.path):
            return
        chosen, before = pick(branches.weight, branches.path, rng), path.searchsorted(branches.path)
        outcomes = plain = live.step.outcomes
        next_node = branches.next_node
        if next_node is None:
            outcomes = plain = live.step.given(branches.values)
            given = node[before], memory[before], branches.data, branches.values
            next_node, memory = lattice.locate(stage, *given)
            if stage < len(slopes):
                outcomes = plain.tilted(lattice.tilts(stage, slopes[stage], next_node, memory))
            memory = memory[chosen]
        if not isinstance(source, LatticePaths):
            extend(histories, branches, chosen)
        path, row = branches.path[chosen], branches.row[chosen]
        node, state, failed = next_node[row], state[before[chosen]], failed[before[chosen]]
        linear, surprise = np.zeros((2, len(path), 1 + state.shape[1]))
        exposed = np.zeros(len(path), dtype=bool)
        thin = None
        if isinstance(source, LatticePaths) and stride and not failed.any():
            thin = thinned(live, state, stride, rng)
        if stride:
            owner = path.searchsorted(branches.path)
            jobs = state, failed, owner, branches, outcomes, next_node
            every, exposed = _solve_branches(live, *jobs) if thin is None else (thin, exposed)
            # The branch taken is treated as the others are, so its surprise has a mean of zero.
            mean = sum_by(owner, every * branches.weight[:, None])[1]
            linear = every[chosen]
            surprise = linear - mean / np.bincount(owner, branches.weight)[:, None]

        program, going = live.step.program, np.flatnonzero(~failed)
        x, duals = (np.zeros((len(path), len(v))) for v in (program.lp.cost, program.lp.row_lower))
        found = live.decide(Jobs(state, going, outcomes, row[going], node[going]), duals=True)
        x[going], duals[going], failed[going] = found.x, found.duals, ~found.feasible
        cost = np.where(failed, 0.0, program.cost(plain, row, x))
        seen = branches.values[row], branches.data[row]
        yield StageResult(path, *seen, failed, cost, x, duals, state, linear, surprise, exposed)
        state = x[:, program.exit_columns]


def _solve_branches(
    live: LiveStage,
    state: Floats,
    failed: Bools,
    owner: Ints,
    branches: Branches,
    outcomes: OutcomeTable,
    next_node: Ints,
) -> tuple[Floats, Bools]:
    """Each one's value and gradient, and the paths for which some branch has none."""
    jobs = np.flatnonzero(~failed[owner] & (branches.weight > 0))
    if outcomes is live.step.outcomes:
        jobs = jobs[np.lexsort((live.step.rank[branches.row[jobs]], owner[jobs]))]
    row = branches.row[jobs]
    found = live.solve(Jobs(state, owner[jobs], outcomes, row, next_node[row]), skipping=True)
    linear = np.zeros((len(owner), found.linear.shape[1]))
    linear[jobs] = found.linear
    exposed = np.bincount(owner[jobs], ~found.feasible, len(state)) > 0
    linear[exposed[owner]] = 0.0
    return linear, exposed

"""An upper bound on the optimum under nested risk, from an inner approximation of the futures.

A future cost is convex, so between some states it is at most the mixture of its values at them
(Philpott, de Matos and Finardi, 2013). From the last stage back, each stage hands on a mixture of
the next one's states, which gives values for its own. Any states are valid. Recent trials make the
bound tight, and states round all that can occur make it finite.
"""

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Floats, coarse, distinct_rows, offsets
from nestedsp.context import Context
from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.lp.contract import SparseRows
from nestedsp.risk.nested import NestedRisk
from nestedsp.subproblems.cuts import Cuts
from nestedsp.training.batch import Jobs
from nestedsp.training.horizon import Horizon
from nestedsp.training.live import LiveStage
from nestedsp.training.pool import Pool

Hull: TypeAlias = tuple[Floats, Floats]
"""States of one node, and for each a cost that its future does not exceed."""

_FAR = 1e3
"""Times the size of the states that were tried. A bound further out mostly stands for none."""
_LPS_A_TASK = 1000
"""Enough to repay laying out the LP."""


@dataclass(frozen=True, eq=False)
class _Request:
    stage: int
    node: int
    states: Floats
    after: dict[int, Hull]
    risk: NestedRisk
    reach: float
    check: Callable[[], None] | None


def inner_bound(
    horizon: Shared[Horizon],
    pools: list[Pool],
    risk: NestedRisk,
    trials: int,
    reach: float,
    context: Context,
) -> float:
    """The bound from about `trials` states a stage; infinite if they miss what can happen."""
    steps, hulls = horizon.value.steps, dict[int, Hull]()
    lower, upper = _column_bounds(horizon.value)
    check = context.check_in_task
    for stage in range(len(steps) - 1, -1, -1):
        transition, own, requests = steps[stage].transition, steps[stage].program.state, []
        each = max(trials // len(transition.edge_count), 1)
        for node, count in enumerate(transition.edge_count.tolist()):
            states = np.zeros((1, 0))
            if stage:
                states = _states(pools[stage - 1], node, lower[own], upper[own], stage, each)
            outcome = transition.edge_outcome[transition.edge_start[node] :][:count]
            after = {n: hulls[n] for n in set(transition.next_node[outcome].tolist()) if n >= 0}
            parts = np.array_split(states, min(len(states) * count // _LPS_A_TASK + 1, len(states)))
            requests += [_Request(stage, node, part, after, risk, reach, check) for part in parts]
        found = dict(context.map([Task(_values, request, (horizon,)) for request in requests]))
        hulls, owners = {}, [request.node for request in requests]
        for node, group in itertools.groupby(range(len(owners)), owners.__getitem__):
            numbers = list(group)
            states = np.vstack([requests[number].states for number in numbers])
            values = np.concatenate([found[number] for number in numbers])
            hulls[node] = states[np.isfinite(values)], values[np.isfinite(values)]
    return float(hulls[0][1].min(initial=np.inf))


def _column_bounds(horizon: Horizon) -> tuple[Floats, Floats]:
    """The widest bounds of the core's columns, over all outcomes."""
    bounds = [s.program.data.column_bounds(s.transition.values * s.factors) for s in horizon.steps]
    lower = np.concatenate([low.min(axis=0) for low, _ in bounds])
    return lower, np.concatenate([high.max(axis=0) for _, high in bounds])


def _states(pool: Pool, node: int, lower: Floats, upper: Floats, stage: int, count: int) -> Floats:
    """The node's last trials, and the corners of the states' box, or of simplices that hold it."""
    tried, width = pool.trial_state, len(lower)
    if not width:
        return np.zeros((1, 0))
    seen = tried if len(tried) else np.clip(0.0, lower, upper)[None]
    least, most, size = seen.min(axis=0), seen.max(axis=0), np.abs(seen).max(axis=0) + 1
    # Where there is no bound, each stage's box is wider, so that earlier corners can reach it.
    lower = np.where(lower > -_FAR * size, lower, least - stage * size)
    upper = np.where(upper < _FAR * size, upper, most + stage * size)
    if 2**width <= max(count, 4 * width):
        shares = np.array(list(itertools.product((0.0, 1.0), repeat=width)))
    else:
        vertices = np.vstack([np.zeros(width), width * np.eye(width)])
        shares = np.vstack([vertices, 1 - vertices])
    own = tried[pool.trial_node == node][::-1]
    own = own[distinct_rows(coarse(own))[0][:count]] if len(own) else own
    return np.vstack([lower + shares * (upper - lower), own[np.argsort(own.sum(axis=1))]])


def _values(cache: Cache, request: _Request, horizon: Shared[Horizon]) -> Floats:
    """For each state, the measure of its outcomes' costs; NaN if one of them has no decision."""
    step, states = horizon.value.steps[request.stage], request.states
    edge, trial = step.edges(np.full(len(states), request.node))
    outcome = step.transition.edge_outcome[edge]
    cost, after = np.full(len(edge), np.nan), step.transition.next_node[outcome]
    for node in np.unique(after).tolist():
        live = _mixing(horizon.value, request.stage, request.after.get(node))
        live.reach, jobs = request.reach, np.flatnonzero(after == node)
        jobs = jobs[np.lexsort((step.rank[outcome[jobs]], trial[jobs]))]
        given = Jobs(states, trial[jobs], step.outcomes, outcome[jobs], np.full(len(jobs), -1))
        if request.check:
            request.check()
        found = live.solve(given, skipping=True, check=request.check)
        cost[jobs] = np.where(found.feasible, found.linear[:, 0], np.nan)
    if not request.stage:
        return cost
    chance = step.transition.edge_probability[edge]
    return request.risk.value(request.stage, cost, chance, offsets(np.bincount(trial)))


def _mixing(horizon: Horizon, stage: int, hull: Hull | None) -> LiveStage:
    """The stage without cuts. The state that it hands on is a mixture, at the mixture's cost."""
    horizon, step = copy.copy(horizon), horizon.steps[stage]
    program = copy.copy(step.program)
    if hull is not None:
        (states, values), exits, first = hull, program.exit_columns, len(program.lp.cost)
        lp = program.lp.with_columns(values)
        lp.lower[first:] = 0.0
        table = np.zeros((len(exits) + 1, len(lp.cost)))
        table[np.arange(len(exits)), exits] = -1.0
        table[:-1, first:], table[-1, first:] = states.T, 1.0
        rows, ends = csr_array(table), np.append(np.zeros(len(exits)), 1.0)
        program.lp = lp.with_rows(ends, ends, SparseRows(rows.indptr, rows.indices, rows.data))
    horizon.steps = [replace(step, program=program, nodes_after=0)] * (stage + 1)
    live = LiveStage(horizon, stage)
    live.load(Cuts.none(len(program.next_state)))
    return live

"""A policy's value of the future along one part of the state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import InputError
from nestedsp.problem.names import without_stage
from nestedsp.training.by_name import vector
from nestedsp.training.deciding import future_at
from nestedsp.training.trained import Trained
from nestedsp.wording import listed

_POINTS = 201
_FAR = 20
"""A bound so many times the range of training away from it is a stand-in for no bound."""


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    title: str
    amount: Floats
    value: Floats
    """NaN, like the slope, where a cut says that the later stages are infeasible."""
    slope: Floats
    tried: tuple[float, float]
    """The range of the amounts at which cuts were made."""


def value_curve(
    trained: Trained, stage: int, variable: str, state: Any = None, node: int | None = None
) -> Curve:
    core, pool, names = trained.core, trained.pools[stage], trained.state_names(stage)
    stage_name, plain = core.stage_names[stage], list(map(without_stage, names))
    if variable not in names and plain.count(variable) != 1:
        hint = f"It hands on {listed(names)}." if names else None
        raise InputError(f"stage {stage_name} hands on no one state {variable!r}", hint=hint)
    part = (names if variable in names else plain).index(variable)
    node = int(pool.tried.argmax()) if node is None else node
    trials = pool.trial_state[pool.trial_node == node]
    if not len(trials) or not pool.is_cut[node]:
        raise InputError(f"node {node} has no cuts on the future after stage {stage_name}")
    column = trained.horizon.steps[stage].program.next_state[part]
    low, high = trials[:, part].min(), trials[:, part].max()
    room = max(high - low, 0.1 * abs(high)) or 1.0
    start = core.lower[column] if 0 <= low - core.lower[column] < _FAR * room else low - room / 4
    stop = core.upper[column] if 0 <= core.upper[column] - high < _FAR * room else high + room / 4
    held = trials.mean(axis=0) if state is None else vector(state, names, "the state")
    states = np.tile(held, (_POINTS, 1))
    states[:, part] = np.linspace(start, stop, _POINTS)
    value, gradient = future_at(trained, stage, states, node)
    walls = pool.cuts[np.flatnonzero((pool.cuts.node == node) & (pool.cuts.group < 0))]
    excess = states @ walls.gradient.T + walls.intercept
    barred = (excess > 1e-7 * (1 + np.abs(walls.intercept))).any(axis=1)
    value[barred] = gradient[barred] = np.nan
    title = f"Future after {stage_name}" + f", node {node}" * (len(pool.tried) > 1)
    return Curve(names[part], title, states[:, part], value, gradient[:, part], (low, high))


def telling_states(trained: Trained, count: int) -> list[tuple[int, str]]:
    """The parts of the state that move the cuts most, at the stage nearest the middle."""
    pools = trained.pools
    cut = [t for t, p in enumerate(pools) if p.trial_state.size and p.is_cut[p.tried.argmax()]]
    if not cut:
        return []
    stage = cut[(len(cut) - 1) // 2]
    pool, names = pools[stage], trained.state_names(stage)
    effect = np.abs(pool.cuts.gradient).mean(axis=0) * np.ptp(pool.trial_state, axis=0)
    return [(stage, names[part]) for part in sorted(np.argsort(-effect, kind="stable")[:count])]

"""Cuts from a few of a node's many outcomes, where those differ only in right-hand sides.

The duals of one LP are then feasible for all, so each gives a plane under the value at every state
and outcome. An outcome that is not solved takes the highest plane. Such a cut is valid, a little
low, and several times cheaper.
"""

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.subproblems.batch import Status
from nestedsp.training.horizon import Horizon, Step
from nestedsp.training.live import LiveStage

_LEAST_SOLVED = 8
"""Of each trial's outcomes, so that some plane touches near every one."""
_WIDEST_STRIDE = 16
_MOST_PLANES = 320
"""Trials share planes in runs of about so many. Trying them all then costs a few LPs."""


def widest_stride(step: Step) -> int:
    """The greatest n for which a stage may solve only one outcome in n."""
    is_linear = step.program.only_shifts and not step.program.integer.any()
    if not is_linear or len(step.outcome_set) > 1 or np.ptp(step.transition.next_node):
        return 1
    return min(max(len(step.transition.edge_outcome) // _LEAST_SOLVED, 1), _WIDEST_STRIDE)


def first_stride(horizon: Horizon) -> int:
    return max(map(widest_stride, horizon.steps))


def thinned(
    live: LiveStage, states: Floats, stride: int, rng: np.random.Generator
) -> Floats | None:
    """The value and gradient for each edge at each state; None if an LP solved has no bound."""
    step = live.step
    if stride == 1 or not len(states) or (stride := min(stride, widest_stride(step))) == 1:
        return None
    # Like states go together, since they share their planes and bases.
    centred = states - states.mean(axis=0)
    axis = centred.T @ (centred @ centred[(centred**2).sum(axis=1).argmax()])
    order = np.argsort(centred @ axis, kind="stable")
    states = states[order]
    tour = step.transition.edge_outcome[step.rank[step.transition.edge_outcome].argsort()]
    # States start at different outcomes, so that their planes differ, and every other runs back.
    turn = np.arange(len(states))[:, None] + rng.integers(stride) + np.arange(len(tour))
    trial, place = np.nonzero(turn % stride == 0)
    outcome = tour[np.where(trial & 1, -1 - place, place)]
    found = live.solve(step.jobs(states, trial, outcome), duals=True, skipping=True)
    if (found.status != Status.OPTIMAL).any():
        return None
    linear = _highest_planes(step, states, trial, outcome, found.linear, found.duals)
    return linear[order.argsort()].reshape(-1, linear.shape[2])


def _highest_planes(
    step: Step, states: Floats, trial: Ints, outcome: Ints, linear: Floats, duals: Floats
) -> Floats:
    rows, constant = step.program.shifted_rows, step.outcomes.constant
    shifts, prices = step.outcomes.table[:, : len(rows)], duals[:, rows]
    base = linear[:, 0] - constant[outcome] - (prices * shifts[outcome]).sum(axis=1)
    base -= (linear[:, 1:] * states[trial]).sum(axis=1)
    wanted = step.transition.edge_outcome
    found = np.empty((len(states), len(wanted), linear.shape[1]))
    each = max(_MOST_PLANES * len(states) // len(trial), 1)
    for first in range(0, len(states), each):
        own, planes = slice(first, first + each), slice(*trial.searchsorted([first, first + each]))
        by_state = states[own] @ linear[planes, 1:].T + base[planes]
        by_outcome = shifts[wanted] @ prices[planes].T
        best = (by_state[:, None] + by_outcome).argmax(axis=2)
        found[own, :, 1:] = linear[planes][best, 1:]
        found[own, :, 0] = np.take_along_axis(by_state, best, 1) + constant[wanted]
        found[own, :, 0] += by_outcome[np.arange(len(wanted)), best]
    return found

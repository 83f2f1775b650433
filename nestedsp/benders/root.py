"""Chooses the root's next decisions, within a trust region around the best so far."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.layer import Solved
from nestedsp.benders.messages import Answers, JobStatus
from nestedsp.benders.sweep import Sweep

_BOUND_EVERY = 4
_FIRST_RADIUS = 0.02
"""As a share of the largest state. A root with several exits starts further from its optimum."""
_LEAST_RADIUS = 1e-4


@dataclass
class TrustRegion:
    """A box on the states that the root hands down. All values are scaled.

    Until some trial is feasible, the centre is the last trial.
    """

    centre: Floats | None = None
    radius: float = 0.0
    centre_cost: float = np.inf
    predicted: float = -np.inf
    """The cuts' estimate of the last trial."""
    trial_cost: float = np.inf

    def judge(self, trial: Floats) -> None:
        """Move and resize by what the last trial really cost."""
        cost, self.trial_cost = self.trial_cost, np.inf
        if self.centre is None or self.centre_cost == np.inf:
            self.centre, self.centre_cost = trial, cost
            share = _FIRST_RADIUS if len(trial) == 1 else 5 * _FIRST_RADIUS
            self.radius = share * max(float(np.abs(trial).max(initial=0.0)), 1.0)
            return
        step = float(np.abs(trial - self.centre).max(initial=0.0))
        promised, gained = self.centre_cost - self.predicted, self.centre_cost - cost
        if gained > 0:
            self.centre, self.centre_cost = trial, cost
            if gained > 0.5 * promised and step > 0.99 * self.radius:
                self.radius = 3 * step
        elif cost < np.inf and promised > 0:
            kept = max(promised / (promised - gained), 0.25)
            self.radius = max(kept * min(self.radius, step), _LEAST_RADIUS)

    def snapshot(self) -> State:
        return dict(vars(self))


def solve_root(
    sweep: Sweep, region: TrustRegion | None, start: Floats | None, iteration: int, slack: float
) -> tuple[Answers, float]:
    """Put the next trial in the sweep's top layer. Returns it, and a lower bound or -inf.

    `start` is a state to try first. `slack` is the gap at which the run may stop.
    """
    top, dispatcher = sweep.layer(0), sweep.dispatcher
    trial = None
    if start is not None:
        trial = _within(sweep, np.broadcast_to(start, top.results.exit_state.shape), 0.0)
    elif region is not None and iteration:
        trial = _near_centre(sweep, region, slack)
    bounding = trial
    if trial is None or (trial.status[0] == JobStatus.TRIAL and iteration % _BOUND_EVERY == 2):
        bounding = dispatcher.solve_root(top)
    assert bounding is not None
    if trial is None or bounding.status[0] > JobStatus.BOXED:
        trial = bounding
    if region is not None:
        region.predicted = float(trial.linear[0, 0])
    sweep.layers[0] = replace(top, solved=Solved.of(trial, len(dispatcher.stores[0].value)))
    proven = bounding.status[0] == JobStatus.OPTIMAL
    return trial, float(bounding.linear[0, 0]) if proven else -np.inf


def _within(sweep: Sweep, centre: Floats, radius: float) -> Answers | None:
    trial = sweep.dispatcher.solve_root(sweep.layer(0), (centre - radius, centre + radius))
    return trial if trial.status[0] <= JobStatus.TRIAL else None


def _near_centre(sweep: Sweep, region: TrustRegion, slack: float) -> Answers | None:
    top, dispatcher = sweep.layer(0), sweep.dispatcher
    region.judge(top.results.exit_state)
    assert region.centre is not None
    # A region that keeps growing is chasing a ray, which only the unrestricted LP can expose.
    if region.radius >= dispatcher.reach[0]:
        return None
    if region.centre_cost == np.inf:
        tries = (_within(sweep, region.centre, region.radius * wider) for wider in (1, 5, 25))
        return next((trial for trial in tries if trial is not None), None)
    if not dispatcher.stores[0].value.groups[top.jobs.exit_pool].all():
        return None
    while region.radius < dispatcher.reach[0]:
        trial = _within(sweep, region.centre, region.radius)
        if trial is None or trial.status[0] != JobStatus.TRIAL:
            return trial
        if trial.linear[0, 0] <= region.centre_cost - slack:
            return trial
        # Nothing is left to gain this near.
        region.radius *= 4
    return None

"""Chooses the root's next decisions, within a trust region around the best so far."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.layer import Solved
from nestedsp.benders.messages import Answers, JobStatus
from nestedsp.benders.sweep import Sweep

_BOUND_EVERY = 4


@dataclass
class TrustRegion:
    """A box on the states that the root hands down. All values are scaled."""

    centre: Floats | None = None
    radius: float = 0.0
    centre_cost: float = np.inf
    predicted: float = -np.inf
    """The cuts' estimate of the last trial."""
    trial_cost: float = np.inf
    failures: int = 0

    def judge(self, trial: Floats) -> None:
        """Move and resize by what the last trial really cost."""
        cost, self.trial_cost = self.trial_cost, np.inf
        if self.centre is None or self.centre_cost == np.inf:
            if cost < np.inf:
                self.centre, self.centre_cost = trial, cost
                self.radius = 0.1 * max(float(np.abs(trial).max(initial=0.0)), 1.0)
            return
        step = float(np.abs(trial - self.centre).max(initial=0.0))
        promised, gained = self.centre_cost - self.predicted, self.centre_cost - cost
        if gained > 0:
            self.centre, self.centre_cost, self.failures = trial, cost, 0
            if gained > 0.5 * promised and step > 0.99 * self.radius:
                self.radius = 2 * step
        elif cost < np.inf and 0 < promised < -gained:
            self.failures += 1
            if -gained > 3 * promised or self.failures >= 3:
                self.radius = min(self.radius, step) / min(-gained / promised, 4.0)
                self.failures = 0

    def snapshot(self) -> State:
        return dict(vars(self))


def solve_root(
    sweep: Sweep, region: TrustRegion | None, start: Floats | None, iteration: int, slack: float
) -> tuple[Answers, float]:
    """Put the next trial in the sweep's top layer. Returns it, and a lower bound or -inf.

    `start` is a state to try first. `slack` is the gap at which the run may stop.
    """
    top, dispatcher = sweep.layer(0), sweep.dispatcher
    shape, store = top.results.exit_state.shape, dispatcher.stores[0].value
    trial = None
    if start is not None:
        wanted = np.broadcast_to(start, shape)
        trial = dispatcher.solve_root(top, (wanted, wanted))
    elif region is not None:
        region.judge(top.results.exit_state)
        # A region that keeps growing is chasing a ray, which only the unrestricted LP can expose.
        wanted_here = region.radius < dispatcher.reach and store.groups[top.jobs.exit_pool].all()
        if region.centre is not None and wanted_here:
            box = (region.centre - region.radius, region.centre + region.radius)
            trial = dispatcher.solve_root(top, box)
            if (
                trial.status[0] == JobStatus.TRIAL
                and trial.linear[0, 0] > region.centre_cost - slack
            ):
                # Nothing is left to gain nearby, so only the whole space can settle it.
                trial, region.radius = None, 4 * region.radius
    if trial is not None and trial.status[0] > JobStatus.TRIAL:
        trial = None
    bounding = trial
    if trial is None or (trial.status[0] == JobStatus.TRIAL and iteration % _BOUND_EVERY == 2):
        bounding = dispatcher.solve_root(top)
    assert bounding is not None
    if trial is None or bounding.status[0] > JobStatus.BOXED:
        trial = bounding
    if region is not None:
        region.predicted = float(trial.linear[0, 0])
    sweep.layers[0] = replace(top, solved=Solved.of(trial, len(store)))
    proven = bounding.status[0] == JobStatus.OPTIMAL
    return trial, float(bounding.linear[0, 0]) if proven else -np.inf

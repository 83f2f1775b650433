"""A trust region, which keeps the root's states in a box around the best so far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.subproblems.batch import Answers, Status

SolveWithin: TypeAlias = Callable[[Floats, Floats | float], Answers | None]
"""Solves the root with its states within a radius of a centre. None if that has no optimum."""

# docs/performance.md gives the region's gain with these values.
MOST_EXITS = 8
"""One radius suits many exits badly."""
_FIRST_RADIUS = 0.02
"""As a share of the largest state. A root with several exits starts further from its optimum."""
_LEAST_RADIUS = 1e-4
"""Well above the LP solver's tolerance, so that a step can still be told from none."""
WIDE = 8
"""States for each cut of a pass. Past this, most trials fail for want of cuts in some direction,
whatever the radius. So it shrinks only by the power `_PATIENCE`, and state by state."""
_PATIENCE = 0.15
_LEAST_SHARE = 0.03


class Regulariser:
    """Steers the root's decisions. This one leaves them alone."""

    def propose(
        self, last: Floats, solve_within: SolveWithin, slack: float, reach: float, groups: int
    ) -> Answers | None:
        """The root's next decisions, or None for its own optimum.

        `last` has the last states, and `groups` is the fewest cuts that a pass brings an exit.
        """
        return None

    def start_near(self) -> None:
        """Hears that the first decisions will be near the best."""

    def expect(self, cost: float) -> None:
        """Hears what the cuts say that the new decisions will cost."""

    def observe(self, cost: float) -> None:
        """Hears what they really cost."""

    @property
    def has_improved(self) -> bool:
        """Whether the last decisions will change the next ones, even if they brought no cut."""
        return False

    def snapshot(self) -> State | None:
        return None


@dataclass
class TrustRegion(Regulariser):
    """All values are scaled. Until some decisions are feasible, the centre is the last ones."""

    centre: Floats | None = None
    radius: float = 0.0
    centre_cost: float = np.inf
    predicted: float = -np.inf
    trial_cost: float = np.inf
    shares: Floats | float = 1.0
    """Of the radius, for each state."""
    sides: Floats | float = 0.0
    """Where each state last stood in the box: -1 or 1 at a side, and 0 inside."""
    first_radius: float = _FIRST_RADIUS

    def propose(
        self, last: Floats, solve_within: SolveWithin, slack: float, reach: float, groups: int
    ) -> Answers | None:
        self._move_and_resize(last, groups)
        assert self.centre is not None
        # A region that keeps growing is chasing a ray, which only the unrestricted LP can expose.
        if self.radius >= reach:
            return None
        if self.centre_cost == np.inf:
            tries = (solve_within(self.centre, self.radius * wider) for wider in (1, 5, 25))
            return next(filter(None, tries), None)
        while groups and self.radius < reach:
            trial = solve_within(self.centre, self.radius * self.shares)
            if trial is None or trial.status[0] != Status.NO_BOUND:
                return trial
            if trial.linear[0, 0] <= self.centre_cost - slack:
                return trial
            # Nothing is left to gain this near.
            self.radius *= 4
        return None

    def _move_and_resize(self, trial: Floats, groups: int) -> None:
        cost, self.trial_cost = self.trial_cost, np.inf
        if self.centre is None or self.centre_cost == np.inf:
            self.centre, self.centre_cost = trial, cost
            share = self.first_radius * (1 if len(trial) == 1 else 5)
            self.radius = share * max(float(np.abs(trial).max(initial=0.0)), 1.0)
            return
        move = (trial - self.centre) / self.shares
        step, width = float(np.abs(move).max(initial=0.0)), trial.shape[1]
        if wide := width > WIDE * groups > 0:
            self._reshape(np.sign(move) * (np.abs(move) > 0.99 * self.radius))
        promised, gained = self.centre_cost - self.predicted, self.centre_cost - cost
        if gained > 0:
            self.centre, self.centre_cost = trial, cost
            if gained > 0.5 * promised and step > 0.99 * self.radius:
                self.radius = 3 * step
        elif cost < np.inf and promised > 0:
            kept = max(promised / (promised - gained), 0.25) ** (_PATIENCE if wide else 1)
            self.radius = max(kept * min(self.radius, step), _LEAST_RADIUS)

    def _reshape(self, sides: Floats) -> None:
        """A state that swings from side to side gets less room, and one that presses on, more."""
        self.shares = np.clip(self.shares * (1 + 0.3 * sides * self.sides), _LEAST_SHARE, 1.0)
        self.sides = sides

    def start_near(self) -> None:
        self.first_radius = _FIRST_RADIUS / 4

    def expect(self, cost: float) -> None:
        self.predicted = cost

    def observe(self, cost: float) -> None:
        self.trial_cost = cost

    @property
    def has_improved(self) -> bool:
        return self.trial_cost < self.centre_cost

    def snapshot(self) -> State:
        return dict(vars(self))

"""The two bounds of a scaled minimisation, and what they mean to the user."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import State
from nestedsp.errors import SolverError
from nestedsp.results.summary import relative_gap
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.trials import Trials, expected_cost

_CROSSING = 2e-6
"""Bounds may cross by this much, relatively, through the LP solver's tolerances."""


@dataclass
class Bounds:
    unit: float
    maximize: bool
    lower: float = -np.inf
    upper: float = np.inf
    best: list[Trials] | None = None
    """The forward pass whose cost is `upper`."""

    def for_user(self) -> tuple[float, float]:
        lower, upper = min(self.lower, self.upper) * self.unit, self.upper * self.unit
        return (0.0 - upper, 0.0 - lower) if self.maximize else (lower, upper)

    @property
    def gap(self) -> float:
        return relative_gap(*self.for_user())

    def slack(self, tolerance: float) -> float:
        """A scaled gap that surely meets `tolerance`; 0 until both bounds are known."""
        if self.upper - self.lower == np.inf:
            return 0.0
        nearest_zero = max(self.lower, -self.upper, 0.0)
        return tolerance * (nearest_zero + 0.1 / self.unit)

    def raise_lower(self, value: float) -> None:
        self.lower = max(self.lower, value)
        self._check()

    def offer(self, forward_pass: list[Trials]) -> float:
        """Keeps a feasible solution if it is the best so far. Returns its cost."""
        cost = expected_cost(forward_pass)
        if cost < self.upper:
            self.upper, self.best = cost, forward_pass
        self._check()
        return cost

    def snapshot(self) -> State:
        best = None if self.best is None else [trials.snapshot() for trials in self.best]
        return {"lower": self.lower, "upper": self.upper, "best": best}

    def restore(self, state: State, levels: list[Level]) -> None:
        self.lower, self.upper = state["lower"], state["upper"]
        self.best = state["best"] and list(map(Trials.restored, levels, state["best"]))

    def _check(self) -> None:
        if self.lower - self.upper > _CROSSING * (abs(self.upper) + max(0.1 / self.unit, 10.0)):
            raise SolverError(
                "the lower bound has passed the upper bound, so some LP was solved inaccurately."
            )

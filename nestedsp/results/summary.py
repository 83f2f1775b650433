"""What solving one tree gives, in the user's own sense and units."""

from dataclasses import dataclass

from nestedsp.arrays import Floats
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core

STALLED = "the gap cannot be closed further at the LP solver's precision"


@dataclass(frozen=True, eq=False)
class Summary:
    status: str
    objective: float | None
    """Of the best solution found."""
    lower_bound: float
    upper_bound: float
    iterations: int
    first_stage: Floats | None
    message: str | None
    history: Floats
    """A row an iteration: iteration, lower bound, upper bound, cuts, seconds."""
    work: Work
    aggregation: tuple[int, ...]
    method: str = "benders"
    """Of the solution and bounds."""

    @property
    def unproved(self) -> bool:
        """Whether a solution was found that more time would neither improve nor prove optimal."""
        bounded = self.upper_bound - self.lower_bound < float("inf")
        return self.status == "limit" and self.message is not None and bounded


@dataclass(frozen=True, eq=False)
class NodeSolution:
    primal: list[Floats]
    """For each stage, a row a node."""
    value: Floats
    """Each node's own cost plus the expected or risk-adjusted cost below it."""


def method_name(core: Core, method: str, aggregation: tuple[int, ...]) -> str:
    """The method in words."""
    if core.integer is None:
        return "nested Benders" if method == "benders" else "extensive form"
    if method != "benders":
        return "the MIP solver on the extensive form"
    if core.integer[core.column_start[aggregation[0]] :].any():
        return "the integer L-shaped method"
    return "Benders with an integer root"


def relative_gap(lower: float, upper: float) -> float:
    """The stopping measure. Infinite while a bound is unknown."""
    gap = upper - lower
    return max(gap, 0.0) / (abs(lower) + 0.1) if gap < float("inf") else float("inf")

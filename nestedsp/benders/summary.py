"""What a solve gives back, in the user's own sense and units."""

from dataclasses import dataclass

from nestedsp.arrays import Floats
from nestedsp.lp.reliable import Work

__all__ = ["CAUTION", "UNPROVEN", "NodeSolution", "Summary", "Work", "relative_gap"]

CAUTION = ". Coefficients of very different sizes make this uncertain; see `nestedsp info`"
UNPROVEN = (
    "the solution could not be proved optimal at the LP solver's precision. The likely cause is "
    "coefficients of very different sizes; see `nestedsp info`"
)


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


@dataclass(frozen=True, eq=False)
class NodeSolution:
    primal: list[Floats]
    """For each stage, a row a node."""
    value: Floats
    """Each node's own cost plus the expected cost below it."""


def relative_gap(lower: float, upper: float) -> float:
    """The stopping measure. Infinite while a bound is unknown."""
    gap = upper - lower
    return max(gap, 0.0) / (abs(lower) + 0.1) if gap < float("inf") else float("inf")

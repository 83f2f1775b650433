"""What passes between the coordinator and a worker for one batch of subproblems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.reliable import Work
from nestedsp.subproblems.worker.cut_lp import SavedBasis


class Status(IntEnum):
    """How a subproblem ended. The numbers are part of the checkpoint format."""

    UNSOLVED = 0
    """Also a subproblem skipped because a sibling is infeasible."""
    OPTIMAL = 1
    """Its value is a lower bound."""
    NO_BOUND = 2
    """It has decisions but no bound, for want of cuts or because a trust region binds."""
    BOXED = 3
    """Unbounded as it stands, so solved within `reach`."""
    INFEASIBLE = 4
    UNBOUNDED = 5
    """With no future cost that could bound it."""


@dataclass(frozen=True, eq=False)
class Part:
    """Consecutive subproblems of one template."""

    template: int
    copy: int
    """Which of the template's live LPs to use."""
    subproblems: slice


@dataclass(frozen=True, eq=False)
class Batch:
    level: int
    parts: list[Part]
    edge: Ints
    trial: Ints
    """Each subproblem's row of `states`."""
    states: Floats
    group: Ints | None
    """If given, subproblems are summed by group, and their decisions are not wanted."""
    bases: dict[int, SavedBasis]
    """By outcome; under -1, one to try for outcomes that have none."""
    tolerance: float
    reach: float
    order: list[int]
    """Of the parts: the likeliest to be infeasible first."""
    may_fail: bool = False
    """Whether some subproblem of the level was infeasible, or none has yet been solved."""
    box: tuple[Floats, Floats] | None = None
    """Limits on the exits' states."""
    check: Callable[[], None] | None = None
    """In the coordinator's own process, called between LPs; it raises to stop the batch."""
    gap: float | None = None
    """If given, integers are in force, and each MIP may end this far from its bound."""


@dataclass(frozen=True, eq=False)
class Fault:
    """A subproblem that is infeasible while violation + gradient·(change of state) is positive."""

    subproblem: int
    violation: float
    gradient: Floats
    rows: Ints
    """For each row in the proof: its node's depth and position in the subproblem, and the row."""
    cuts: Ints
    """For each cut in the proof: its number, and the exit that it applies to."""


@dataclass(eq=False)
class Answers:
    """Arrays by subproblem, or by group if the batch had groups."""

    status: Ints
    linear: Floats
    """The value, then its gradient by the state. For a group, summed by probability."""
    group: Ints | None = None
    cost: Floats | None = None
    """Without the future cost."""
    primal: Floats | None = None
    """The subproblems' decisions, end to end."""
    exit_state: Floats | None = None
    faults: list[Fault] = field(default_factory=list)
    bases: dict[int, SavedBasis] = field(default_factory=dict)
    work: Work = field(default_factory=Work)

"""What each command finds. Values are in the user's own sense and units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from nestedsp.arrays import Floats
from nestedsp.errors import NestedspError
from nestedsp.events import BendersIteration, SamplingIteration, TrainingIteration
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.problem.tree import Tree
from nestedsp.results.intervals import Interval, Validation
from nestedsp.results.solution import Solution
from nestedsp.results.summary import relative_gap

RISK_FIELDS = ("risk", "expected_value", "cvar")
"""Shown and saved only for a run with a risk measure."""
NO_TREE = (
    "`train` makes a policy, not a tree. For decisions and duals along paths, use "
    "`nestedsp simulate F.h5 --solution F.csv` (in Python, `result.policy.simulate()`)"
)
_SENSE_HINT = (
    "The core file states no sense, so it was minimised. "
    "If it should be maximised, give --maximize (in Python, read it with `maximize=True`)."
)


@dataclass(frozen=True, eq=False)
class LocalEvpi:
    """Arrays with an element for each node, given the decisions of its ancestors."""

    value: Floats
    """The optimal expected objective from the node on, its own cost included."""
    perfect_information: Floats
    """The same if the rest of the path were known at the node."""
    evpi: Floats
    """How much better that is; never negative."""
    stochasticity: Floats
    """`evpi` over the size of the root's value."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The end of a run, whether or not it reached an optimum."""

    status: str
    """optimal, infeasible, unbounded, limit, interrupted or else sampled or trained."""
    objective: float | None
    """Of the best solution found; None if there is none."""
    lower_bound: float
    upper_bound: float
    iterations: int
    first_stage: dict[Any, Any]
    """Decisions by name. In a result, it also takes an array's name or a model's variable."""
    message: str | None
    """Why the problem is infeasible or unbounded, or why the run stopped."""
    read_seconds: float = 0.0
    solve_seconds: float
    method: str | None = None
    """benders or extensive: the one that gave the answer, or from `sample` the last tree's."""
    bounds: tuple[BendersIteration, ...] = ()
    """Both bounds after each iteration of nested Benders. The extensive form counts as one."""
    aggregation: tuple[int, ...] = ()
    """How many stages each level of subproblems held."""
    work: Work = field(default_factory=Work)
    """LP solves and pivots since the run was started or last resumed."""
    core: Core
    tree: Tree | None
    """None only if the run stopped before it was listed, or before one was sampled."""
    risk: str | None = None
    """The risk measure, if one was given. The objective and the bounds are then adjusted by it."""
    expected_value: float | None = None
    """Under a risk measure, the plain mean result of the optimal decisions."""
    cvar: float | None = None
    """Under total-cvar, their mean result in the tail."""
    local_evpi: LocalEvpi | None = None
    _solution: Solution | None = None
    _policy: Callable[[], Any] | None = None

    def __post_init__(self) -> None:
        message = self.message or "the problem is unbounded"
        if self.status == "unbounded" and self.core.sense_assumed and _SENSE_HINT not in message:
            object.__setattr__(self, "message", f"{message}. {_SENSE_HINT}")

    @property
    def name(self) -> str:
        return self.core.name

    @property
    def maximize(self) -> bool:
        return self.core.maximize

    @property
    def stage_names(self) -> tuple[str, ...]:
        return self.core.stage_names

    @property
    def scenarios(self) -> int:
        return 0 if self.tree is None else self.tree.scenarios

    @property
    def gap(self) -> float:
        """(upper - lower) / (|lower| + 0.1); infinite while a bound is unknown."""
        return relative_gap(self.lower_bound, self.upper_bound)

    @property
    def solution(self) -> Solution:
        """Primal values and duals at every node."""
        if self._solution is None:
            raise NestedspError(f"there is no solution: the run ended as '{self.status}'")
        return self._solution

    def __repr__(self) -> str:
        facts = f"status={self.status!r}, objective={self.objective!r}, scenarios={self.scenarios}"
        return f"{type(self).__name__}({facts})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Informed(Record):
    """The root's figures of perfect information, which are None until they are known."""

    @property
    def evpi(self) -> float | None:
        return None if self.local_evpi is None else float(self.local_evpi.evpi[0])

    @property
    def wait_and_see(self) -> float | None:
        return None if self.local_evpi is None else float(self.local_evpi.perfect_information[0])

    @property
    def stochasticity(self) -> float | None:
        """EVPI as a fraction of the size of the objective."""
        return None if self.local_evpi is None else float(self.local_evpi.stochasticity[0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvpiRecord(_Informed):
    """A solve, and what information and a stochastic model are worth."""

    eev: float | None = None
    """The expected objective if the first decision is that of the problem with mean data.

    Infinite if that decision is infeasible in some scenario; None if there is no such decision.
    """
    vss: float | None = None
    """The value of the stochastic solution: how much worse `eev` is than the objective."""
    evpi_seconds: float = 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleRecord(_Informed):
    """The last sampled tree. Its objective is an estimate, and no bound on the problem's optimum.

    Both bounds are therefore infinite, unless the tree has grown into the problem's whole tree.
    """

    history: tuple[SamplingIteration, ...] = ()
    validation: Validation | None = None
    stopped_by: str | None = None
    """iterations, scenarios, evpi, or complete if the tree is the whole tree."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrainRecord(Record):
    """The objective is the cuts' value at the root. A bound is finite only where it is proved."""

    history: tuple[TrainingIteration, ...] = ()
    tests: tuple[tuple[int, Interval], ...] = ()
    """The iterations after which the policy was tried, and its mean result then."""
    validation: Validation | None = None
    stopped_by: str | None = None
    """gap, stall, iterations or time."""
    lattice: str | None = None
    """What it was trained on, in words."""
    expected: Interval | None = None
    """The policy's mean result."""
    wait_and_see: Interval | None = None
    """The mean result with plain foresight. Only where the lattice is not the problem's own."""
    gap_by_stage: tuple[float, ...] = ()
    """Then too: estimates of what foresight with a penalty gains on the policy in each stage."""

    inner: bool = False
    """Whether an inner approximation proves the other bound, as it can under nested risk."""

    @property
    def solution(self) -> Solution:
        raise NestedspError(NO_TREE)

    @property
    def is_bound(self) -> bool:
        """Whether the objective is a proved bound on the optimum."""
        return math.isfinite(self.upper_bound if self.maximize else self.lower_bound)

    @property
    def interval(self) -> tuple[float, float]:
        """The interval for the optimum: between the far ends of both sides' 95% intervals."""
        if (found := self.validation) is None:
            return self.lower_bound, self.upper_bound
        low, high = found.lower.mean - found.lower.half_width, found.upper.mean
        high += found.upper.half_width
        return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)

    @property
    def gap(self) -> float:
        """The interval's width, as a share of its optimistic end."""
        low, high = self.interval
        return relative_gap(-high, -low) if self.maximize else relative_gap(low, high)

    @property
    def evpi(self) -> float | None:
        """An estimate of what plain foresight gains on the policy."""
        if self.expected is None or self.wait_and_see is None:
            return None
        return abs(self.expected.mean - self.wait_and_see.mean)


def first_stage(core: Core, values: Floats | None) -> dict[str, float]:
    """The first stage's decisions by name."""
    if values is None:
        return {}
    return dict(zip(core.column_names[core.columns(0)], (values + 0.0).tolist(), strict=True))

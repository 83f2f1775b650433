"""What an EVPI analysis finds. Values are in the user's own sense and units."""

from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np

from nestedsp.arrays import Floats, State


@dataclass
class PathWork:
    """What was spent on paths, in this process's run."""

    lps: int = 0
    """Pairs of a path and a start on it that had to be solved, alone or in a stack."""
    pivots: int = 0

    def add(self, other: "PathWork") -> None:
        self.lps += other.lps
        self.pivots += other.pivots


@dataclass(frozen=True, eq=False)
class ExpectedValue:
    """How the first decision of the problem with mean data fares in the stochastic problem."""

    status: str
    """"optimal"; "infeasible" if that decision is; or "undefined", as `message` explains."""
    objective: float | None = None
    """The optimum of the problem with mean data."""
    first_stage: Floats | None = None
    result: float | None = None
    """The expected objective with that first decision, and the best later ones."""
    vss: float | None = None
    """The value of the stochastic solution: how much worse `result` is than the optimum."""
    message: str | None = None


@dataclass(frozen=True, eq=False)
class EvpiValues:
    """Arrays have an element for each node of the tree, given its ancestors' decisions."""

    value: Floats
    """The optimal expected objective from the node on, its own cost included."""
    perfect_information: Floats
    """The same if the rest of the path were known at the node."""
    evpi: Floats
    """How much better that is. Infinite above an unbounded path; NaN where `value` is unbounded."""
    expected_value: ExpectedValue | None = None
    messages: tuple[str, ...] = ()
    work: PathWork = field(default_factory=PathWork)

    @cached_property
    def stochasticity(self) -> Floats:
        """EVPI over the size of the root's value. If that is zero, positive EVPI gives infinity."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.evpi == 0, 0.0, self.evpi / abs(self.value[0]))

    @property
    def wait_and_see(self) -> float:
        return float(self.perfect_information[0])

    @property
    def root_evpi(self) -> float:
        return float(self.evpi[0])

    def snapshot(self) -> State:
        """Every field but `work`, under its own name."""
        return {
            "value": self.value,
            "perfect_information": self.perfect_information,
            "evpi": self.evpi,
            "expected_value": None if self.expected_value is None else asdict(self.expected_value),
            "messages": list(self.messages),
        }

    @classmethod
    def from_snapshot(cls, state: State) -> "EvpiValues":
        expected = state["expected_value"]
        return cls(
            state["value"],
            state["perfect_information"],
            state["evpi"],
            None if expected is None else ExpectedValue(**expected),
            tuple(state["messages"]),
        )

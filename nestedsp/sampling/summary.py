"""What a sampling run gives back, in the user's own sense and units."""

from dataclasses import asdict, dataclass, field, replace

from nestedsp.arrays import State
from nestedsp.events import SamplingIteration
from nestedsp.information.values import EvpiValues
from nestedsp.lp.reliable import Work
from nestedsp.problem.tree import Tree
from nestedsp.results.intervals import Validation
from nestedsp.results.summary import NodeSolution, Summary
from nestedsp.sampling.nodes import SampledTree


@dataclass(frozen=True, eq=False)
class SolvedTree:
    """One iteration's tree, its optimum and its local EVPI."""

    sampled: SampledTree
    summary: Summary
    solution: NodeSolution
    evpi: EvpiValues
    solver: State
    """The snapshot of its reproducible `TreeSolver`, which can be restored to get duals."""

    @property
    def tree(self) -> Tree:
        return self.sampled.tree

    @property
    def objective(self) -> float:
        return float(self.solution.value[0])

    def snapshot(self) -> State:
        """Each field under its own name, with the tree under `tree`."""
        return {
            "tree": self.sampled.snapshot(),
            "outcome": summary_snapshot(self.summary),
            "solution": solution_snapshot(self.solution),
            "evpi": self.evpi.snapshot(),
            "solver": self.solver,
        }

    @classmethod
    def from_snapshot(cls, state: State) -> "SolvedTree":
        return cls(
            SampledTree.from_snapshot(state["tree"]),
            summary_from(state["outcome"]),
            NodeSolution(**state["solution"]),
            EvpiValues.from_snapshot(state["evpi"]),
            state["solver"],
        )


@dataclass(frozen=True, eq=False)
class SamplingSummary:
    status: str
    """"sampled", "infeasible", "unbounded", "limit" or "interrupted"."""
    stopped_by: str | None
    """Why no more trees are drawn: "iterations", "scenarios", "evpi", or "complete" if the last
    is the whole tree. None if more are due."""
    message: str | None
    history: tuple[SamplingIteration, ...]
    last: SolvedTree | None
    """Its objective is an estimate, not a bound."""
    validation: Validation | None
    work: Work = field(default_factory=Work)
    """Of this process's Benders solves of sampled trees."""


def solution_snapshot(solution: NodeSolution) -> State:
    return {"primal": list(solution.primal), "value": solution.value}


def summary_snapshot(summary: Summary) -> State:
    state = asdict(summary)
    del state["work"]
    return state | {"aggregation": list(summary.aggregation)}


def summary_from(state: State) -> Summary:
    return replace(Summary(**state, work=Work()), aggregation=tuple(state["aggregation"]))

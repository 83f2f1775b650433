"""The optimistic side of validation: the proved bounds of independent, unbiased trees."""

import math
from contextlib import closing
from dataclasses import dataclass
from typing import TypeAlias

from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.execution.contract import Cache, Shared
from nestedsp.problem.problem import Problem
from nestedsp.sampling.balanced import balanced_tree
from nestedsp.sampling.samplers import LatinHypercube
from nestedsp.sampling.streams import Use, derive

_MOST_TASK_SIZE = 500_000
"""Scenarios times the core's rows, columns and nonzeros. Such trees took under a second."""

Bound: TypeAlias = tuple[float, str | None]
"""As a minimisation; and why the tree ended with neither an optimum nor a verdict, if it did."""


@dataclass(frozen=True, eq=False)
class BoundTrees:
    """Trees of at most `scenarios` scenarios, each known by its number."""

    problem: Problem
    settings: Settings
    first_stage: Floats
    """Where each solve starts."""
    seed: int
    scenarios: int

    @property
    def are_whole(self) -> bool:
        """Whether each is the whole tree, so that one solve serves for all."""
        listed = self.problem.scenarios
        return listed is not None and listed <= self.scenarios

    @property
    def fit_in_tasks(self) -> bool:
        """Whether each can be one task, which is not saved midway and keeps no plugin's state."""
        core, strategies = self.problem.core, (self.settings.protocol, self.settings.cuts)
        size = self.scenarios * (len(core.cost) + len(core.sense) + core.matrix.nnz)
        return size <= _MOST_TASK_SIZE and not any(hasattr(own, "get_state") for own in strategies)

    def solver(self, number: int, context: Context, saved: State | None = None) -> TreeSolver:
        key = derive(self.seed, Use.BOUND_TREE, number)
        # Not the user's sampler, which may be biased and so void the bound.
        tree = balanced_tree(self.problem, LatinHypercube(), self.scenarios, key).tree
        solver = TreeSolver(self.problem.core, tree, self.settings, context)
        if saved is None:
            solver.start_from(self.first_stage)
        else:
            solver.restore(saved)
        return solver

    def bound(self, solver: TreeSolver) -> Bound:
        """Runs the solver. Raises `StoppedError` on a stop."""
        summary, doubt = solver.run(), None
        if summary.status == "interrupted":
            raise StoppedError(summary.status)
        if summary.status == "limit":
            solver.context.check()
            doubt = f"a validation tree's bound is not proved: {summary.message}"
        proved = -summary.upper_bound if self.problem.core.maximize else summary.lower_bound
        return {"infeasible": math.inf, "unbounded": -math.inf}.get(summary.status, proved), doubt


def bound_tree(_: Cache, number: int, shared: Shared[BoundTrees]) -> Bound:
    """The task that draws and solves one tree."""
    with closing(shared.value.solver(number, Context())) as solver:
        return shared.value.bound(solver)

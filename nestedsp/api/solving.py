"""The job of `solve`."""

from contextlib import closing
from typing import Any

from nestedsp.api.job import Afterwards, Stopwatch, first_stage
from nestedsp.api.plan import Plan
from nestedsp.api.results import Result
from nestedsp.api.solution import Solution, refuse_duals
from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.history import iterations_of
from nestedsp.benders.settings import Settings
from nestedsp.benders.summary import NodeSolution, Summary
from nestedsp.context import Context
from nestedsp.problem.core import Core
from nestedsp.problem.tree import Tree


class Details:
    """Asks a solver that has stopped for what takes further LPs."""

    def __init__(self, solver: TreeSolver, optimal: bool, afterwards: Afterwards) -> None:
        self._solver = solver
        self._optimal = optimal
        self._afterwards = afterwards

    def primal(self) -> NodeSolution:
        return self._ask(self._solver.solution)

    def duals(self) -> list[Floats]:
        return self._ask(self._solver.duals) if self._optimal else refuse_duals()

    def _ask(self, question: Any) -> Any:
        with self._afterwards.context() as self._solver.context:
            try:
                return question()
            finally:
                self._solver.close()


def duals_afresh(
    core: Core, tree: Tree, settings: Settings, afterwards: Afterwards
) -> list[Floats]:
    """The duals of a tree whose solver is gone."""
    with (
        afterwards.context() as context,
        closing(TreeSolver(core, tree, settings, context)) as solver,
    ):
        summary = solver.run()
    return Details(solver, summary.status == "optimal", afterwards).duals()


class SolveJob:
    def __init__(
        self,
        core: Core,
        tree: Tree,
        plan: Plan,
        context: Context,
        watch: Stopwatch,
        afterwards: Afterwards,
    ) -> None:
        self._core = core
        self._tree = tree
        self._plan = plan
        self._context = context
        self._watch = watch
        self._afterwards = afterwards
        self._solver = TreeSolver(core, tree, plan.settings, context)

    def run(self) -> Result:
        with self._watch.timing("solve"):
            summary = self._solver.run()
        return self._result(summary)

    def interim(self) -> Result:
        return self._result(self._solver.summary("interrupted"))

    def snapshot(self) -> State:
        return {"solver": self._solver.snapshot()}

    def restore(self, state: State) -> None:
        self._solver.restore(state["solver"])

    def close(self) -> None:
        self._solver.close()
        # The result keeps the solver, which must not keep the cluster.
        self._solver.context = Context()

    def _result(self, summary: Summary) -> Result:
        return Result(**self._fields(summary))

    def _limit_reached(self, summary: Summary) -> str | None:
        if summary.status != "limit":
            return None
        most = self._plan.settings.max_iterations
        counted_out = most is not None and summary.iterations >= most
        return f"stopped at the {'iteration' if counted_out else 'time'} limit"

    def _fields(self, summary: Summary, nodes: NodeSolution | None = None) -> dict[str, Any]:
        solution = None
        if summary.objective is not None and summary.first_stage is not None:
            details = Details(self._solver, summary.status == "optimal", self._afterwards)
            solution = Solution(self._core, self._tree, nodes or details.primal, details.duals)
        return {
            "status": summary.status,
            "objective": summary.objective,
            "lower_bound": float(summary.lower_bound),
            "upper_bound": float(summary.upper_bound),
            "iterations": summary.iterations,
            "first_stage": first_stage(self._core, summary.first_stage),
            "message": summary.message or self._limit_reached(summary),
            "read_seconds": self._watch["read"],
            "solve_seconds": self._watch["solve"],
            "bounds": iterations_of(summary.history),
            "aggregation": tuple(summary.aggregation),
            "method": summary.method,
            "work": summary.work,
            "core": self._core,
            "tree": self._tree,
            "_solution": solution,
        }

"""The command `solve`."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from nestedsp.api.commands.contract import Afterwards, Surroundings
from nestedsp.api.plan import Plan
from nestedsp.api.results import Result
from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.history import iterations_of
from nestedsp.benders.limited import PriceSearch
from nestedsp.benders.recovery.primal import node_values
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import Message
from nestedsp.integers.solver import tree_solver
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.results.records import first_stage
from nestedsp.results.solution import Solution, refuse_duals
from nestedsp.results.summary import NodeSolution, Summary
from nestedsp.stopping import stoppable
from nestedsp.watch import off_thread

if TYPE_CHECKING:
    from nestedsp.checkpoint.saved import SavedRun

R = TypeVar("R")


def _solver_for(
    core: Core, tree: Tree, settings: Settings, context: Context
) -> TreeSolver | PriceSearch:
    limited = settings.total is not None and settings.total.limit is not None
    # A mixture of integer decisions is none.
    if limited and settings.method != "extensive" and core.integer is None:
        return PriceSearch(core, tree, settings, context)
    return tree_solver(core, tree, settings, context)


class Details:
    """Gets a stopped solver's decisions and duals at every node, which take further LPs."""

    def __init__(
        self, solver: TreeSolver | PriceSearch, optimal: bool, afterwards: Afterwards
    ) -> None:
        self._solver = solver
        self._optimal = optimal
        self._afterwards = afterwards

    def primal(self) -> NodeSolution:
        return self._ask(self._solver.solution)

    def duals(self) -> list[Floats]:
        return (
            self._ask(stoppable("finding the duals")(self._solver.duals))
            if self._optimal
            else refuse_duals()
        )

    def _ask(self, question: Callable[[], R]) -> R:
        with self._afterwards.context() as self._solver.context:
            try:
                return off_thread(question)
            finally:
                self._solver.close()


class Solve:
    def __init__(self, problem: Problem, plan: Plan, surroundings: Surroundings) -> None:
        self._core, self._tree, self._plan = problem.core, problem.tree(), plan
        self._context, self._clock = surroundings.context, surroundings.clock
        self._afterwards = surroundings.afterwards
        self._solver = _solver_for(self._core, self._tree, plan.settings, self._context)

    def run(self) -> Result:
        with self._clock.timing("solve"):
            summary = self._solver.run()
            has_solution = summary.objective is not None and summary.status != "interrupted"
            if self._plan.risk.name and has_solution:
                return self._result_under_risk(summary)
        return self._result(summary)

    def _result_under_risk(self, summary: Summary) -> Result:
        """The result with its plain mean, which needs every node's decisions, tail or not."""
        core, tree, risk = self._core, self._tree, self._plan.risk
        solved = summary.status == "optimal" or summary.unproved
        try:
            nodes = self._solver.solution(exact=solved and risk.nested is not None)
            if (
                solved
                and risk.total
                and (rest := risk.total.for_the_mean(core, tree, nodes.primal))
            ):
                nodes = self._after_first_stage(*rest, nodes)
        except StoppedError as stop:
            if not solved:
                return self._result(summary)
            message = "the problem is solved, but not yet from every node on"
            return self._result(replace(self._solver.summary(stop.status), message=message))
        mean, cvar = float(node_values(core, tree, nodes.primal)[0]), None
        if risk.total is not None:
            mean, cvar = risk.total.figures(core, tree, nodes.primal)
        summary = replace(self._solver.summary(summary.status), message=summary.message)
        fields = self._fields(summary, nodes)
        return Result(**fields, expected_value=mean, cvar=cvar)

    def _after_first_stage(self, core: Core, tree: Tree, nodes: NodeSolution) -> NodeSolution:
        """The later decisions that are best for another problem, or else those of `nodes`."""
        settings = replace(self._plan.settings, method="auto", max_iterations=None)
        first, context = [nodes.primal[0][0]], self._context.quiet()
        with closing(tree_solver(core, tree, settings, context, first)) as solver:
            if (status := solver.run().status) == "optimal":
                primal = solver.solution().primal
                return NodeSolution(primal, node_values(self._core, self._tree, primal))
        context.check()
        text = f"the decisions outside the tail are arbitrary: improving them ended as '{status}'"
        self._context.emit(Message(text, warning=True))
        return nodes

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

    @classmethod
    def saved_solution(
        cls, saved: "SavedRun", tree: Tree, settings: Callable[[], Settings], afterwards: Afterwards
    ) -> Solution:
        @cache
        def details() -> Details:
            with saved.blamed():
                solver = _solver_for(saved.core, tree, settings(), Context())
                solver.restore(saved.contents["state"]["solver"])
                return Details(solver, saved.contents["result"]["status"] == "optimal", afterwards)

        primal = saved.solution or (lambda: details().primal())
        return Solution(saved.core, tree, primal, lambda: details().duals())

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
            "read_seconds": self._clock["read"],
            "solve_seconds": self._clock["solve"],
            "bounds": iterations_of(summary.history),
            "aggregation": tuple(summary.aggregation),
            "method": summary.method,
            "work": summary.work,
            "risk": self._plan.risk.name,
            "core": self._core,
            "tree": self._tree,
            "_solution": solution,
        }

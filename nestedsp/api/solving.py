"""The job of `solve`."""

from contextlib import closing
from typing import TYPE_CHECKING, Any, TypeAlias

from nestedsp.api.job import Afterwards, Stopwatch, first_stage
from nestedsp.api.plan import Plan
from nestedsp.api.results import Result
from nestedsp.api.solution import Solution, refuse_duals
from nestedsp.arrays import Floats, State
from nestedsp.benders.outcome import NodeSolution, Outcome, relative_gap
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.events import BendersIteration
from nestedsp.model.core import Core
from nestedsp.model.tree import Tree

if TYPE_CHECKING:
    from nestedsp.benders.extensive import ExtensiveForm

Solver: TypeAlias = "NestedBenders | ExtensiveForm"


def make_solver(
    core: Core, tree: Tree, method: str, settings: Settings, context: Context
) -> Solver:
    if method == "benders":
        return NestedBenders(core, tree, settings, context)
    from nestedsp.benders.extensive import ExtensiveForm

    return ExtensiveForm(core, tree, settings, context)


class Details:
    """Asks a solver that has stopped for what takes further LPs."""

    def __init__(self, solver: Solver, optimal: bool, afterwards: Afterwards) -> None:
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
        closing(NestedBenders(core, tree, settings, context)) as solver,
    ):
        outcome = solver.run()
    return Details(solver, outcome.status == "optimal", afterwards).duals()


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
        self._solver = make_solver(core, tree, plan.method, plan.settings, context)

    def run(self) -> Result:
        with self._watch.timing("solve"):
            outcome = self._solver.run()
        return self._result(outcome)

    def interim(self) -> Result:
        return self._result(self._solver.outcome("interrupted"))

    def snapshot(self) -> State:
        return {"solver": self._solver.snapshot()}

    def restore(self, state: State) -> None:
        self._solver.restore(state["solver"])

    def close(self) -> None:
        self._solver.close()
        # The result keeps the solver, which must not keep the cluster.
        self._solver.context = Context()

    def _result(self, outcome: Outcome) -> Result:
        return Result(**self._fields(outcome))

    def _limit_reached(self, outcome: Outcome) -> str | None:
        if outcome.status != "limit":
            return None
        most = self._plan.settings.max_iterations
        counted_out = most is not None and outcome.iterations >= most
        return f"stopped at the {'iteration' if counted_out else 'time'} limit"

    def _fields(self, outcome: Outcome, nodes: NodeSolution | None = None) -> dict[str, Any]:
        solution = None
        if outcome.objective is not None and outcome.first_stage is not None:
            details = Details(self._solver, outcome.status == "optimal", self._afterwards)
            solution = Solution(self._core, self._tree, nodes or details.primal, details.duals)
        return {
            "status": outcome.status,
            "objective": outcome.objective,
            "lower_bound": float(outcome.lower_bound),
            "upper_bound": float(outcome.upper_bound),
            "iterations": outcome.iterations,
            "first_stage": first_stage(self._core, outcome.first_stage),
            "message": outcome.message or self._limit_reached(outcome),
            "read_seconds": self._watch["read"],
            "solve_seconds": self._watch["solve"],
            "bounds": iterations_of(outcome.history),
            "aggregation": tuple(outcome.aggregation),
            "work": outcome.work,
            "core": self._core,
            "tree": self._tree,
            "_solution": solution,
        }


def iterations_of(history: Floats) -> tuple[BendersIteration, ...]:
    """From rows of iteration, lower bound, upper bound, cuts and seconds."""
    return tuple(
        BendersIteration(int(number), lower, upper, relative_gap(lower, upper), int(cuts), seconds)
        for number, lower, upper, cuts, seconds in history.tolist()
    )

"""One iteration of a sampling run: solve a tree, then find its local EVPI."""

from nestedsp.arrays import State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import Message
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.results.summary import NodeSolution, Summary
from nestedsp.sampling.nodes import SampledTree
from nestedsp.sampling.summary import (
    SolvedTree,
    solution_snapshot,
    summary_from,
    summary_snapshot,
)


class Iteration:
    """The work on one tree, which can be saved at any safe point."""

    def __init__(
        self, core: Core, sampled: SampledTree, settings: Settings, context: Context
    ) -> None:
        self.sampled = sampled
        self.solver = TreeSolver(core, sampled.tree, settings, context.quiet())
        self._core = core
        self._settings = settings
        self._context = context
        self._found: tuple[Summary, NodeSolution, EvpiAnalysis] | None = None

    def run(self, work: Work) -> SolvedTree | Summary:
        """The bare summary if the tree has no optimum. Adds to `work`. Raises `StoppedError`."""
        if self._found is None:
            summary = self.solver.run()
            if summary.status == "optimal" or summary.unproved:
                solution = self.solver.solution(exact=True)
                summary = self.solver.run()  # Solves nothing, but the bounds may have narrowed.
            work.add(summary.work)
            if summary.status == "interrupted":
                raise StoppedError(summary.status)
            if summary.unproved:
                text = f"going on with a tree that is not proved optimal: {summary.message}"
                self._context.emit(Message(text, warning=True))
            elif summary.status != "optimal":
                self._context.check()
                return summary
            self._begin_evpi(summary, solution)
            self._context.safe_point()
        assert self._found is not None
        summary, solution, analysis = self._found
        return SolvedTree(self.sampled, summary, solution, analysis.run(), self.solver.snapshot())

    def afresh(self) -> "Iteration":
        """The same tree with no solution, but with the cuts and bases found so far."""
        iteration = Iteration(self._core, self.sampled, self._settings, self._context)
        iteration.solver.inherit(self.solver)
        return iteration

    def _begin_evpi(self, summary: Summary, solution: NodeSolution) -> EvpiAnalysis:
        tree, context = self.sampled.tree, self._context.quiet()
        analysis = EvpiAnalysis(
            self._core, tree, solution, self._settings, context, expected_value=False
        )
        self._found = summary, solution, analysis
        return analysis

    def snapshot(self) -> State:
        """`tree` and `solver`; once it is solved, `outcome`, `solution` and `evpi_pass` too."""
        state = {"tree": self.sampled.snapshot(), "solver": self.solver.snapshot()}
        if self._found is not None:
            summary, solution, analysis = self._found
            state["outcome"] = summary_snapshot(summary)
            state["solution"] = solution_snapshot(solution)
            state["evpi_pass"] = analysis.snapshot()
        return state

    @classmethod
    def restored(
        cls, core: Core, state: State, settings: Settings, context: Context
    ) -> "Iteration":
        iteration = cls(core, SampledTree.from_snapshot(state["tree"]), settings, context)
        iteration.solver.restore(state["solver"])
        if "evpi_pass" in state:
            solution = NodeSolution(**state["solution"])
            analysis = iteration._begin_evpi(summary_from(state["outcome"]), solution)
            analysis.restore(state["evpi_pass"])
        return iteration

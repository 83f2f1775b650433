"""The command `evpi`: a solve, then the analysis of its solution."""

from typing import Any

from nestedsp.api.commands.contract import local_evpi
from nestedsp.api.commands.solve import Solve
from nestedsp.api.results import EvpiResult
from nestedsp.arrays import State
from nestedsp.benders.auto import TreeSolver
from nestedsp.context import StoppedError
from nestedsp.events import Message
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.results.summary import NodeSolution, Summary


class Evpi(Solve):
    _analysis: EvpiAnalysis | None = None
    _nodes: NodeSolution | None = None
    """The solution under analysis."""

    def run(self) -> EvpiResult:
        with self._clock.timing("solve"):
            summary = self._solver.run()
        if summary.unproved:
            text = f"going on with a solution that is not proved optimal: {summary.message}"
            self._context.emit(Message(text, warning=True))
        elif summary.status != "optimal":
            return self._result(summary)
        try:
            with self._clock.timing("evpi"):
                analysis = self._analysis or self._analyse(self._solver.solution(exact=True))
                values = analysis.run()
        except StoppedError as stop:
            message = "the problem is solved, but the EVPI analysis did not finish"
            return self._result(self._solver.summary(stop.status), message=message)
        expected = values.expected_value
        # An exact solution may have taken further iterations.
        return self._result(
            self._solver.summary(summary.status),
            local_evpi=local_evpi(values),
            eev=None if expected is None else expected.result,
            vss=None if expected is None else expected.vss,
        )

    def snapshot(self) -> State:
        state = super().snapshot() | {"evpi": None}
        if self._analysis is not None and self._nodes is not None:
            state["evpi"] = {
                "tolerance": self._plan.settings.tolerance,
                "primal": self._nodes.primal,
                "value": self._nodes.value,
                "analysis": self._analysis.snapshot(),
            }
        return state

    def restore(self, state: State) -> None:
        super().restore(state)
        saved = state["evpi"]
        # A tighter tolerance moves the solution, and the analysis starts again.
        if saved is not None and self._plan.settings.tolerance >= saved["tolerance"]:
            self._analyse(NodeSolution(saved["primal"], saved["value"])).restore(saved["analysis"])

    def _analyse(self, nodes: NodeSolution) -> EvpiAnalysis:
        self._nodes = nodes
        assert isinstance(self._solver, TreeSolver)
        self._analysis = EvpiAnalysis(
            self._core, self._tree, nodes, self._plan.settings, self._context, solver=self._solver
        )
        return self._analysis

    def _result(self, summary: Summary, **findings: Any) -> EvpiResult:
        fields = self._fields(summary, self._nodes) | findings
        return EvpiResult(**fields, evpi_seconds=self._clock["evpi"])

"""The command `sample`."""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nestedsp.api.commands.contract import Afterwards, Surroundings, local_evpi
from nestedsp.api.commands.solve import Details
from nestedsp.api.plan import Plan
from nestedsp.api.results import SampleResult
from nestedsp.arrays import Floats, State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.events import Message
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.results.records import first_stage
from nestedsp.results.solution import Solution
from nestedsp.results.summary import NodeSolution
from nestedsp.sampling.nodes import SampledTree
from nestedsp.sampling.run import SamplingRun, saved_summary
from nestedsp.sampling.summary import SamplingSummary
from nestedsp.watch import off_thread

if TYPE_CHECKING:
    from nestedsp.checkpoint.saved import SavedRun


class Sample:
    def __init__(self, problem: Problem, plan: Plan, surroundings: Surroundings) -> None:
        self._core, self._process, self._settings = problem.core, problem.process, plan.settings
        self._risk, self._context = plan.risk.name, surroundings.context
        self._clock, self._afterwards = surroundings.clock, surroundings.afterwards
        self._run = SamplingRun(problem, plan.sampling, plan.settings, surroundings.context)

    def run(self) -> SampleResult:
        with self._clock.timing("solve"):
            summary = self._run.run()
        if summary.last is not None and summary.status in ("sampled", "limit"):
            self._warn_if_flat(summary.last.sampled)
        return self._result(summary, summary.status)

    def _warn_if_flat(self, sampled: SampledTree) -> None:
        """A random stage counts as branching if it does so on half of the paths, by probability."""
        tree, entries = sampled.tree, self._core.entries
        random = [t for t in range(1, int(tree.stage[-1]) + 1) if len(entries[t].kind)]
        alone = np.bincount(tree.parent[1:])[tree.parent[1:]] == 1
        lean = np.bincount(tree.stage[1:], np.where(alone, 1, -1) * tree.weight[1:])
        flat = int(np.count_nonzero(lean[random] > 0))
        if 2 * flat > len(random) and not sampled.is_complete:
            text = (
                f"most paths of the sampled tree do not branch in {flat} of its {len(random)} "
                "random stages, so the estimate may be far off; `train` suits long horizons"
            )
            self._context.emit(Message(text, warning=True))

    def interim(self) -> SampleResult:
        return self._result(saved_summary(self._core, self._run.snapshot()), "interrupted")

    def snapshot(self) -> State:
        return {"sampling": self._run.snapshot()}

    def restore(self, state: State) -> None:
        self._run.restore(state["sampling"])

    def close(self) -> None:
        self._run.close()

    @classmethod
    def saved_solution(
        cls, saved: "SavedRun", tree: Tree, settings: Callable[[], Settings], afterwards: Afterwards
    ) -> Solution:
        def primal() -> NodeSolution:
            with saved.blamed():
                last = saved_summary(saved.core, saved.contents["state"]["sampling"]).last
                assert last is not None
                return last.solution

        def duals() -> list[Floats]:
            return _duals_afresh(saved.core, tree, settings(), afterwards)

        return Solution(saved.core, tree, saved.solution or primal, duals)

    def _result(self, summary: SamplingSummary, status: str) -> SampleResult:
        core, last = self._core, summary.last
        lower, upper, tree, solution = -math.inf, math.inf, None, None
        if last is not None:
            duals = partial(_duals_afresh, core, last.tree, self._settings, self._afterwards)
            tree = last.sampled.with_data(self._process)
            solution = Solution(core, tree, last.solution, duals)
            if summary.stopped_by == "complete":
                lower, upper = last.summary.lower_bound, last.summary.upper_bound
        return SampleResult(
            status=status,
            objective=None if last is None else last.objective,
            lower_bound=lower,
            upper_bound=upper,
            iterations=len(summary.history),
            first_stage=first_stage(core, None if last is None else last.solution.primal[0][0]),
            message=summary.message,
            read_seconds=self._clock["read"],
            solve_seconds=self._clock["solve"],
            method=None if last is None else last.summary.method,
            work=summary.work,
            risk=self._risk,
            core=core,
            tree=tree,
            local_evpi=None if last is None else local_evpi(last.evpi),
            _solution=solution,
            history=tuple(summary.history),
            validation=summary.validation,
            stopped_by=summary.stopped_by,
        )


def _duals_afresh(
    core: Core, tree: Tree, settings: Settings, afterwards: Afterwards
) -> list[Floats]:
    """The duals of a tree whose solver is gone."""
    with (
        afterwards.context() as context,
        closing(TreeSolver(core, tree, settings, context)) as solver,
    ):
        summary = off_thread(solver.run)
    return Details(solver, summary.status == "optimal", afterwards).duals()

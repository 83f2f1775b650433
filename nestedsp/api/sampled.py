"""The job of `sample`."""

import math
from functools import partial

from nestedsp.api.job import Afterwards, Stopwatch, first_stage, local_evpi
from nestedsp.api.plan import Plan
from nestedsp.api.results import SampleResult
from nestedsp.api.solution import Solution
from nestedsp.api.solving import duals_afresh
from nestedsp.arrays import State
from nestedsp.context import Context
from nestedsp.problem.problem import Problem
from nestedsp.sampling.run import SamplingRun, saved_summary
from nestedsp.sampling.summary import SamplingSummary


class SampleJob:
    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        context: Context,
        watch: Stopwatch,
        afterwards: Afterwards,
    ) -> None:
        self._core = problem.core
        self._settings = plan.settings
        self._watch = watch
        self._afterwards = afterwards
        self._run = SamplingRun(problem, plan.sampling, plan.settings, context)

    def run(self) -> SampleResult:
        with self._watch.timing("solve"):
            summary = self._run.run()
        return self._result(summary, summary.status)

    def interim(self) -> SampleResult:
        return self._result(saved_summary(self._core, self._run.snapshot()), "interrupted")

    def snapshot(self) -> State:
        return {"sampling": self._run.snapshot()}

    def restore(self, state: State) -> None:
        self._run.restore(state["sampling"])

    def close(self) -> None:
        self._run.close()

    def _result(self, summary: SamplingSummary, status: str) -> SampleResult:
        core, last = self._core, summary.last
        lower, upper, solution = -math.inf, math.inf, None
        if last is not None:
            duals = partial(duals_afresh, core, last.tree, self._settings, self._afterwards)
            solution = Solution(core, last.tree, last.solution, duals)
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
            read_seconds=self._watch["read"],
            solve_seconds=self._watch["solve"],
            method=None if last is None else last.summary.method,
            work=summary.work,
            core=core,
            tree=None if last is None else last.tree,
            local_evpi=None if last is None else local_evpi(last.evpi),
            _solution=solution,
            history=tuple(summary.history),
            validation=summary.validation,
            stopped_by=summary.stopped_by,
        )

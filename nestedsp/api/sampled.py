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
from nestedsp.model.problem import Problem
from nestedsp.sampling.outcome import SamplingOutcome
from nestedsp.sampling.run import SamplingRun, saved_outcome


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
            outcome = self._run.run()
        return self._result(outcome, outcome.status)

    def interim(self) -> SampleResult:
        return self._result(saved_outcome(self._core, self._run.snapshot()), "interrupted")

    def snapshot(self) -> State:
        return {"sampling": self._run.snapshot()}

    def restore(self, state: State) -> None:
        self._run.restore(state["sampling"])

    def close(self) -> None:
        self._run.close()

    def _result(self, outcome: SamplingOutcome, status: str) -> SampleResult:
        core, last = self._core, outcome.last
        lower, upper, solution = -math.inf, math.inf, None
        if last is not None:
            duals = partial(duals_afresh, core, last.tree, self._settings, self._afterwards)
            solution = Solution(core, last.tree, last.solution, duals)
            if outcome.stopped_by == "complete":
                lower, upper = last.outcome.lower_bound, last.outcome.upper_bound
        return SampleResult(
            status=status,
            objective=None if last is None else last.objective,
            lower_bound=lower,
            upper_bound=upper,
            iterations=len(outcome.history),
            first_stage=first_stage(core, None if last is None else last.solution.primal[0][0]),
            message=outcome.message,
            read_seconds=self._watch["read"],
            solve_seconds=self._watch["solve"],
            work=outcome.work,
            core=core,
            tree=None if last is None else last.tree,
            local_evpi=None if last is None else local_evpi(last.evpi),
            _solution=solution,
            history=tuple(outcome.history),
            validation=outcome.validation,
            stopped_by=outcome.stopped_by,
        )

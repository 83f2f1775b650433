"""The command `train`."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from nestedsp.api.commands.contract import Surroundings
from nestedsp.api.plan import Plan
from nestedsp.api.policy import Policy
from nestedsp.api.results import TrainResult
from nestedsp.arrays import State
from nestedsp.benders.settings import Settings
from nestedsp.checkpoint.problem import process_from
from nestedsp.context import StoppedError
from nestedsp.errors import NestedspError
from nestedsp.events import TrainingIteration
from nestedsp.problem.problem import Problem
from nestedsp.results.intervals import Interval, Validation
from nestedsp.results.records import first_stage
from nestedsp.training.lattice import EXACT, SAMPLED
from nestedsp.training.run import TrainingRun, saved_policy

if TYPE_CHECKING:
    from nestedsp.checkpoint.saved import SavedRun

_MESSAGES = {
    "infeasible": "no first decision keeps all later stages feasible",
    "unbounded": "the objective improves without limit, if the problem is feasible at all",
    "limit": "the time limit came before the policy was validated",
}


class Train:
    def __init__(self, problem: Problem, plan: Plan, surroundings: Surroundings) -> None:
        self._core, self._clock, self._risk = problem.core, surroundings.clock, plan.risk.name
        self._run = TrainingRun(problem, plan.training, plan.settings, surroundings.context)

    def run(self) -> TrainResult:
        try:
            with self._clock.timing("solve"):
                self._run.run()
        except StoppedError as stop:
            return self._result(stop.status)
        ending = self._run.standing.ending
        return self._result(ending if ending in ("infeasible", "unbounded") else "trained")

    def interim(self) -> TrainResult:
        return self._result("interrupted")

    def snapshot(self) -> State:
        return {"training": self._run.snapshot()}

    def restore(self, state: State) -> None:
        self._run.restore(state["training"])

    def close(self) -> None:
        self._run.close()

    @classmethod
    def saved_policy(cls, saved: "SavedRun", settings: Callable[[], Settings]) -> Policy:
        with saved.blamed():
            state, process = saved.contents["state"]["training"], process_from(saved.process)
            trained = saved_policy(state, saved.core, process, settings())
        if trained is None:
            raise NestedspError("there is no policy: the run stopped before it had a lattice")
        return Policy(trained)

    def _result(self, status: str) -> TrainResult:
        core, standing, trained = self._core, self._run.standing, self._run.trained
        course, assessment, sign = standing.course, standing.assessment, -1 if core.maximize else 1
        failed, kind = status in ("infeasible", "unbounded"), trained and trained.lattice.kind
        has_value = math.isfinite(course.bound) and not failed
        lower = course.bound if has_value and kind == EXACT else -math.inf
        upper, validation = math.inf, None

        def signed(interval: Interval | None) -> Interval | None:
            return -interval if interval and core.maximize else interval

        if assessment is not None:
            if assessment.proved or assessment.inner:
                lower, upper = assessment.lower.mean, assessment.upper.mean
            sides = (assessment.lower, assessment.upper)
            sides = (-assessment.upper, -assessment.lower) if core.maximize else sides
            validation = Validation(*sides, assessment.paths, assessment.infeasible, 0, 0)
        message = _MESSAGES.get(status)
        if failed and kind not in (EXACT, SAMPLED):
            message = f"on the fitted lattice, {message}; the process itself may be kinder"
        elif status == "unbounded" and kind == SAMPLED:
            message = f"on the sampled outcomes, {message}; more --outcomes may yet bound it"
        return TrainResult(
            status=status,
            objective=sign * course.bound if has_value else None,
            lower_bound=-upper if core.maximize else lower,
            upper_bound=-lower if core.maximize else upper,
            iterations=course.iterations,
            first_stage=first_stage(core, standing.first_stage if has_value else None),
            message=message,
            read_seconds=self._clock["read"],
            solve_seconds=self._clock["solve"],
            work=self._run.work,
            core=core,
            tree=None,
            history=tuple(
                TrainingIteration(number, sign * bound, seconds, int(paths))
                for number, (bound, paths, seconds) in enumerate(course.rows, start=1)
            ),
            tests=tuple((int(t[0]), Interval(sign * t[3], t[4])) for t in course.tests),
            validation=validation,
            stopped_by=standing.ending if status == "trained" else None,
            lattice=trained.lattice.describe() if trained else None,
            expected=signed(assessment.mean if assessment else None),
            wait_and_see=signed(assessment.wait_and_see if assessment else None),
            gap_by_stage=assessment.regret if assessment else (),
            inner=bool(assessment and assessment.inner),
            risk=self._risk,
            expected_value=sign * assessment.mean.mean if assessment and self._risk else None,
            _policy=partial(Policy, trained) if trained and course.rows and not failed else None,
        )

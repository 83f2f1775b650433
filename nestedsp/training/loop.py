"""Training: forward and backward passes, the bound, a test of the policy, and when to stop."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import TrainingIteration
from nestedsp.execution.contract import Shared, Task
from nestedsp.lp.reliable import Work
from nestedsp.results.intervals import Interval
from nestedsp.sampling.streams import Use, derive
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cuts import FEASIBILITY
from nestedsp.training import schedule
from nestedsp.training.assessment import Environment
from nestedsp.training.course import Course
from nestedsp.training.horizon import Horizon
from nestedsp.training.judge import Assessment, Judge
from nestedsp.training.live import LiveStage
from nestedsp.training.options import TrainingOptions
from nestedsp.training.passes import COVERING, EVERY, PassResult, Request, run_passes
from nestedsp.training.pool import Pool
from nestedsp.training.thinning import first_stride

_SAVED = ("reach", "boxed", "stride", "loss", "penalty", "first_stage")
_MOST_REACH = 1e9
"""In scaled units. Cuts made further out would be rounded by more than the LPs' tolerance."""
_FINE_GAP = 1e-3
"""A smaller gap could be lost in the noise of thinned tests."""
_INNER_PATHS = 16
"""What the least inner approximation costs, in paths."""
_RELAXED_ITERATIONS = 40
"""At most. They take some 700 paths, which cost less than ten with MIPs."""
_FIRST_TEST = 20
"""Paths. They need about as many MIPs as one backward pass."""
_FIRST_PATH = 0.6
"""Of the time that is left, for the first path with MIPs."""
_PATIENCE = 3
"""Iterations in a row with an unbounded LP, after which its box grows tenfold."""


@dataclass(eq=False)
class Standing:
    """All that a checkpoint needs beside the cuts. Costs are minimised, in the user's units."""

    course: Course = field(default_factory=Course)
    reach: float = 1e4
    boxed: int = 0
    stride: int = 0
    """As `Request` has it; 0 until it is chosen."""
    loss: float = 0.0
    """What that stride has lately cost the bound."""
    penalty: float = 1.0
    first_stage: Floats | None = None
    ending: str | None = None
    """Why it stopped; or infeasible or unbounded."""
    assessment: Assessment | None = None

    def snapshot(self) -> State:
        return {key: getattr(self, key) for key in _SAVED} | {"course": self.course.snapshot()}

    @classmethod
    def restored(cls, state: State) -> "Standing":
        """Restores all but the ending, which new limits may change."""
        return cls(Course.restored(state["course"]), **{key: state[key] for key in _SAVED})


class Trainer:
    def __init__(
        self,
        horizon: Horizon,
        environment: Environment,
        held_out: list[Floats] | None,
        pools: list[Pool],
        standing: Standing,
        options: TrainingOptions,
        settings: Settings,
        context: Context,
    ) -> None:
        self.horizon, self.pools, self.standing, self.work = horizon, pools, standing, Work()
        self._shared, self._environment = Shared(horizon), Shared(environment)
        self._options, self._strategy, self._context = options, settings.cuts, context
        self._risk = settings.risk and settings.risk.in_units(horizon.objective)
        self._judge = Judge(self._shared, self._environment, held_out, self._risk, context)
        self._judge.penalty, self._root = standing.penalty, LiveStage(horizon, 0)
        standing.stride = standing.stride or first_stride(horizon)
        self._began = time.monotonic()
        self._seconds_before = standing.course.seconds
        self._seconds_each = standing.course.seconds / max(standing.course.paths, 1)

    def run(self) -> None:
        standing, context = self.standing, self._context
        course, gap = standing.course, self._options.gap
        if course.iterations and not course.was_just_tested:
            # A resumed run may have been stopped in a test.
            self._test_if_due()
        while True:
            while (ending := standing.ending or self._reason_to_stop()) is None:
                self._iterate()
                if standing.ending is None:
                    self._test_if_due()
                context.safe_point()
            if ending in ("infeasible", "unbounded"):
                return
            assessment = self._test(self._final_paths(), final=True)
            if ending == "gap" and not course.admits(assessment, gap):
                # The test missed some rare, dear paths. What overturns it is one more test.
                course.add_test(assessment, gap)
                if (ending := self._reason_to_stop()) is None:
                    continue
            standing.assessment, standing.ending = assessment, ending
            return

    def begin_with(self, pools: list[Pool]) -> None:
        """Takes the relaxation's cuts as its first iteration, and tests whether they will do."""
        self.pools = pools
        self._take_cuts([], 0)
        self._tell_iteration()
        if self._judge.has_tests and self.standing.ending is None:
            self.standing.course.add_test(self._test(_FIRST_TEST, final=False), self._options.gap)

    def warm_up(self, until: float) -> None:
        """Trains without tests while the bound gains, but not past that time."""
        standing, course = self.standing, self.standing.course
        while course.iterations < _RELAXED_ITERATIONS and time.monotonic() < until:
            if standing.ending or course.is_flat(self._options.gap):
                return
            self._iterate()

    def close(self) -> None:
        self._context.executor.release(self._shared, self._environment)

    def _reason_to_stop(self) -> str | None:
        course, options, judge = self.standing.course, self._options, self._judge
        if course.has_reached(options.gap):
            return "gap"
        if self.standing.stride == 1 and course.has_stalled(
            options.gap, judge.has_tests, judge.exact
        ):
            return "stall"
        if options.iterations is not None and course.iterations >= options.iterations:
            return "iterations"
        return "time" if course.iterations and self._affordable_paths() < 1 else None

    def _iterate(self) -> None:
        """Runs one round of forward and backward passes, and updates the bound."""
        standing, course, context = self.standing, self.standing.course, self._context
        paths, began = schedule.next_paths(self.horizon, course.paths), time.monotonic()
        paths = int(max(min(paths, self._affordable_paths()), 1))
        if course.iterations and not course.paths:
            # Nothing tells yet what a path with MIPs costs, and validation needs its time.
            paths, context = 1, replace(context, deadline=context.share_of_time(_FIRST_PATH))
        # One task must group a node's outcomes, or the cuts of several would not fit together.
        lacking = not all(pool.is_cut.all() for pool in self.pools)
        count, passes, each = schedule.split(self.horizon, paths, standing.stride, lacking)
        paths = count * passes * each
        if lacking and course.iterations % 2 == 0:
            count, passes, each, paths = 1, 1, COVERING, schedule.unlike_nodes(self.horizon)
        elif self._judge.tries_all and course.was_just_tested:
            count, passes, each = 1, 1, EVERY
        pools = Shared(self.pools)
        how = standing.stride if each > 0 else 1, standing.reach, self._strategy, self._risk
        keys = (derive(self._options.seed, Use.PASSES, course.iterations, n) for n in range(count))
        requests = (Request(key, passes, each, *how, context.check_in_task) for key in keys)
        try:
            found = dict(
                context.map([Task(run_passes, r, (self._shared, pools)) for r in requests])
            )
        except StoppedError:
            self._context.check()
            if course.paths or not course.iterations:
                raise
            standing.ending = "time"
            return
        finally:
            context.executor.release(pools)
        self._take_cuts([found[index] for index in range(count)], paths)
        loss = sum(result.loss for result in found.values()) / (count * passes)
        self._narrow_stride(loss * self.horizon.objective)
        self._seconds_each = (time.monotonic() - began) / paths
        self._tell_iteration()

    def _tell_iteration(self) -> None:
        course = self.standing.course
        bound = self.horizon.sign * course.bound
        self._context.emit(
            TrainingIteration(course.iterations, bound, course.seconds, course.paths)
        )

    def _take_cuts(self, results: list[PassResult], paths: int) -> None:
        """Takes in the tasks' cuts, and solves the root with them."""
        standing, pools, has_feasibility_cuts = self.standing, [], False
        for stage, pool in enumerate(self.pools):
            news = [found for result in results for found in result.found[stage]]
            has_feasibility_cuts |= any((cuts.group == FEASIBILITY).any() for cuts, *_ in news)
            # The root keeps all its cuts, so that the bound never falls.
            pools.append(pool.extended(news).pruned(dominated=stage > 0))
        self._root.load(pools[0].cuts)
        self._root.reach, only, step = standing.reach, np.zeros(1, dtype=np.int64), self._root.step
        root = self._root.decide(step.jobs(np.zeros((1, 0)), only, only))
        status, width = root.status[0], step.program.data.width

        self.pools = pools
        for result in results:
            self.work.add(result.work)
        if root.feasible[0]:
            standing.first_stage = root.x[0, :width] * self.horizon.column[:width]
        boxed = status == Status.BOXED or any(result.boxed for result in results)
        standing.boxed = (standing.boxed + 1) * bool(boxed)
        grows = standing.boxed and standing.boxed % _PATIENCE == 0
        # Under a risk measure, an unbounded outcome may have no weight.
        endless = self._risk is None and any(result.unbounded for result in results)
        endless |= status == Status.BOXED and not step.nodes_after
        endless |= bool(grows and standing.reach >= _MOST_REACH and status != Status.OPTIMAL)
        standing.reach = min(standing.reach * (10 if grows else 1), _MOST_REACH)
        if status == Status.INFEASIBLE:
            standing.ending = "infeasible"
        elif endless:
            standing.ending = "unbounded"
        bound = root.linear[0, 0] * self.horizon.objective if status == Status.OPTIMAL else -np.inf
        seconds = self._seconds_before + time.monotonic() - self._began
        standing.course.add(float(bound), paths, seconds, has_feasibility_cuts)

    def _narrow_stride(self, loss: float) -> None:
        """Halves the stride, once thinning loses more than twice the work would gain."""
        standing, course = self.standing, self.standing.course
        standing.loss += (loss - standing.loss) / 4
        # Only a stride of 1 may stall, so it must get there even if thinning loses nothing.
        is_due = standing.loss >= 1.5 * course.gain(0.5) or course.is_flat(self._options.gap)
        # Near the goal, the low cuts in rare states are what is left of the gap.
        is_due |= course.needs_precision(self._options.gap)
        if standing.stride > 1 and course.is_settled and is_due:
            standing.stride, standing.loss = standing.stride // 2, 0.0

    def _test_if_due(self) -> None:
        judge, course = self._judge, self.standing.course
        effort = judge.tree_paths / 4 if judge.tries_all else judge.effort * course.test_paths
        effort /= math.sqrt(self._test_stride())
        if judge.has_inner:
            effort = _INNER_PATHS + course.paths / 8  # So it is found whenever the work doubles.
        gap, has_time = self._options.gap, self._affordable_paths() >= 2 * effort
        if judge.has_tests and has_time and course.wants_test(gap, effort):
            course.add_test(self._test(course.test_paths, final=False), gap)

    def _test(self, paths: int, final: bool) -> Assessment:
        """Tests the policy on fresh paths, so the final test owes nothing to the choice to stop."""
        standing, unit = self.standing, self.horizon.objective
        key = derive(self._options.seed, Use.TESTS, standing.course.iterations, final)
        bound = standing.course.bound / unit
        self._judge.stride = self._test_stride()
        self._judge.guessed_seconds = self._judge.effort * self._seconds_each
        self._judge.inner_suffices = standing.course.has_reached(self._options.gap)
        assessment = self._judge.test(self.pools, bound, standing.reach, key, paths, final)
        standing.penalty = self._judge.penalty
        return _times(assessment, unit)

    def _test_stride(self) -> int:
        """A test's stride. Thinning adds noise, and could hide a rare infeasible outcome."""
        course, gap = self.standing.course, self._options.gap
        is_fine = course.last_fence or gap < _FINE_GAP or course.needs_precision(gap)
        return 1 if is_fine else first_stride(self.horizon)

    def _final_paths(self) -> int:
        paths = self.standing.course.final_paths(not self._judge.exact)
        return self._options.validate or paths

    def _affordable_paths(self) -> float:
        """How many training paths fit into the time limit, beside the validation."""
        deadline, judge = self._context.deadline, self._judge
        if math.isinf(deadline) or not self._seconds_each:
            return math.inf
        each = judge.seconds_each or judge.effort * self._seconds_each
        wanted = judge.tree_paths * self._seconds_each if judge.tries_all else None
        whole = deadline - self._began
        wanted = whole if judge.has_inner else wanted
        reserve = min(1.2 * (wanted or each * self._final_paths()), whole / 4) + whole / 50 + 0.4
        return 0.8 * (deadline - time.monotonic() - reserve) / self._seconds_each


def _times(assessment: Assessment, unit: float) -> Assessment:
    def scaled(value: object) -> object:
        if isinstance(value, Interval):
            return Interval(value.mean * unit, value.half_width * unit)
        return tuple(item * unit for item in value) if isinstance(value, tuple) else value

    return Assessment(*map(scaled, vars(assessment).values()))  # type: ignore[arg-type]

"""A sampling run: a sequence of trees, then validation, all of which can be saved and resumed."""

import time
from dataclasses import replace

from nestedsp.arrays import State
from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import Message
from nestedsp.execution.blas import one_blas_thread
from nestedsp.lp.reliable import Work
from nestedsp.problem.core import Core
from nestedsp.problem.problem import Problem
from nestedsp.results.summary import Summary
from nestedsp.sampling.adaptive import Adaptive, has_stalled, unbiased_share
from nestedsp.sampling.balanced import balanced_tree
from nestedsp.sampling.children import Grower
from nestedsp.sampling.iteration import Iteration
from nestedsp.sampling.nodes import SampledTree
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.record import Record
from nestedsp.sampling.streams import Use, derive
from nestedsp.sampling.summary import SamplingSummary, SolvedTree
from nestedsp.sampling.tails import wants_means
from nestedsp.sampling.validation import Validator
from nestedsp.wording import counted

_MOST_UNBOUNDED = 1000
"""With no budget, unbounded trees of an endless process grow no further than this."""


class SamplingRun:
    """The sequence of trees depends on the problem, options and settings, and on nothing else."""

    def __init__(
        self, problem: Problem, options: SamplingOptions, settings: Settings, context: Context
    ) -> None:
        self._problem = problem
        self._options = options
        self._settings = replace(settings, reproducible=True)
        self._context = context
        means = wants_means(problem.core, options.tails)
        self._record = Record(means, options.stochasticity, settings.tolerance)
        self._last_solver: TreeSolver | None = None
        self._current: Iteration | None = None
        self._validator: Validator | None = None
        self._work = Work()
        self._clock = 0.0

    @one_blas_thread()
    def run(self) -> SamplingSummary:
        """Goes on to the end or a stop, which it reports in its status. It may be called again."""
        record = self._record
        record.status, record.stopped_by, record.message = "interrupted", None, None
        self._clock = time.perf_counter()
        try:
            while self._current is not None or self._draw_next():
                self._context.safe_point()
                self._solve_current()
            if self._options.validate:
                self._validator = self._validator or self._new_validator()
                self._validator.run()
            record.status = "sampled"
        except StoppedError as stop:
            record.status = stop.status
        self._tick()
        validation = None if self._validator is None else self._validator.snapshot()
        return replace(record.summary(validation, self._problem.core.maximize), work=self._work)

    def _draw_next(self) -> bool:
        """Make the next tree current, unless a stopping rule holds."""
        record, last = self._record, self._record.last
        reopen = self._options.stochasticity < record.stochasticity
        record.stopped_by = None if last is None else self._reason_to_stop(last, reopen)
        if record.stopped_by is not None:
            return False
        self._context.check()
        if last is None or self._options.strategy == "uniform":
            self._begin(*self._first_tree())
            return True
        sampled, full = self._adaptive().following(last.sampled, last.evpi, reopen)
        if sampled.same_as(last.sampled):
            record.stopped_by = "scenarios" if full else "evpi"
            return False
        self._begin(sampled, full)
        return True

    def _reason_to_stop(self, last: SolvedTree, reopen: bool) -> str | None:
        options, history = self._options, self._record.history
        if last.sampled.is_complete:
            return "complete"
        if self._record.filled >= self._adaptive().budget:
            return "scenarios"
        if options.iterations is not None and len(history) >= options.iterations:
            return "iterations"
        if options.strategy == "evpi" and not reopen:
            return "evpi" if has_stalled(history, options.stochasticity) else None
        return None

    def _adaptive(self) -> Adaptive:
        grower = Grower(self._problem, self._options.sampler, self._record.mean_tails)
        return Adaptive(grower, self._options, self._record.sampled_share)

    def _first_tree(self) -> tuple[SampledTree, bool]:
        options, adaptive = self._options, self._adaptive()
        key = derive(options.seed, Use.TREE)
        if options.strategy == "uniform":
            return balanced_tree(self._problem, options.sampler, adaptive.budget, key), True
        return adaptive.first(key)

    def _begin(self, sampled: SampledTree, full: bool) -> None:
        record = self._record
        iteration = Iteration(self._problem.core, sampled, self._settings, self._context)
        if record.last is not None:
            previous = self._last_solver or self._reopened(record.last).solver
            iteration.solver.inherit(previous)
            previous.close()
        if self._current is not None:
            self._current.solver.close()
        self._current, self._last_solver = iteration, None
        record.filled = self._adaptive().budget if full else 0
        record.stochasticity = self._options.stochasticity

    def _reopened(self, last: SolvedTree) -> Iteration:
        iteration = Iteration(self._problem.core, last.sampled, self._settings, self._context)
        iteration.solver.restore(last.solver)
        return iteration

    def _solve_current(self) -> None:
        record, current = self._record, self._current
        assert current is not None
        solved = current.run(self._work)
        if isinstance(solved, Summary):
            self._recover(current.sampled, solved)
            return
        self._tick()
        record.add(solved)
        recent = record.history[record.unmixed_from :][-3:]
        if record.mean_tails and self._options.tails == "auto" and len(recent) > 1:
            record.sampled_share = unbiased_share(recent, self._problem.core.maximize)
        if self._validator is not None:
            self._validator.close()
        self._last_solver, self._current, self._validator = current.solver, None, None
        self._context.emit(record.history[-1])
        self._context.safe_point()

    def _recover(self, sampled: SampledTree, summary: Summary) -> None:
        """Replace a tree that has no optimum, if another may have one. Otherwise end the run."""
        record, adaptive = self._record, self._adaptive()
        most = self._options.max_scenarios or self._problem.scenarios or _MOST_UNBOUNDED
        has_room = record.filled < adaptive.budget and sampled.tree.scenarios < most
        if summary.status == "unbounded" and has_room and self._options.strategy == "evpi":
            larger, full = adaptive.following(sampled, None, reopen=True)
            if not larger.same_as(sampled):
                self._begin(larger, full)
                return
        if summary.status != "limit" and sampled.has_means and self._options.tails == "auto":
            text = f"a tree with mean tails is {summary.status}; sampling the tails instead"
            self._context.emit(Message(text, warning=True))
            grower = replace(adaptive.grower, mean_tails=False)
            self._begin(grower.finish(sampled.root()), record.filled > 0)
            record.mean_tails = False
            return
        record.message = _explain(sampled, summary)
        raise StoppedError(summary.status)

    def _new_validator(self) -> Validator:
        last = self._record.last
        assert last is not None
        judged = last.tree, last.solution.primal[0][0]
        return Validator(self._problem, *judged, self._options, self._settings, self._context)

    def _tick(self) -> None:
        now = time.perf_counter()
        self._record.seconds += now - self._clock
        self._clock = now

    def snapshot(self) -> State:
        """The run's state, at a safe point or outside `run`.

        Beside the fields of `Record`, `current` is the tree being solved and `validation` the
        progress of validation. Either may be None.
        """
        return self._record.snapshot() | {
            "current": None if self._current is None else self._current.snapshot(),
            "validation": None if self._validator is None else self._validator.snapshot(),
        }

    def restore(self, state: State) -> None:
        """Takes over a saved run, whose limits may differ. It does not call the process."""
        core, settings = self._problem.core, self._settings
        record = self._record = Record.from_snapshot(state)
        if state["current"] is not None:
            self._current = Iteration.restored(core, state["current"], settings, self._context)
        if settings.tolerance < record.tolerance:
            if self._current is None and record.last is not None:
                self._current, record.again = self._reopened(record.last), True
            self._current = self._current and self._current.afresh()
        elif state["validation"] is not None and self._options.validate:
            self._validator = self._new_validator()
            self._validator.restore(state["validation"])
        record.tolerance = settings.tolerance

    def close(self) -> None:
        """Let workers drop what they hold."""
        current = None if self._current is None else self._current.solver
        for held in (self._last_solver, current, self._validator):
            if held is not None:
                held.close()


def saved_summary(core: Core, state: State) -> SamplingSummary:
    """What a snapshot shows, with no process and no solving. Unfinished, it is "interrupted"."""
    return Record.from_snapshot(state).summary(state["validation"], core.maximize)


def _explain(sampled: SampledTree, summary: Summary) -> str:
    tree = f"a sampled tree of {counted(sampled.tree.scenarios, 'scenario')}"
    if summary.status == "unbounded" and not sampled.is_complete:
        return f"{tree} is unbounded; outcomes that were not drawn may yet bound the problem"
    state = (
        "was not solved to the tolerance" if summary.status == "limit" else f"is {summary.status}"
    )
    return f"{tree} {state}" + (f": {summary.message}" if summary.message else "")

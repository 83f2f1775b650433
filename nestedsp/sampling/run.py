"""A sampling run: a sequence of trees, then validation, all of which can be saved and resumed."""

import time
from dataclasses import asdict, astuple, dataclass, replace

import numpy as np

from nestedsp.arrays import State
from nestedsp.benders.outcome import Outcome, Work
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context, StoppedError
from nestedsp.events import Message, SamplingIteration
from nestedsp.model.core import Core
from nestedsp.model.problem import Problem
from nestedsp.sampling.adaptive import Adaptive, has_stalled, unbiased_share
from nestedsp.sampling.balanced import balanced_tree
from nestedsp.sampling.families import Families
from nestedsp.sampling.iteration import Iteration
from nestedsp.sampling.nodes import SampledTree
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.outcome import SamplingOutcome, SolvedTree
from nestedsp.sampling.streams import Use, derive
from nestedsp.sampling.tails import wants_means
from nestedsp.sampling.validation import Validator, summary


@dataclass
class _Standing:
    """Where a run stands, in plain values."""

    mean_tails: bool
    stochasticity: float
    """The tolerance on EVPI that shaped the newest tree."""
    tolerance: float
    """That of the newest solve."""
    status: str = "interrupted"
    stopped_by: str | None = None
    message: str | None = None
    filled: int = 0
    """The budget that the newest tree fills; 0 if it has room."""
    unmixed_from: int = 0
    """The row of the history after the last tree that filled a budget."""
    again: bool = False
    """Whether the current tree is the last one, to be solved more tightly."""
    seconds: float = 0.0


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
        self._standing = _Standing(means, options.stochasticity, settings.tolerance)
        self._history: list[SamplingIteration] = []
        self._last: SolvedTree | None = None
        self._last_solver: NestedBenders | None = None
        self._current: Iteration | None = None
        self._validator: Validator | None = None
        self._work = Work()
        self._clock = 0.0

    def run(self) -> SamplingOutcome:
        """Never raises `StoppedError`, and may be called again."""
        standing = self._standing
        standing.status, standing.stopped_by, standing.message = "interrupted", None, None
        self._clock = time.perf_counter()
        try:
            while self._current is not None or self._draw_next():
                self._context.safe_point()
                self._solve_current()
            self._validate()
            standing.status = "sampled"
        except StoppedError as stop:
            standing.status = stop.status
        self._tick()
        validation = None if self._validator is None else self._validator.snapshot()
        outcome = _outcome(self._problem.core, standing, self._history, self._last, validation)
        return replace(outcome, work=self._work)

    def _draw_next(self) -> bool:
        """Make the next tree current, unless a stopping rule holds."""
        last, standing = self._last, self._standing
        reopen = self._options.stochasticity < standing.stochasticity
        standing.stopped_by = None if last is None else self._reason_to_stop(last, reopen)
        if standing.stopped_by is not None:
            return False
        self._context.check()
        if last is None or self._options.strategy == "uniform":
            self._begin(*self._first_tree())
            return True
        sampled, full = self._adaptive().following(last.sampled, last.evpi, reopen)
        if sampled.same_as(last.sampled):
            standing.stopped_by = "scenarios" if full else "evpi"
            return False
        self._begin(sampled, full)
        return True

    def _reason_to_stop(self, last: SolvedTree, reopen: bool) -> str | None:
        options = self._options
        if last.sampled.is_complete:
            return "complete"
        if self._standing.filled >= self._adaptive().budget:
            return "scenarios"
        if options.iterations is not None and len(self._history) >= options.iterations:
            return "iterations"
        if options.strategy == "evpi" and not reopen:
            return "evpi" if has_stalled(self._history, options.stochasticity) else None
        return None

    def _adaptive(self) -> Adaptive:
        families = Families(self._problem, self._options.sampler, self._standing.mean_tails)
        recent = self._history[self._standing.unmixed_from :][-3:]
        mixing = self._standing.mean_tails and self._options.tails == "auto" and len(recent) > 1
        share = unbiased_share(recent, self._problem.core.maximize) if mixing else 0.0
        return Adaptive(families, self._options, share)

    def _first_tree(self) -> tuple[SampledTree, bool]:
        options, adaptive = self._options, self._adaptive()
        key = derive(options.seed, Use.TREE)
        if options.strategy == "uniform":
            return balanced_tree(self._problem, options.sampler, adaptive.budget, key), True
        return adaptive.first(key)

    def _begin(self, sampled: SampledTree, full: bool) -> None:
        iteration = Iteration(self._problem.core, sampled, self._settings, self._context)
        if self._last is not None:
            previous = self._last_solver or self._restored_last(self._last).solver
            iteration.solver.inherit(previous)
            previous.close()
        if self._current is not None:
            self._current.solver.close()
        self._current, self._last_solver = iteration, None
        self._standing.filled = self._adaptive().budget if full else 0
        self._standing.stochasticity = self._options.stochasticity

    def _restored_last(self, last: SolvedTree) -> Iteration:
        iteration = Iteration(self._problem.core, last.sampled, self._settings, self._context)
        iteration.solver.restore(last.solver)
        return iteration

    def _solve_current(self) -> None:
        current = self._current
        assert current is not None
        solved = current.run(self._work)
        if isinstance(solved, Outcome):
            self._recover(current.sampled, solved)
            return
        if self._standing.again:
            self._standing.again = False
            self._history.pop()
        self._tick()
        found = (solved.tree.scenarios, solved.objective, solved.evpi.root_evpi)
        self._history.append(
            SamplingIteration(len(self._history) + 1, *found, self._standing.seconds)
        )
        if self._standing.filled:
            self._standing.unmixed_from = len(self._history)
        self._last, self._last_solver, self._current = solved, current.solver, None
        if self._validator is not None:
            self._validator.close()
            self._validator = None
        self._context.emit(self._history[-1])
        self._context.safe_point()

    def _recover(self, sampled: SampledTree, outcome: Outcome) -> None:
        """Replace a tree that has no optimum, if another may have one. Otherwise end the run."""
        standing, adaptive = self._standing, self._adaptive()
        if outcome.status == "unbounded" and standing.filled < adaptive.budget:
            larger, full = adaptive.following(sampled, None, reopen=True)
            if not larger.same_as(sampled):
                self._begin(larger, full)
                return
        if outcome.status != "limit" and sampled.has_means and self._options.tails == "auto":
            text = f"a tree with mean tails is {outcome.status}; sampling the tails instead"
            self._context.emit(Message(text, warning=True))
            standing.mean_tails = False
            self._begin(self._adaptive().families.finish(sampled.root()), standing.filled > 0)
            return
        standing.message = _explain(sampled, outcome)
        raise StoppedError(outcome.status)

    def _validate(self) -> None:
        if self._options.validate:
            self._validator = self._validator or self._new_validator()
            self._validator.run()

    def _new_validator(self) -> Validator:
        assert self._last is not None
        first_stage = self._last.solution.primal[0][0]
        return Validator(
            self._problem,
            self._last.tree,
            first_stage,
            self._options,
            self._settings,
            self._context,
        )

    def _tick(self) -> None:
        now = time.perf_counter()
        self._standing.seconds += now - self._clock
        self._clock = now

    def snapshot(self) -> State:
        """The run's state, at a safe point or outside `run`.

        `history` has a row a tree: iteration, scenarios, objective, EVPI, seconds. `last` is the
        last solved tree, `current` the one being solved and `validation` the progress of that;
        each may be None. The other keys are the fields of `_Standing`.
        """
        return asdict(self._standing) | {
            "history": np.array([astuple(row) for row in self._history], float).reshape(-1, 5),
            "last": None if self._last is None else self._last.snapshot(),
            "current": None if self._current is None else self._current.snapshot(),
            "validation": None if self._validator is None else self._validator.snapshot(),
        }

    def restore(self, state: State) -> None:
        """On a fresh run, whose limits and tolerances may differ. Does not call the process."""
        core, settings = self._problem.core, self._settings
        self._standing, self._history, self._last = _unpack(state)
        if state["current"] is not None:
            self._current = Iteration.restored(core, state["current"], settings, self._context)
        if settings.tolerance < self._standing.tolerance:
            if self._current is None and self._last is not None:
                self._current, self._standing.again = self._restored_last(self._last), True
            self._current = self._current and self._current.afresh()
        elif state["validation"] is not None and self._options.validate:
            self._validator = self._new_validator()
            self._validator.restore(state["validation"])
        self._standing.tolerance = settings.tolerance

    def close(self) -> None:
        """Let workers drop what they hold. The run cannot be used afterwards."""
        for held in (self._last_solver, self._current and self._current.solver, self._validator):
            if held is not None:
                held.close()


def saved_outcome(core: Core, state: State) -> SamplingOutcome:
    """What a snapshot shows, with no process and no solving. Unfinished, it is "interrupted"."""
    return _outcome(core, *_unpack(state), state["validation"])


def _unpack(state: State) -> tuple[_Standing, list[SamplingIteration], SolvedTree | None]:
    standing = _Standing(**{name: state[name] for name in _Standing.__dataclass_fields__})
    rows = state["history"].tolist()
    history = [SamplingIteration(int(row[0]), int(row[1]), *row[2:]) for row in rows]
    return standing, history, state["last"] and SolvedTree.from_snapshot(state["last"])


def _outcome(
    core: Core,
    standing: _Standing,
    history: list[SamplingIteration],
    last: SolvedTree | None,
    validation: State | None,
) -> SamplingOutcome:
    if standing.status in ("infeasible", "unbounded"):
        last = None
    found = None if validation is None or last is None else summary(validation, core.maximize)
    return SamplingOutcome(
        standing.status, standing.stopped_by, standing.message, tuple(history), last, found
    )


def _explain(sampled: SampledTree, outcome: Outcome) -> str:
    tree = f"a sampled tree of {sampled.tree.scenarios:,} scenarios"
    if outcome.status == "limit":
        text = f"the solve of {tree} stopped short of the tolerance"
    elif outcome.status == "unbounded" and not sampled.is_complete:
        text = f"{tree} is unbounded; outcomes that were not drawn may yet bound the problem"
    else:
        text = f"{tree} is {outcome.status}"
    return text if outcome.message is None else f"{text}: {outcome.message}"

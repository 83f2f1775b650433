"""Nested Benders decomposition: forward, backward, bound, stop."""

from contextlib import closing, suppress
from dataclasses import replace

from nestedsp.arrays import State
from nestedsp.benders import sample_start
from nestedsp.benders.bounds import Bounds
from nestedsp.benders.contract import Direction
from nestedsp.benders.history import History
from nestedsp.benders.passes import Passes
from nestedsp.benders.recovery.primal import first_stage
from nestedsp.benders.remedies import Remedies
from nestedsp.benders.root import Root
from nestedsp.benders.settings import Settings
from nestedsp.benders.setup import Setup
from nestedsp.benders.verdict import UnboundedError, Verdict, VerdictError
from nestedsp.context import Context
from nestedsp.errors import SolverError
from nestedsp.execution.blas import one_blas_thread
from nestedsp.problem.core import Core
from nestedsp.problem.tree import Tree


class Loop:
    """One solve, in scaled units and as a minimisation. `saved` is a snapshot to go on from."""

    def __init__(
        self,
        core: Core,
        tree: Tree,
        settings: Settings,
        context: Context,
        saved: State | None = None,
    ) -> None:
        self.context, self.history = context, History()
        self.setup = Setup(core, tree, settings, saved)
        self.passes, self.bounds, self.root = self._parts()
        self.remedies = Remedies(self.root, self.solve_aside)
        self.verdict: Verdict | None = None
        if saved is not None:
            self._restore(saved)

    def _parts(self) -> tuple[Passes, Bounds, Root]:
        setup, passes = self.setup, self.setup.passes()
        return passes, Bounds(setup.scaled.objective, setup.core.maximize), Root(setup, passes)

    @one_blas_thread()
    def close_gap(self, tolerance: float, max_iterations: int | None = None) -> None:
        """Steps until the gap is within `tolerance`, or there is a verdict or a limit."""
        while self.verdict is None and self.bounds.gap > tolerance:
            if self.passes.at_root and self.history.has_reached(max_iterations):
                return
            self.context.safe_point()
            try:
                self._step(tolerance)
            except UnboundedError:
                self.verdict = self.remedies.unbounded_or_infeasible(self.bounds.best is not None)
            except VerdictError as end:
                self.verdict = end.verdict

    def _step(self, tolerance: float) -> None:
        """Solves one level, and hands states down or cuts up."""
        passes, bounds, at_root = self.passes, self.bounds, self.passes.at_root
        passes.polishing = False
        if at_root:
            self.remedies.apply_if_stuck()
            if not len(self.history) and self.root.guess is None:
                self._start_from_sample()
            bounds.raise_lower(self.root.solve(len(self.history), bounds.slack(tolerance)))
        else:
            passes.solve_level(self.context, bounds.slack(tolerance))

        if passes.is_complete:
            self.root.regulariser.observe(bounds.offer(passes.forward_pass()))

        if passes.direction(len(self.history), bounds.upper - bounds.lower) is Direction.FORWARD:
            passes.forward(self.context)
        else:
            passes.backward()

        if at_root or bounds.gap <= tolerance:
            self.context.emit(self.history.record(bounds, passes.cuts, new_iteration=at_root))

    def solve_aside(self, core: Core, tree: Tree) -> "Loop":
        """Solves another problem while this one waits. After a stop it is redone, not resumed."""
        settings = self.setup.settings
        settings = replace(settings, max_iterations=None, tolerance=min(settings.tolerance, 1e-6))
        inner = type(self)(core, tree, settings, self.context.quiet())
        try:
            inner.close_gap(settings.tolerance)
        finally:
            self.passes.dispatcher.work.add(inner.passes.dispatcher.work)
            inner.close()
        return inner

    def _start_from_sample(self) -> None:
        """Has the root first try what suits a sample of the scenarios, if that is worth finding."""
        setup = self.setup
        if (tree := sample_start.sample_of(setup)) is None:
            return
        inner = Loop(setup.core, tree, setup.settings, self.context.quiet())
        tolerance = max(setup.settings.tolerance, sample_start.TOLERANCE)
        with closing(inner), suppress(SolverError):
            inner.close_gap(tolerance, sample_start.MOST_ITERATIONS)
        self.passes.dispatcher.work.add(inner.passes.dispatcher.work)
        if inner.bounds.best is not None:
            self.root.guess = first_stage(inner.setup, inner.bounds.best)
            self.root.regulariser.start_near()

    def snapshot(self) -> State:
        status, message = self.verdict or (None, None)
        state: State = {"verdict": status, "message": message}
        for part in (self.setup, self.passes, self.bounds, self.root, self.remedies, self.history):
            state |= part.snapshot()
        return state

    def _restore(self, state: State) -> None:
        self.verdict = state["verdict"] and Verdict(state["verdict"], state["message"])
        self.bounds.restore(state, self.passes.levels)
        for part in (self.passes, self.root, self.remedies, self.history):
            part.restore(state)

    def close(self) -> None:
        self.passes.dispatcher.release(self.context)

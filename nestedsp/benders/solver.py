"""Nested Benders as the rest of the package uses it: in the user's own sense, units and nodes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.carryover import Side, carry_over
from nestedsp.benders.loop import Loop
from nestedsp.benders.polishing import polished_solution
from nestedsp.benders.recovery.duals import recover_duals
from nestedsp.benders.recovery.primal import recover_solution
from nestedsp.benders.settings import Settings
from nestedsp.benders.summary import CAUTION, UNPROVEN, NodeSolution, Summary
from nestedsp.benders.verdict import Verdict
from nestedsp.context import Context, StoppedError
from nestedsp.errors import NestedspError
from nestedsp.execution.blas import one_blas_thread
from nestedsp.lp.certificate import dual_bound
from nestedsp.problem.assemble import assemble, tree_slabs
from nestedsp.problem.core import Core
from nestedsp.problem.derived import with_fixed_stages
from nestedsp.problem.stages import stage_data
from nestedsp.problem.tree import Tree

_FAR = 1e8
_ROUNDING = 1e-14


class NestedBenders:
    """One solve of one tree. `fixed` holds given decisions for the first stages."""

    def __init__(
        self,
        core: Core,
        tree: Tree,
        settings: Settings,
        context: Context,
        fixed: Sequence[Floats] = (),
    ) -> None:
        self._loop = Loop(*with_fixed_stages(core, tree, fixed), settings, context)

    @property
    def context(self) -> Context:
        return self._loop.context

    @context.setter
    def context(self, context: Context) -> None:
        self._loop.context = context

    def run(self) -> Summary:
        loop, settings = self._loop, self._loop.setup.settings
        try:
            loop.close_gap(settings.tolerance, settings.max_iterations)
            if loop.bounds.gap <= settings.tolerance and (loop.setup.doubtful or _went_far(loop)):
                _check_lower_bound(loop)
        except StoppedError as stop:
            return self.summary(stop.status)
        if loop.verdict and loop.verdict.status != "stalled":
            return self.summary(loop.verdict.status)
        return self.summary("optimal" if loop.bounds.gap <= settings.tolerance else "limit")

    def summary(self, status: str) -> Summary:
        """What is known now, under this status."""
        loop = self._loop
        lower, upper = loop.bounds.for_user()
        objective = first_stage = None
        message = None if status == "optimal" or not loop.verdict else loop.verdict.message
        if status in ("infeasible", "unbounded"):
            lower, upper = -np.inf, np.inf
            message = f"{message}{CAUTION * loop.setup.doubtful}"
        elif loop.bounds.best is not None:
            objective = lower if loop.setup.core.maximize else upper
            columns = loop.setup.core.columns(0)
            first_stage = (
                loop.bounds.best[0].results.primal[columns] * loop.setup.scaled.column[columns]
                + 0.0
            )
        return Summary(
            status,
            objective,
            lower,
            upper,
            len(loop.history),
            first_stage,
            message,
            loop.history.table(),
            replace(loop.passes.dispatcher.work),
            loop.setup.scheme,
        )

    @one_blas_thread()
    def solution(self, exact: bool = False) -> NodeSolution:
        """The best decisions found. If `exact`, each node's are optimal given its ancestors'."""
        loop = self._loop
        if loop.bounds.best is None:
            raise NestedspError("no solution has been found")
        if exact:
            return polished_solution(loop)
        return recover_solution(loop.setup, loop.passes.dispatcher, loop.bounds.best, loop.context)

    def duals(self) -> list[Floats]:
        """For each stage, a row a node: the duals of the extensive form."""
        loop = self._loop
        if loop.bounds.lower == -np.inf or (loop.verdict and loop.verdict.status != "stalled"):
            raise NestedspError("there are no duals, since the optimum has no proven bound yet")
        return recover_duals(loop.setup.scaled, loop.passes, loop.context)

    def start_from(self, first_stage: Floats | None) -> None:
        """Try these decisions first, if the root is a subproblem of its own."""
        self._loop.root.guess = first_stage

    def inherit(self, previous: "NestedBenders") -> None:
        """Start from another tree's decisions and bases, and its cuts on unchanged subtrees."""
        loops = (previous._loop, self._loop)
        carry_over(*(Side(loop.setup.tree, loop.setup.scaled, loop.passes) for loop in loops))
        self.start_from(previous.summary("limit").first_stage)

    def snapshot(self) -> State:
        return self._loop.snapshot()

    def restore(self, state: State) -> None:
        setup = self._loop.setup
        self._loop = Loop(setup.core, setup.tree, setup.settings, self.context, state)

    def close(self) -> None:
        """Free the workers' memory. Results can still be asked for."""
        self._loop.close()


def _went_far(loop: Loop) -> bool:
    """Whether some trial was so large that rounding there could outweigh the gap."""
    slack = loop.bounds.slack(loop.setup.settings.tolerance)
    return loop.passes.dispatcher.farthest > max(_FAR, slack / _ROUNDING)


def _check_lower_bound(loop: Loop) -> None:
    """Keep the bound only as far as the whole problem's duals prove it."""
    core, bounds = loop.setup.core, loop.bounds
    duals = np.concatenate(recover_duals(loop.setup.scaled, loop.passes, loop.context), axis=None)
    whole = assemble(stage_data(core), 0, tree_slabs(loop.setup.tree))
    proven = (
        dual_bound(whole.lp, -duals if core.maximize else duals) + whole.constant
    ) / bounds.unit
    if proven < bounds.lower - bounds.slack(1e-7):
        bounds.lower, loop.verdict = proven, Verdict("stalled", UNPROVEN)

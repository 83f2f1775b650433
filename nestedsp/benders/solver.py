"""Nested Benders as the rest of the package uses it: in the user's own sense, units and nodes."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.carryover import Side, carry_over
from nestedsp.benders.loop import Loop
from nestedsp.benders.outcome import CAUTION, UNPROVEN, NodeSolution, Outcome
from nestedsp.benders.recovery.duals import recover_duals
from nestedsp.benders.recovery.primal import faint_nodes, node_values, recover_primal
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.errors import NestedspError
from nestedsp.execution.blas import one_blas_thread
from nestedsp.lp.certificate import dual_bound
from nestedsp.model.assemble import assemble, tree_slabs
from nestedsp.model.core import Core
from nestedsp.model.derived import with_fixed_stages
from nestedsp.model.stages import stage_data
from nestedsp.model.tree import Tree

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

    def run(self) -> Outcome:
        loop, settings = self._loop, self._loop.settings
        try:
            loop.close_gap(settings.tolerance, settings.max_iterations)
            if loop.bounds.gap <= settings.tolerance and (loop.doubtful or _went_far(loop)):
                _check_lower_bound(loop)
        except StoppedError as stop:
            return self.outcome(stop.status)
        if loop.verdict in ("infeasible", "unbounded"):
            return self.outcome(loop.verdict)
        return self.outcome("optimal" if loop.bounds.gap <= settings.tolerance else "limit")

    def outcome(self, status: str) -> Outcome:
        """What is known now, under this status."""
        loop = self._loop
        lower, upper = loop.bounds.for_user()
        objective = first_stage = None
        message = None if status == "optimal" else loop.message
        if status in ("infeasible", "unbounded"):
            lower, upper = -np.inf, np.inf
            message = f"{message}{CAUTION * loop.doubtful}"
        elif loop.best is not None:
            objective = lower if loop.core.maximize else upper
            columns = loop.core.columns(0)
            first_stage = loop.best[0].results.primal[columns] * loop.scaled.column[columns] + 0.0
        return Outcome(
            status,
            objective,
            lower,
            upper,
            len(loop.history),
            first_stage,
            message,
            np.array(loop.history, dtype=float).reshape(-1, 5),
            replace(loop.sweep.dispatcher.work),
            loop.scheme,
        )

    def solution(self, exact: bool = False) -> NodeSolution:
        """The best decisions found. If `exact`, each node's are optimal given its ancestors'."""
        return _solution(self._loop, exact)

    def duals(self) -> list[Floats]:
        """For each stage, a row a node: the duals of the extensive form."""
        loop = self._loop
        if loop.bounds.lower == -np.inf or loop.verdict in ("infeasible", "unbounded"):
            raise NestedspError("there are no duals, since the optimum has no proven bound yet")
        return recover_duals(loop.scaled, loop.sweep, loop.context)

    def start_from(self, first_stage: Floats | None) -> None:
        """Try these decisions first, if the root is a subproblem of its own."""
        self._loop.guess = first_stage

    def inherit(self, previous: "NestedBenders") -> None:
        """Start from another tree's decisions and bases, and its cuts on unchanged subtrees."""
        loops = (previous._loop, self._loop)
        carry_over(*(Side(loop.tree, loop.scaled, loop.sweep) for loop in loops))
        self.start_from(previous.outcome("limit").first_stage)

    def snapshot(self) -> State:
        return self._loop.snapshot()

    def restore(self, state: State) -> None:
        self._loop.restore(state)

    def close(self) -> None:
        """Free the workers' memory. Results can still be asked for."""
        self._loop.close()


def _went_far(loop: Loop) -> bool:
    """Whether some trial was so large that rounding there could outweigh the gap."""
    slack = loop.bounds.slack(loop.settings.tolerance)
    return loop.sweep.dispatcher.farthest > max(_FAR, slack / _ROUNDING)


def _check_lower_bound(loop: Loop) -> None:
    """Keep the bound only as far as the whole problem's duals prove it."""
    core, bounds = loop.core, loop.bounds
    duals = np.concatenate(recover_duals(loop.scaled, loop.sweep, loop.context), axis=None)
    whole = assemble(stage_data(core), 0, tree_slabs(loop.tree))
    proven = (
        dual_bound(whole.lp, -duals if core.maximize else duals) + whole.constant
    ) / bounds.unit
    if proven < bounds.lower - bounds.slack(1e-7):
        bounds.lower, loop.verdict, loop.message = proven, "stalled", UNPROVEN


@one_blas_thread()
def _solution(loop: Loop, exact: bool) -> NodeSolution:
    if loop.best is None:
        raise NestedspError("no solution has been found")
    layers = loop.polished() if exact else loop.best
    primal = recover_primal(loop.scaled, loop.sweep.dispatcher, layers, loop.context)
    solution = NodeSolution(primal, node_values(loop.core, loop.tree, primal))
    for node in faint_nodes(loop.tree, loop.scheme) if exact else ():
        _solve_subtree(loop, node, solution)
    return solution


def _solve_subtree(loop: Loop, node: int, solution: NodeSolution) -> None:
    """Replace the decisions from `node` on by the best that its ancestors' allow."""
    tree, primal, value = loop.tree, solution.primal, solution.value
    subtree, old = tree.subtree(node)
    stage, place = int(tree.stage[node]), old - tree.stage_start[subtree.stage]
    given = [primal[earlier][place[earlier]] for earlier in range(stage)]
    inner = loop.solve_aside(*with_fixed_stages(loop.core, subtree, given))
    if inner.verdict == "unbounded" or inner.best is None:
        value[old[stage:]] = np.nan
        if inner.verdict == "unbounded":
            value[node] = np.inf if loop.core.maximize else -np.inf
        return
    with closing(inner):
        found = _solution(inner, exact=True)
    value[old[stage:]] = found.value[stage:]
    for later in range(stage, tree.stages):
        primal[later][place[subtree.nodes(later)]] = found.primal[later]

"""Nested Benders as the rest of the package uses it: in the user's own sense, units and nodes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.carryover import Side, carry_over
from nestedsp.benders.loop import Loop
from nestedsp.benders.polishing import polished_solution, with_faint_nodes_solved
from nestedsp.benders.proof import Proof
from nestedsp.benders.recovery.duals import recover_duals
from nestedsp.benders.recovery.primal import first_stage, node_values, recover_solution
from nestedsp.benders.settings import Settings
from nestedsp.benders.whole import whole_duals
from nestedsp.context import Context, StoppedError
from nestedsp.errors import NestedspError, SolverError
from nestedsp.events import Message
from nestedsp.execution.blas import one_blas_thread
from nestedsp.problem.core import Core
from nestedsp.problem.derived import with_fixed_stages
from nestedsp.problem.recheck import breach
from nestedsp.problem.tree import Tree
from nestedsp.processes.conditioning import caution, extremes
from nestedsp.results.summary import NodeSolution, Summary


class NestedBenders:
    """One solve of one tree. `fixed` holds given decisions for the first stages."""

    _LOOP, _PROOF = Loop, Proof

    def __init__(
        self,
        core: Core,
        tree: Tree,
        settings: Settings,
        context: Context,
        fixed: Sequence[Floats] = (),
    ) -> None:
        self._loop = self._LOOP(*with_fixed_stages(core, tree, fixed), settings, context)
        self._proof = self._PROOF(self._loop)

    @property
    def context(self) -> Context:
        return self._loop.context

    @context.setter
    def context(self, context: Context) -> None:
        self._loop.context = context

    def run(self) -> Summary:
        loop, setup = self._loop, self._loop.setup
        try:
            try:
                loop.close_gap(setup.settings.tolerance, setup.settings.max_iterations)
            except SolverError as error:
                if not self._proof.take_whole():
                    raise SolverError(f"{error} {extremes(setup.core, setup.tree)}.") from error
            self._proof.settle()
        except StoppedError as stop:
            return self.summary(stop.status)
        status = loop.verdict.status if loop.verdict else None
        if status in ("infeasible", "unbounded"):
            return self.summary(status)
        proved = loop.bounds.gap <= setup.settings.tolerance and status != "unproved"
        return self.summary("optimal" if proved else "limit")

    def summary(self, status: str) -> Summary:
        """What is known now, under this status."""
        loop, setup, whole = self._loop, self._loop.setup, self._proof.whole
        lower, upper = loop.bounds.for_user()
        objective, decisions = None, whole["primal"][0][0] if whole else None
        message = None if status == "optimal" or not loop.verdict else loop.verdict.message
        if status in ("infeasible", "unbounded"):
            lower, upper = -np.inf, np.inf
            message = f"{message}{caution(setup.core, setup.tree) if setup.doubtful else ''}"
        elif loop.bounds.best is not None:
            decisions = first_stage(setup, loop.bounds.best)
        if decisions is not None:
            objective = lower if setup.core.maximize else upper
        return Summary(
            status,
            objective,
            lower,
            upper,
            len(loop.history),
            decisions,
            message,
            loop.history.table(),
            replace(loop.passes.dispatcher.work),
            loop.setup.scheme,
        )

    @one_blas_thread()
    def solution(self, exact: bool = False) -> NodeSolution:
        """The best decisions found. If `exact`, each node's are optimal given its ancestors'."""
        core, tree = self._loop.setup.core, self._loop.setup.tree
        try:
            solution = self._decisions(exact)
        except SolverError:
            if self._proof.whole or not self._proof.take_whole():
                raise
            solution = self._decisions(exact)
        self._proof.cap_bound()
        if broken := breach(core, tree, solution.primal):
            self.context.emit(Message(f"{broken}. {extremes(core, tree)}", warning=True))
        return solution

    def _decisions(self, exact: bool) -> NodeSolution:
        loop, core = self._loop, self._loop.setup.core
        if whole := self._proof.whole:
            risk = loop.setup.settings.risk
            primal = [stage.copy() for stage in whole["primal"]]
            found = NodeSolution(primal, node_values(core, loop.setup.tree, primal, risk))
            return with_faint_nodes_solved(loop, found, (core.stages,)) if exact else found
        if loop.bounds.best is None:
            raise NestedspError("no solution has been found")
        if exact:
            return polished_solution(loop)
        return recover_solution(loop.setup, loop.passes, loop.bounds.best, loop.context)

    def duals(self) -> list[Floats]:
        """For each stage, a row a node: the duals of the extensive form."""
        loop = self._loop
        if self._proof.whole:
            return list(self._proof.whole["duals"])
        if loop.bounds.lower == -np.inf or (loop.verdict and loop.verdict.status != "stalled"):
            raise NestedspError("there are no duals, since the optimum has no proven bound yet")
        if loop.setup.settings.risk:
            return whole_duals(loop)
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
        whole = self._proof.whole
        return self._loop.snapshot() | ({"whole": whole} if whole else {})

    def restore(self, state: State) -> None:
        setup = self._loop.setup
        self._loop = self._LOOP(setup.core, setup.tree, setup.settings, self.context, state)
        self._proof = self._PROOF(self._loop, state.get("whole"))

    def close(self) -> None:
        """Free the workers' memory. Results can still be asked for."""
        self._loop.close()

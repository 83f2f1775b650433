"""Solves a stage's LP with the backend, where the compiled simplex gave no answer."""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.lp.contract import Basis, LpStatus
from nestedsp.lp.reliable import ReliableLp, Work
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cuts import Cuts
from nestedsp.subproblems.worker.backend_run import solve_within_reach
from nestedsp.training.horizon import Horizon


class Fallback:
    def __init__(self, horizon: Horizon, stage: int) -> None:
        self._backend, self._stage = horizon.backend, stage
        self._program = horizon.steps[stage].program
        self.forget()

    def forget(self) -> None:
        self._lp: ReliableLp | None = None
        self._basis: Basis | None = None

    def solve(
        self, outcome: Floats, state: Floats, node: int, cuts: Cuts, reach: float, work: Work
    ) -> tuple[Status, *tuple[Floats, ...]]:
        """The status, then as much of `linear`, the decisions and the duals as there is."""
        program = self._program
        plain, links = program.filled(outcome, state)
        self._lp = lp = self._lp or ReliableLp(self._backend)
        lp.work = work
        lp.load(program.with_cuts(plain, cuts, node))
        self._start(lp)
        ending, status = lp.solve(self._describe), Status.OPTIMAL
        if ending is LpStatus.INFEASIBLE:
            proof = lp.infeasibility
            gradient = program.gradient(proof.multipliers, links)
            return Status.INFEASIBLE, np.append(proof.violation, gradient)
        if ending is LpStatus.UNBOUNDED:
            status = Status.BOXED
            solve_within_reach(lp, len(plain.cost), reach, lp.solve, self._describe)
        self._basis, duals = lp.solver.basis(), lp.solver.duals()
        linear = np.append(lp.solver.objective(), program.gradient(duals, links))
        return status, linear, lp.solver.primal(), duals

    def _start(self, lp: ReliableLp) -> None:
        if self._basis is not None and len(self._basis) == len(lp.lp.cost) + len(lp.lp.row_lower):
            lp.set_basis(self._basis)

    def _describe(self) -> str:
        return f"a subproblem of stage {self._stage}"

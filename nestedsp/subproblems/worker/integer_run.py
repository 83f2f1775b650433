"""Solves a template's subproblems with the integers in force, unless their relaxations are whole.

A MIP's value lies some *lift* above its relaxation's. Add to the relaxation's cut the lift times
(1 - the number of binary states that differ from this trial's), and it is exact here and no higher
than before at any other binary state. That is the integer L-shaped cut (Laporte and Louveaux 1993),
with the relaxation's cut in place of a constant bound.
"""

from functools import partial

import numpy as np

from nestedsp.errors import SolverError
from nestedsp.lp.contract import LpStatus
from nestedsp.lp.mip import NOISE, ReliableMip, rounded, subproblem_settings
from nestedsp.subproblems.batch import Fault, Status
from nestedsp.subproblems.worker.backend_run import BackendRun


class IntegerRun(BackendRun):
    def _record(self, index: int, status: Status) -> None:
        live, pending, solver = self._live, self._pending, self._cut_lp.lp.solver
        describe = partial(live.describe, int(pending.outcomes[index]))
        if status is Status.BOXED:
            raise SolverError(f"{describe()} was bounded before, and is now found unbounded")
        super()._record(index, status)
        x, relaxed = solver.primal(), solver.objective()
        integer = np.pad(live.integer, (0, len(x) - len(live.integer)))
        toward = np.where(pending.states[pending.trial[index]] > 0.5, 1.0, -1.0)
        if np.abs(rounded(x, integer) - x).max() <= NOISE:
            pending.lift(index, 0.0, toward, rounded(x, integer))
            return
        assert self._batch.gap is not None
        mip = ReliableMip(live.problem.backend, self._cut_lp.with_all_cuts(), integer, self.work)
        found = mip.solve(subproblem_settings(self._batch.check, self._batch.gap), describe)
        if found.status is LpStatus.INFEASIBLE:
            # The cut asks for at least one state to differ.
            none = np.zeros((0, 3), dtype=np.int64)
            self.faults.append(Fault(self._offset + index, 1.0, toward, none, none[:, :2]))
            pending.close(index, Status.INFEASIBLE)
        else:
            assert found.primal is not None
            pending.lift(index, max(found.bound - relaxed, 0.0), toward, found.primal)

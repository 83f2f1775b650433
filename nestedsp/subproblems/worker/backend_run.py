"""Solves a template's subproblems with the LP backend, one at a time."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.lp.contract import LpSettings, LpStatus
from nestedsp.lp.reliable import ReliableLp, Work
from nestedsp.subproblems.batch import Batch, Fault, Status
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.worker.cut_lp import CutLp, SavedBasis
from nestedsp.subproblems.worker.faults import condemn
from nestedsp.subproblems.worker.pending import Pending

MAX_REACH = 1e14
"""The largest box. Beyond it, doubles no longer resolve a unit."""
_PROOF_EFFORT = 10_000
"""The rows and columns to spend on proving one trial infeasible, before its rest is skipped."""


class BackendRun:
    """Serves one part of a batch, which starts at `offset`.

    `bases` gives warm starts, and receives the new ones. `failures` counts the whole batch's
    infeasible LPs by trial.
    """

    def __init__(
        self,
        pending: Pending,
        batch: Batch,
        offset: int,
        store: CutStore,
        bases: dict[int, SavedBasis],
        failures: Ints,
    ) -> None:
        self._pending, self._live, self._batch = pending, pending.live, batch
        self._offset, self._store, self._failures = offset, store, failures
        self._coefficient_set = -1
        self.bases, self.work = bases, Work()
        self.faults: list[Fault] = []
        self.new_bases: dict[int, SavedBasis] = {}
        self._skip_hopeless()

    @cached_property
    def _cut_lp(self) -> CutLp:
        cut_lp = self._live.cut_lp(self._store)
        cut_lp.lp.work = self.work
        if cut_lp.lp.settings.tolerance != self._batch.tolerance:
            cut_lp.lp.settings = LpSettings(self._batch.tolerance)
        return cut_lp

    def solve(self, index: int) -> SavedBasis | None:
        """Answers a subproblem if it is still open. Returns its optimal basis, if it has one."""
        pending, box = self._pending, self._pending.box
        if not pending.open[index]:
            return None
        if self._batch.check is not None:
            self._batch.check()
        outcome = int(pending.outcomes[index])
        self._set_up(index, outcome)
        status = self._cut_lp.solve(partial(self._live.describe, outcome))
        if status is LpStatus.INFEASIBLE:
            self.faults += condemn(pending, self._cut_lp, index, self._offset)
            self._failures[pending.trial[index]] += 1
            self._skip_hopeless()
        elif status is LpStatus.UNBOUNDED:
            self._solve_boxed(index, outcome)
        else:
            is_bound = self._cut_lp.cuts.complete and not (box and box.binds(self._cut_lp.x))
            self._record(index, Status.OPTIMAL if is_bound else Status.NO_BOUND)
            return self.keep(outcome, self._cut_lp.save(self._cut_lp.lp.solver.basis()))
        return None

    def keep(self, outcome: int, basis: SavedBasis) -> SavedBasis:
        self.new_bases[outcome] = self.bases[outcome] = basis
        self.bases[-1] = basis.without_cuts()
        return basis

    def _skip_hopeless(self) -> None:
        """Drops the subproblems of trials that have been proved infeasible often enough."""
        if self._failures.any():
            lp, pending = self._live.template.lp, self._pending
            enough = self._failures * (len(lp.cost) + len(lp.row_lower)) >= _PROOF_EFFORT
            pending.open &= ~enough[pending.trial]

    def _set_up(self, index: int, outcome: int) -> None:
        live, pending, lp = self._live, self._pending, self._cut_lp.lp
        if live.coefficients:
            sets, values = pending.coefficient_sets
            if sets[index] != self._coefficient_set:
                self._coefficient_set, live.last_outcome = int(sets[index]), None
                lp.load(live.coefficients.program(values[sets[index]]))
        if len(rows := live.shifts.rows):
            shift, own = pending.shifts[0][index], live.template.lp
            lp.set_row_bounds(rows, own.row_lower[rows] + shift, own.row_upper[rows] + shift)
        if box := pending.box:
            lp.set_column_bounds(box.columns, box.lower, box.upper)
        if outcome != live.last_outcome:
            saved = own_basis = self.bases.get(outcome)
            if saved is None and live.last_outcome is None:
                saved = self.bases.get(-1)
            if saved is not None:
                self._cut_lp.start_from(saved, own_basis is None and len(live.level.leader) > 1)
        live.last_outcome = outcome

    def _record(self, index: int, status: Status) -> None:
        solver, rows = self._cut_lp.lp.solver, self._live.shifts.rows
        duals = solver.duals()[rows] if len(rows) else np.zeros(0)
        x = solver.primal() if self._pending.wants_primal else duals[:0]
        self._pending.record(index, status, solver.objective(), duals, x)

    def _solve_boxed(self, index: int, outcome: int) -> None:
        """Solves an unbounded subproblem within a box, to get states whose cuts may bound it."""
        live, lp, pending = self._live, self._cut_lp.lp, self._pending
        if self._batch.box is not None or not live.template.exit_weight.any():
            pending.close(index, Status.UNBOUNDED)
            return
        columns = np.arange(len(live.template.lp.cost))
        lower, upper = lp.lp.lower[columns], lp.lp.upper[columns]
        describe = partial(live.describe, outcome)
        solve_within_reach(lp, len(columns), self._batch.reach, self._cut_lp.solve, describe)
        self._record(index, Status.BOXED)
        lp.set_column_bounds(columns, lower, upper)


def solve_within_reach(
    lp: ReliableLp,
    count: int,
    reach: float,
    solve: Callable[[Callable[[], str]], LpStatus],
    describe: Callable[[], str],
) -> None:
    """Bounds the first `count` columns by a box, which it widens until the LP has an optimum."""
    columns = np.arange(count)
    lower, upper = lp.lp.lower[columns], lp.lp.upper[columns]
    middle = np.clip(0.0, lower, upper)
    while True:
        low = np.where(lower > -np.inf, lower, middle - reach)
        lp.set_column_bounds(columns, low, np.where(upper < np.inf, upper, middle + reach))
        if solve(describe) is LpStatus.OPTIMAL:
            return
        reach *= 100
        if reach > 100 * MAX_REACH:
            raise lp.failure(describe())

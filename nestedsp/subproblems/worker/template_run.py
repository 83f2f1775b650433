"""Solves one template's subproblems in a batch."""

from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import LpSettings, LpStatus
from nestedsp.lp.reliable import HAIR, Work
from nestedsp.subproblems.batch import Answers, Batch, Fault, Status
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.worker.cut_lp import SavedBasis
from nestedsp.subproblems.worker.faults import condemn
from nestedsp.subproblems.worker.live_template import LiveTemplate
from nestedsp.subproblems.worker.pending import Pending
from nestedsp.subproblems.worker.shortcuts import Shortcuts

MAX_REACH = 1e14
"""The largest box. Beyond it, doubles no longer resolve a unit."""
_PROOF_EFFORT = 10_000
"""The rows and columns to spend on proving one trial infeasible, before its rest is skipped."""


class TemplateRun:
    """Solves one piece of a batch. `bases` gives warm starts, and receives the new ones."""

    def __init__(
        self,
        live: LiveTemplate,
        batch: Batch,
        subproblems: slice,
        store: CutStore,
        bases: dict[int, SavedBasis],
    ) -> None:
        self._live, self._batch, self._bases = live, batch, bases
        self._cut_lp, self._lp = live.cut_lp, live.cut_lp.lp
        self._lp.work = Work()
        if self._lp.settings.tolerance != batch.tolerance:
            self._lp.settings = LpSettings(batch.tolerance)
        live.prepare(store, subproblems.stop - subproblems.start)
        self._offset = subproblems.start
        self._pending = Pending(live, batch, subproblems)
        self._shortcuts = Shortcuts(self._pending)
        self._coefficient_set = -1
        self._faults: list[Fault] = []
        self._new_bases: dict[int, SavedBasis] = {}

    def solve(self, failures: Ints) -> Answers:
        """Answers the piece. `failures` counts the whole batch's infeasible LPs by trial."""
        self._failures = failures
        self._skip_hopeless()
        self._shortcuts.try_known_bases()
        while self._pending.waiting.count:
            if self._batch.check is not None:
                self._batch.check()
            self._solve_next()
        answers = self._pending.answers()
        answers.faults, answers.bases, answers.work = self._faults, self._new_bases, self._lp.work
        return answers

    def _solve_next(self) -> None:
        pending = self._pending
        nearest = self._shortcuts.take_nearest()
        index = pending.waiting.first() if nearest is None else nearest
        outcome = int(pending.outcomes[index])
        self._set_up(index, outcome, keep_basis=nearest is not None)
        status = self._cut_lp.solve(partial(self._live.describe, outcome))
        if status is LpStatus.INFEASIBLE:
            self._faults += condemn(pending, index, self._offset)
            self._failures[pending.trial[index]] += 1
            self._skip_hopeless()
        elif status is LpStatus.UNBOUNDED:
            self._solve_boxed(index, outcome)
        else:
            self._record(index)
            if self._batch.box is not None and self._binds(*self._batch.box):
                pending.status[index] = Status.NO_BOUND
            basis = self._lp.solver.basis()
            if nearest is None:
                saved = self._new_bases[outcome] = self._bases[outcome] = self._cut_lp.save(basis)
                self._bases[-1] = saved.without_cuts()
            self._shortcuts.try_basis(index, basis)

    def _skip_hopeless(self) -> None:
        """Drops the subproblems of trials that have been proved infeasible often enough."""
        if self._failures.any():
            lp, pending = self._live.template.lp, self._pending
            enough = self._failures * (len(lp.cost) + len(lp.row_lower)) >= _PROOF_EFFORT
            pending.waiting.remove(np.flatnonzero(pending.waiting.open & enough[pending.trial]))

    def _set_up(self, index: int, outcome: int, keep_basis: bool) -> None:
        live, pending, lp = self._live, self._pending, self._lp
        if live.coefficients and pending.coefficient_set[index] != self._coefficient_set:
            self._coefficient_set = int(pending.coefficient_set[index])
            lp.load(live.coefficients.program(pending.coefficient_values[self._coefficient_set]))
            live.last_outcome = None
        shift = pending.shifts[index]
        if len(shift):
            lp.set_row_bounds(live.shifts.rows, live.row_lower + shift, live.row_upper + shift)
        if self._batch.box is not None:
            self._impose(*self._batch.box)
        if not keep_basis and outcome != live.last_outcome:
            saved = own = self._bases.get(outcome)
            if saved is None and live.last_outcome is None:
                saved = self._bases.get(-1)
            if saved is not None:
                self._cut_lp.start_from(saved, own is None and len(live.level.leader) > 1)
        live.last_outcome = outcome

    def _record(self, index: int) -> None:
        solver, rows = self._lp.solver, self._live.shifts.rows
        duals = solver.duals()[rows] if len(rows) else np.zeros(0)
        x = solver.primal() if self._pending.wants_primal else None
        self._pending.record(index, solver.objective(), duals, x)

    def _impose(self, low: Floats, high: Floats) -> None:
        template = self._live.template
        columns, first = np.unique(template.exit_columns, return_index=True)
        lower, upper = template.lp.lower[columns], template.lp.upper[columns]
        low, high = np.clip(low.flat[first], lower, upper), np.clip(high.flat[first], lower, upper)
        self._lp.set_column_bounds(columns, low, high)

    def _binds(self, low: Floats, high: Floats) -> bool:
        template = self._live.template
        columns = template.exit_columns
        x = self._cut_lp.x[columns]
        at_low = (x <= low + HAIR) & (low > template.lp.lower[columns])
        return bool((at_low | ((x >= high - HAIR) & (high < template.lp.upper[columns]))).any())

    def _solve_boxed(self, index: int, outcome: int) -> None:
        """Solves an unbounded subproblem within a box, to get states whose cuts may bound it."""
        live, lp, pending = self._live, self._lp, self._pending
        if self._batch.box is not None or not live.template.exit_weight.any():
            pending.status[index] = Status.UNBOUNDED
            pending.waiting.remove(index)
            return
        columns = np.arange(len(live.template.lp.cost))
        lower, upper = lp.lp.lower[columns], lp.lp.upper[columns]
        middle, reach = np.clip(0.0, lower, upper), self._batch.reach
        describe = partial(live.describe, outcome)
        while True:
            low = np.where(lower > -np.inf, lower, middle - reach)
            lp.set_column_bounds(columns, low, np.where(upper < np.inf, upper, middle + reach))
            if self._cut_lp.solve(describe) is LpStatus.OPTIMAL:
                break
            reach *= 100
            if reach > 100 * MAX_REACH:
                raise lp.failure(describe())
        self._record(index)
        pending.status[index] = Status.BOXED
        lp.set_column_bounds(columns, lower, upper)

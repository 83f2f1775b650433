"""Solves one family's jobs in a batch."""

from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.benders.cuts import CutStore
from nestedsp.benders.messages import Answers, Batch, Fault, JobStatus
from nestedsp.benders.worker.family import Family
from nestedsp.benders.worker.faults import condemn
from nestedsp.benders.worker.shortcuts import Shortcuts
from nestedsp.benders.worker.subproblem import SavedBasis
from nestedsp.benders.worker.worksheet import Worksheet
from nestedsp.lp.contract import LpSettings, LpStatus
from nestedsp.lp.reliable import HAIR, Work

MAX_REACH = 1e14
_PROOF_EFFORT = 10_000
"""In rows and columns."""


class FamilyRun:
    """`bases` is read for warm starts and receives the new ones."""

    def __init__(
        self,
        family: Family,
        batch: Batch,
        jobs: slice,
        store: CutStore,
        bases: dict[int, SavedBasis],
    ) -> None:
        self._family, self._batch, self._bases = family, batch, bases
        self._subproblem, self._lp = family.subproblem, family.subproblem.lp
        self._lp.work = Work()
        if self._lp.settings.tolerance != batch.tolerance:
            self._lp.settings = LpSettings(batch.tolerance)
        family.prepare(store, jobs.stop - jobs.start)
        self._first_job = jobs.start
        self._sheet = Worksheet(family, batch, jobs)
        self._shortcuts = Shortcuts(self._sheet)
        self._variant = -1
        self._faults: list[Fault] = []
        self._new_bases: dict[int, SavedBasis] = {}

    def solve(self, failures: Ints) -> Answers:
        """`failures` counts, by state, the infeasible LPs of the whole batch."""
        self._failures = failures
        self._skip_hopeless()
        self._shortcuts.try_known_bases()
        while self._sheet.waiting.count:
            if self._batch.check is not None:
                self._batch.check()
            self._solve_next()
        answers = self._sheet.answers()
        answers.faults, answers.bases, answers.work = self._faults, self._new_bases, self._lp.work
        return answers

    def _solve_next(self) -> None:
        sheet = self._sheet
        nearest = self._shortcuts.take_nearest()
        job = sheet.waiting.first() if nearest is None else nearest
        kind = int(sheet.kinds[job])
        self._set_up(job, kind, keep_basis=nearest is not None)
        status = self._subproblem.solve(partial(self._family.describe, kind))
        if status is LpStatus.INFEASIBLE:
            self._faults += condemn(sheet, job, self._first_job)
            self._failures[sheet.visit[job]] += 1
            self._skip_hopeless()
        elif status is LpStatus.UNBOUNDED:
            self._solve_boxed(job, kind)
        else:
            self._record(job)
            if self._batch.box is not None and self._binds(*self._batch.box):
                sheet.status[job] = JobStatus.TRIAL
            basis = self._lp.solver.basis()
            if nearest is None:
                saved = self._new_bases[kind] = self._bases[kind] = self._subproblem.save(basis)
                self._bases[-1] = saved.without_cuts()
            self._shortcuts.try_basis(job, basis)

    def _skip_hopeless(self) -> None:
        """A state that must be given up is not worth many more costly proofs of that."""
        if self._failures.any():
            lp, sheet = self._family.template.lp, self._sheet
            enough = self._failures * (len(lp.cost) + len(lp.row_lower)) >= _PROOF_EFFORT
            sheet.waiting.remove(np.flatnonzero(sheet.waiting.open & enough[sheet.visit]))

    def _set_up(self, job: int, kind: int, keep_basis: bool) -> None:
        family, sheet, lp = self._family, self._sheet, self._lp
        if family.variants and sheet.variant[job] != self._variant:
            self._variant = int(sheet.variant[job])
            lp.load(family.variants.program(sheet.variant_values[self._variant]))
            family.last_kind = None
        shift = sheet.shifts[job]
        if len(shift):
            lp.set_row_bounds(
                family.shifts.rows, family.row_lower + shift, family.row_upper + shift
            )
        if self._batch.box is not None:
            self._impose(*self._batch.box)
        if not keep_basis and kind != family.last_kind:
            saved = own = self._bases.get(kind)
            if saved is None and family.last_kind is None:
                saved = self._bases.get(-1)
            if saved is not None:
                self._subproblem.start_from(saved, own is None and len(family.level.leader) > 1)
        family.last_kind = kind

    def _record(self, job: int) -> None:
        solver, rows = self._lp.solver, self._family.shifts.rows
        duals = solver.duals()[rows] if len(rows) else np.zeros(0)
        x = solver.primal() if self._sheet.wants_primal else None
        self._sheet.record(job, solver.objective(), duals, x)

    def _impose(self, low: Floats, high: Floats) -> None:
        template = self._family.template
        columns, first = np.unique(template.exit_columns, return_index=True)
        lower, upper = template.lp.lower[columns], template.lp.upper[columns]
        low, high = np.clip(low.flat[first], lower, upper), np.clip(high.flat[first], lower, upper)
        self._lp.set_column_bounds(columns, low, high)

    def _binds(self, low: Floats, high: Floats) -> bool:
        template = self._family.template
        columns = template.exit_columns
        x = self._subproblem.x[columns]
        at_low = (x <= low + HAIR) & (low > template.lp.lower[columns])
        return bool((at_low | ((x >= high - HAIR) & (high < template.lp.upper[columns]))).any())

    def _solve_boxed(self, job: int, kind: int) -> None:
        """Any far-off decisions will do: the cuts that they bring hold everywhere."""
        family, lp, sheet = self._family, self._lp, self._sheet
        if self._batch.box is not None or not family.template.exit_weight.any():
            sheet.status[job] = JobStatus.UNBOUNDED
            sheet.waiting.remove(job)
            return
        columns = np.arange(len(family.template.lp.cost))
        lower, upper = lp.lp.lower[columns], lp.lp.upper[columns]
        middle, reach = np.clip(0.0, lower, upper), self._batch.reach
        describe = partial(family.describe, kind)
        while True:
            low = np.where(lower > -np.inf, lower, middle - reach)
            lp.set_column_bounds(columns, low, np.where(upper < np.inf, upper, middle + reach))
            if self._subproblem.solve(describe) is LpStatus.OPTIMAL:
                break
            reach *= 100
            if reach > 100 * MAX_REACH:
                raise lp.failure(describe())
        self._record(job)
        sheet.status[job] = JobStatus.BOXED
        lp.set_column_bounds(columns, lower, upper)

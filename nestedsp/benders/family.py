"""Solves the jobs of one family, by the LP solver or by bunching."""

from functools import partial

import numpy as np

from nestedsp.arrays import Floats, Ints, run_starts
from nestedsp.benders.bunching import MAX_CELLS, Buncher, Region, Waiting
from nestedsp.benders.cuts import BLAMED, CutStore
from nestedsp.benders.levels import Decomposition
from nestedsp.benders.messages import Answers, Batch, Fault, JobStatus
from nestedsp.benders.shifts import Shifts
from nestedsp.benders.subproblem import SavedBasis, Subproblem
from nestedsp.benders.template import build_template
from nestedsp.lp.contract import Basis, LpSettings, LpStatus
from nestedsp.lp.reliable import HAIR, ReliableLp, Work

MAX_REACH = 1e14


class Family:
    """What a worker keeps of a family between batches."""

    def __init__(self, problem: Decomposition, level: int, family: int, lp: ReliableLp) -> None:
        self.problem, self.level = problem, problem.levels[level]
        head = self.level.leader[family : family + 1]
        self.template = build_template(problem.stages, self.level, head, np.ones(1))
        self.shifts = Shifts(problem.stages, self.level, family, self.template)
        self.subproblem = Subproblem(self.template, lp, problem.retire_cuts)
        self.row_lower = self.template.lp.row_lower[self.shifts.rows]
        self.row_upper = self.template.lp.row_upper[self.shifts.rows]
        self.buncher: Buncher | None = None
        self.last_kind: int | None = None
        """Whose basis the solver holds."""

    def size(self) -> int:
        """Roughly, in bytes, most of which are the solver's."""
        lp = self.subproblem.lp.lp
        entries = 4 * len(lp.matrix.values) + len(self.subproblem.cuts.rows.values)
        bunching = self.buncher.size() if self.buncher else 0
        return 150_000 + 500 * (len(lp.cost) + len(lp.row_lower)) + 25 * entries + bunching

    def describe(self, kind: int) -> str:
        stage = self.problem.stage_names[self.level.first_stage]
        return f"the subproblem of node {self.level.head.node[kind]} in stage {stage}"


class FamilyRun:
    """One piece of a batch. `bases` is read for warm starts and receives the new ones."""

    def __init__(
        self,
        family: Family,
        batch: Batch,
        jobs: slice,
        store: CutStore,
        bases: dict[int, SavedBasis],
    ) -> None:
        self._family, self._batch, self._store, self._bases = family, batch, store, bases
        self._subproblem, self._lp = family.subproblem, family.subproblem.lp
        self._first_job = jobs.start
        self._kinds = family.level.head.edge_kind[batch.edge[jobs]]
        self._visit = batch.visit[jobs]
        self._shifts, self._change = family.shifts.of(self._kinds, batch.states, self._visit)
        count = len(self._kinds)
        self._waiting = Waiting(self._shifts)
        self._status = np.zeros(count, dtype=np.int8)
        self._value = np.zeros(count)
        self._duals = np.zeros(self._shifts.shape)
        self._wants_primal = batch.slot is None
        self._x = np.zeros((count, len(family.template.lp.cost) if self._wants_primal else 0))
        self._faults: list[Fault] = []
        self._new_bases: dict[int, SavedBasis] = {}
        self._nearest: int | None = None

    def solve(self) -> Answers:
        self._prepare()
        buncher, waiting = self._family.buncher, self._waiting
        if buncher:
            for region in buncher.useful_regions():
                region.hits = self._match(region)[0] if waiting.count else 0
            self._nearest = None
        while waiting.count:
            self._solve_next()
        return self._answers()

    def _prepare(self) -> None:
        family, lp = self._family, self._lp
        lp.work = Work()
        if lp.settings.tolerance != self._batch.tolerance:
            lp.settings = LpSettings(self._batch.tolerance)
        if family.problem.reproducible:
            self._subproblem.reset()
        if self._subproblem.update(self._store):
            family.last_kind = family.buncher = None
        small = len(lp.lp.cost) * len(lp.lp.row_lower) <= MAX_CELLS
        if not (family.problem.bunching and small):
            family.buncher = None
        elif family.buncher is None and len(self._kinds) > 2:
            family.buncher = Buncher(lp.lp, family.shifts.rows)
        self._solved = JobStatus.OPTIMAL if self._subproblem.cuts.complete else JobStatus.TRIAL

    def _solve_next(self) -> None:
        family, lp, waiting = self._family, self._lp, self._waiting
        nearest, self._nearest = self._nearest, None
        job = waiting.first() if nearest is None else nearest
        kind, shift = int(self._kinds[job]), self._shifts[job]
        if len(shift):
            lp.set_row_bounds(
                family.shifts.rows, family.row_lower + shift, family.row_upper + shift
            )
        if self._batch.box is not None:
            self._impose(*self._batch.box)
        if nearest is None and kind != family.last_kind:
            saved = self._bases.get(kind)
            if saved is None and family.last_kind is None:
                saved = self._bases.get(-1)
            if saved is not None:
                self._subproblem.start_from(saved)
        family.last_kind = kind

        status = self._subproblem.solve(partial(family.describe, kind))
        if status is LpStatus.INFEASIBLE:
            self._record_infeasible(job)
            return
        waiting.remove(job)
        if status is LpStatus.UNBOUNDED:
            self._solve_boxed(job)
            return
        self._record(job, JobStatus.TRIAL if self._box_binds() else self._solved)
        basis = lp.solver.basis()
        if nearest is None:
            saved = self._subproblem.save(basis)
            self._new_bases[kind] = self._bases[kind] = saved
            self._bases[-1] = SavedBasis(saved.status, saved.tight[:0])
        if family.buncher and family.buncher.wants_basis(waiting.count):
            self._bunch(family.buncher, job, basis)

    def _record(self, job: int, status: JobStatus) -> None:
        solver, rows = self._lp.solver, self._family.shifts.rows
        self._status[job], self._value[job] = status, solver.objective()
        if len(rows):
            self._duals[job] = solver.duals()[rows]
        if self._wants_primal:
            self._x[job] = solver.primal()[: self._x.shape[1]]

    def _bunch(self, buncher: Buncher, job: int, basis: Basis) -> None:
        x = self._lp.solver.primal()
        region = buncher.region(self._lp.lp, basis, x, self._duals[job].copy(), self._shifts[job])
        matched, cells = (0, 0) if region is None else self._match(region)
        if region is not None:
            region.hits = matched
        buncher.account(matched, cells)
        if not matched:
            self._nearest = None

    def _match(self, region: Region) -> tuple[int, int]:
        tolerance, cuts = self._batch.tolerance, self._subproblem.cuts
        jobs, margins, cells = self._waiting.margins(region, tolerance)
        inside = np.flatnonzero(margins >= -tolerance)
        matched = jobs[inside]
        if len(matched):
            shifts = self._shifts.take(matched, axis=0)
            if self._wants_primal:
                x = region.solutions(shifts)
                if len(cuts):
                    kept = cuts.violation(x.T).max(axis=0) <= tolerance
                    inside, matched, shifts, x = inside[kept], matched[kept], shifts[kept], x[kept]
                self._x[matched] = x[:, : self._x.shape[1]]
            self._status[matched] = self._solved
            self._value[matched] = region.objective + shifts @ region.duals
            self._duals[matched] = region.duals
            self._waiting.remove(matched)
            self._lp.work.bunched += len(matched)
            margins[inside] = -np.inf
        self._nearest = int(jobs[margins.argmax()]) if self._waiting.count else None
        return len(matched), cells

    def _impose(self, low: Floats, high: Floats) -> None:
        template = self._family.template
        columns, first = np.unique(template.exit_columns, return_index=True)
        lower, upper = template.lp.lower[columns], template.lp.upper[columns]
        low, high = np.clip(low.flat[first], lower, upper), np.clip(high.flat[first], lower, upper)
        self._lp.set_column_bounds(columns, low, high)

    def _box_binds(self) -> bool:
        if self._batch.box is None:
            return False
        template, (low, high) = self._family.template, self._batch.box
        columns = template.exit_columns
        x = self._subproblem.x[columns]
        at_low = (x <= low + HAIR) & (low > template.lp.lower[columns])
        return bool((at_low | ((x >= high - HAIR) & (high < template.lp.upper[columns]))).any())

    def _solve_boxed(self, job: int) -> None:
        """Any far-off decisions will do: the cuts that they bring hold everywhere."""
        family, lp = self._family, self._lp
        self._status[job] = JobStatus.UNBOUNDED
        if self._batch.box is not None or not family.template.exit_weight.any():
            return
        columns = np.arange(len(family.template.lp.cost))
        lower, upper = lp.lp.lower[columns], lp.lp.upper[columns]
        middle, reach = np.clip(0.0, lower, upper), self._batch.reach
        describe = partial(family.describe, int(self._kinds[job]))
        while True:
            low = np.where(lower > -np.inf, lower, middle - reach)
            lp.set_column_bounds(columns, low, np.where(upper < np.inf, upper, middle + reach))
            if self._subproblem.solve(describe) is LpStatus.OPTIMAL:
                break
            reach *= 100
            if reach > 100 * MAX_REACH:
                raise lp.failure(describe())
        self._record(job, JobStatus.BOXED)
        lp.set_column_bounds(columns, lower, upper)

    def _record_infeasible(self, job: int) -> None:
        """One ray may condemn many waiting jobs. Each state's worst gives the strongest cut."""
        proof, shifts, waiting = self._lp.infeasibility, self._family.shifts, self._waiting
        ray = proof.multipliers[shifts.rows]
        jobs = np.flatnonzero(waiting.open)
        violation = proof.violation + (self._shifts[jobs] - self._shifts[job]) @ ray
        covered = (violation > 10 * HAIR) | (jobs == job)
        jobs, violation = jobs[covered], violation[covered]
        waiting.remove(jobs)
        order = np.lexsort((-violation, self._visit[jobs]))
        worst = order[run_starts(self._visit[jobs][order])]
        jobs, violation = jobs[worst], violation[worst]
        change = None if self._change is None else self._change[jobs]
        gradients = shifts.gradients(np.tile(ray, (len(jobs), 1)), change)
        self._status[jobs] = JobStatus.INFEASIBLE
        for index, amount, gradient, blame in zip(
            jobs, violation, gradients, self._blame(jobs, proof.multipliers), strict=True
        ):
            self._faults.append(Fault(self._first_job + int(index), float(amount), gradient, blame))

    def _blame(self, jobs: Ints, ray: Floats) -> Ints:
        """(node, row) pairs in the proof, deepest first: those behind its cuts, then its own."""
        family, subproblem = self._family, self._subproblem
        used = np.flatnonzero(np.abs(ray) > 1e-9)
        held = subproblem.held[used[used >= subproblem.own_rows] - subproblem.own_rows]
        inherited = self._store.cuts.blame[subproblem.cuts.cut_and_exit(held)[0]].reshape(-1, 2)
        inherited = inherited[inherited[:, 0] >= 0][: BLAMED - 2]
        blame = np.full((len(jobs), BLAMED, 2), -1, dtype=np.int32)
        blame[:, : len(inherited)] = inherited
        starts, below = (
            family.template.assembly.row_start,
            family.shifts.kinds_below(self._kinds[jobs]),
        )
        own = used[used < starts[-1]][::-1][: BLAMED - len(inherited)]
        for place, row in enumerate(own, start=len(inherited)):
            depth = int(starts.searchsorted(row, side="right")) - 1
            height = family.problem.stages[family.level.first_stage + depth].height
            node, blame[:, place, 1] = divmod(row - starts[depth], height)
            blame[:, place, 0] = family.level.tiers[depth].node[below[depth][:, node]]
        if not len(used):
            blame[:, 0, 0] = family.level.head.node[self._kinds[jobs]]
        return blame

    def _answers(self) -> Answers:
        template = self._family.template
        gradient = self._family.shifts.gradients(self._duals, self._change)
        linear = np.column_stack([self._value + template.assembly.constant, gradient])
        answers = Answers(
            self._status, linear, faults=self._faults, bases=self._new_bases, work=self._lp.work
        )
        if self._wants_primal:
            x = np.minimum(np.maximum(self._x, template.lp.lower), template.lp.upper)
            answers.cost = x @ template.lp.cost + template.assembly.constant
            answers.primal = x[:, : template.assembly.column_start[-1]].ravel()
            exits, width = template.exit_columns.shape
            answers.exit_state = x[:, template.exit_columns].reshape(len(x) * exits, width)
        return answers

"""Answers waiting jobs without the LP solver: by bunching, and by the batched kernel."""

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.benders.worker.bunching import Buncher, Region
from nestedsp.benders.worker.kernel import LEAST_JOBS
from nestedsp.benders.worker.variants import VariantRegion
from nestedsp.benders.worker.worksheet import Worksheet
from nestedsp.lp.contract import Basis


class Shortcuts:
    def __init__(self, sheet: Worksheet) -> None:
        self._sheet, self._family = sheet, sheet.family
        self._lp = sheet.family.subproblem.lp
        self._kernel_ran = False
        self._nearest: int | None = None

    def try_known_bases(self) -> None:
        buncher = self._family.buncher
        if buncher is None:
            return
        for region in buncher.useful_regions():
            matched = self._match(region)[0] if self._sheet.waiting.count else 0
            region.hits = matched if matched >= buncher.break_even else 0
        self._nearest = None
        self._try_kernel()

    def take_nearest(self) -> int | None:
        """The waiting job that the solver's basis misses by least, if that is known."""
        nearest, self._nearest = self._nearest, None
        return nearest if nearest is not None and self._sheet.waiting.open[nearest] else None

    def try_basis(self, job: int, basis: Basis) -> None:
        """The solver has just found `basis` optimal for `job`."""
        buncher, kernel = self._family.buncher, self._family.kernel
        if buncher and buncher.wants_basis(self._sheet.waiting.count):
            self._bunch(buncher, job, basis)
        if kernel and not self._kernel_ran:
            kernel.seed(basis)
            self._try_kernel()

    def _try_kernel(self) -> None:
        sheet, kernel, buncher = self._sheet, self._family.kernel, self._family.buncher
        count = sheet.waiting.count
        if not (kernel and kernel.ready) or count < LEAST_JOBS or (buncher and buncher.pays(count)):
            return
        self._kernel_ran = True
        proved = kernel.solve(sheet.shifts, np.flatnonzero(sheet.waiting.open), sheet.tolerance)
        sheet.record(proved.jobs, proved.x @ self._lp.lp.cost, proved.duals, proved.x)
        self._lp.work.batched += len(proved.jobs)
        self._lp.work.pivots += proved.pivots

    def _bunch(self, buncher: Buncher, job: int, basis: Basis) -> None:
        sheet, lp, variants = self._sheet, self._lp.lp, self._family.variants
        region = buncher.region(
            lp, basis, self._lp.solver.primal(), sheet.duals[job].copy(), sheet.shifts[job]
        )
        matched = cells = 0
        if region is not None:
            if variants:
                values, moving = sheet.variant_values[sheet.variant[job]], self._family.shifts.rows
                region.extension = VariantRegion(region, variants, values, lp, basis, moving)
            matched, cells = self._match(region)
            region.hits = matched
        buncher.account(matched, cells)
        if not matched:
            self._nearest = None

    def _match(self, region: Region) -> tuple[int, int]:
        """How many jobs the region answered, and how much work the test was."""
        before = self._sheet.waiting.count
        extension = region.extension
        cells = (
            self._match_variants(extension)
            if isinstance(extension, VariantRegion)
            else self._match_shifts(region)
        )
        matched = before - self._sheet.waiting.count
        self._lp.work.bunched += matched
        return matched, cells

    def _match_shifts(self, region: Region) -> int:
        sheet, cuts = self._sheet, self._family.subproblem.cuts
        jobs, margins, cells = sheet.waiting.margins(region, sheet.tolerance)
        inside = np.flatnonzero(margins >= -sheet.tolerance)
        if len(inside):
            shifts = sheet.shifts.take(jobs[inside], axis=0)
            x = region.solutions(shifts) if sheet.wants_primal else None
            if x is not None and len(cuts):
                kept = cuts.violation(x.T).max(axis=0) <= sheet.tolerance
                inside, shifts, x = inside[kept], shifts[kept], x[kept]
            sheet.record(jobs[inside], region.objective + shifts @ region.duals, region.duals, x)
            margins[inside] = -np.inf
        self._nearest = int(jobs[margins.argmax()])
        return cells

    def _match_variants(self, extension: VariantRegion) -> int:
        sheet, region = self._sheet, extension.region
        jobs: Ints = np.flatnonzero(sheet.waiting.open)
        wanted = np.bincount(sheet.variant[jobs]) > 0
        adapted = extension.adapt(sheet.variant_values[np.flatnonzero(wanted)], sheet.tolerance)
        variant = (np.cumsum(wanted) - 1)[sheet.variant[jobs]]
        jobs, variant = jobs[adapted.optimal[variant]], variant[adapted.optimal[variant]]
        shifts = extension.effective_shifts(adapted, variant, sheet.shifts.take(jobs, axis=0))
        slack = region.slope @ shifts.T + region.slack[:, None]
        inside = np.flatnonzero(slack.min(axis=0, initial=0.0) >= -sheet.tolerance)
        shifts, variant = shifts.take(inside, axis=0), variant[inside]
        value = (
            region.objective
            + shifts @ region.duals
            + extension.extra_cost(adapted, variant, shifts)
        )
        x = region.solutions(shifts) if sheet.wants_primal else None
        sheet.record(jobs[inside], value, adapted.duals.take(variant, axis=0), x)
        return slack.size + 20 * adapted.feedback.size + 200_000

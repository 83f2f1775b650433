"""Answers waiting subproblems without the LP solver: by bunching, and by the batched kernel."""

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.lp.contract import Basis
from nestedsp.subproblems.worker.bunching import Buncher, Region
from nestedsp.subproblems.worker.coefficients import CoefficientRegion
from nestedsp.subproblems.worker.kernel import LEAST_SUBPROBLEMS
from nestedsp.subproblems.worker.pending import Pending


class Shortcuts:
    def __init__(self, pending: Pending) -> None:
        self._pending, self._live = pending, pending.live
        self._lp = pending.live.cut_lp.lp
        self._kernel_ran = False
        self._nearest: int | None = None

    def try_known_bases(self) -> None:
        buncher = self._live.buncher
        if buncher is None:
            return
        for region in buncher.useful_regions():
            matched = self._match(region)[0] if self._pending.waiting.count else 0
            region.hits = matched if matched >= buncher.break_even else 0
        self._nearest = None
        self._try_kernel()

    def take_nearest(self) -> int | None:
        """The waiting subproblem that the solver's basis misses by least, if that is known."""
        nearest, self._nearest = self._nearest, None
        return nearest if nearest is not None and self._pending.waiting.open[nearest] else None

    def try_basis(self, index: int, basis: Basis) -> None:
        """The solver has just found `basis` optimal for `subproblem`."""
        buncher, kernel = self._live.buncher, self._live.kernel
        if buncher and buncher.wants_basis(self._pending.waiting.count):
            self._bunch(buncher, index, basis)
        if kernel and not self._kernel_ran:
            kernel.seed(basis)
            self._try_kernel()

    def _try_kernel(self) -> None:
        pending, kernel, buncher = self._pending, self._live.kernel, self._live.buncher
        count = pending.waiting.count
        if (
            not (kernel and kernel.ready)
            or count < LEAST_SUBPROBLEMS
            or (buncher and buncher.pays(count))
        ):
            return
        self._kernel_ran = True
        proved = kernel.solve(
            pending.shifts, np.flatnonzero(pending.waiting.open), pending.tolerance
        )
        pending.record(proved.subproblems, proved.x @ self._lp.lp.cost, proved.duals, proved.x)
        self._lp.work.batched += len(proved.subproblems)
        self._lp.work.pivots += proved.pivots

    def _bunch(self, buncher: Buncher, index: int, basis: Basis) -> None:
        pending, lp, coefficients = self._pending, self._lp.lp, self._live.coefficients
        region = buncher.region(
            lp, basis, self._lp.solver.primal(), pending.duals[index].copy(), pending.shifts[index]
        )
        matched = cells = 0
        if region is not None:
            if coefficients:
                values, moving = (
                    pending.coefficient_values[pending.coefficient_set[index]],
                    self._live.shifts.rows,
                )
                region.extension = CoefficientRegion(
                    region, coefficients, values, lp, basis, moving
                )
            matched, cells = self._match(region)
            region.hits = matched
        buncher.account(matched, cells)
        if not matched:
            self._nearest = None

    def _match(self, region: Region) -> tuple[int, int]:
        """How many subproblems the region answered, and how much work the test was."""
        before = self._pending.waiting.count
        extension = region.extension
        cells = (
            self._match_coefficients(extension)
            if isinstance(extension, CoefficientRegion)
            else self._match_shifts(region)
        )
        matched = before - self._pending.waiting.count
        self._lp.work.bunched += matched
        return matched, cells

    def _match_shifts(self, region: Region) -> int:
        pending, cuts = self._pending, self._live.cut_lp.cuts
        chosen, margins, cells = pending.waiting.margins(region, pending.tolerance)
        inside = np.flatnonzero(margins >= -pending.tolerance)
        if len(inside):
            shifts = pending.shifts.take(chosen[inside], axis=0)
            x = region.solutions(shifts) if pending.wants_primal else None
            if x is not None and len(cuts):
                kept = cuts.violation(x.T).max(axis=0) <= pending.tolerance
                inside, shifts, x = inside[kept], shifts[kept], x[kept]
            pending.record(
                chosen[inside], region.objective + shifts @ region.duals, region.duals, x
            )
            margins[inside] = -np.inf
        self._nearest = int(chosen[margins.argmax()])
        return cells

    def _match_coefficients(self, extension: CoefficientRegion) -> int:
        pending, region = self._pending, extension.region
        chosen: Ints = np.flatnonzero(pending.waiting.open)
        wanted = np.bincount(pending.coefficient_set[chosen]) > 0
        adapted = extension.adapt(
            pending.coefficient_values[np.flatnonzero(wanted)], pending.tolerance
        )
        sets = (np.cumsum(wanted) - 1)[pending.coefficient_set[chosen]]
        chosen, sets = (chosen[adapted.optimal[sets]], sets[adapted.optimal[sets]])
        shifts = extension.effective_shifts(adapted, sets, pending.shifts.take(chosen, axis=0))
        slack = region.slope @ shifts.T + region.slack[:, None]
        inside = np.flatnonzero(slack.min(axis=0, initial=0.0) >= -pending.tolerance)
        shifts, sets = shifts.take(inside, axis=0), sets[inside]
        value = (
            region.objective + shifts @ region.duals + extension.extra_cost(adapted, sets, shifts)
        )
        x = region.solutions(shifts) if pending.wants_primal else None
        pending.record(chosen[inside], value, adapted.duals.take(sets, axis=0), x)
        return slack.size + 20 * adapted.feedback.size + 200_000

"""A lower bound on an LP from any row duals, with no trust in the solver's tolerances."""

from collections.abc import Iterator

import numpy as np

from nestedsp.arrays import Bools, Floats, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.lp.implied import implied_bounds

ROUNDING = 1e-11
"""A sum under this share of its terms' sizes counts as zero."""
_HUGE = 1e8
"""A scaled bound beyond this mostly stands for none, so an implied one is sought."""


def priced(lp: LinearProgram, duals: Floats) -> tuple[Floats, Floats]:
    """The duals without those that point at an infinite end, and their reduced costs."""
    duals = np.where(np.isfinite(np.where(duals > 0, lp.row_lower, lp.row_upper)), duals, 0.0)
    summed, size = lp.summed_rows(duals)
    reduced = lp.cost - summed
    return duals, np.where(np.abs(reduced) > ROUNDING * (np.abs(lp.cost) + size), reduced, 0.0)


def least(price: Floats, lower: Floats, upper: Floats) -> float:
    """The least of price·x within the bounds."""
    used = price != 0
    return float(price[used] @ np.where(price > 0, lower, upper)[used])


class Certifier:
    """Proves bounds on one LP. It seeks implied bounds only while they are needed, and keeps them.

    They hold for every solution that costs at most `cutoff`, so no bound proved exceeds that.
    """

    def __init__(self, lp: LinearProgram, cutoff: float) -> None:
        self._lp, self._cutoff = lp, cutoff
        self.lower, self.upper = lp.lower, lp.upper
        self._boxes = self._tightened()

    def bound(self, duals: Floats, wanted: float) -> float:
        """The best bound that `duals` give, or the first that reaches `wanted`."""
        duals, reduced = priced(self._lp, duals)
        found = self._value(duals, reduced)
        if found < wanted:
            found = max(found, self._shrunk(duals, reduced))
        while found < wanted and (box := next(self._boxes, None)):
            self.lower = np.maximum(self._lp.lower, box[0])
            self.upper = np.minimum(self._lp.upper, box[1])
            found = max(found, self._value(duals, reduced))
        return min(found, self._cutoff)

    def suspects(self, duals: Floats, harmless: float) -> Bools:
        """The columns without a bound, but for some that together cost less than `harmless`."""
        lp, reduced = self._lp, priced(self._lp, duals)[1]
        endless = (np.abs(np.where(reduced > 0, lp.lower, lp.upper)) > _HUGE) & (reduced != 0)
        loss = np.abs(reduced[endless] * np.where(reduced > 0, self.lower, self.upper)[endless])
        endless[endless] = loss * len(loss) > harmless
        return endless

    def relaxed(self, duals: Floats, rows: Bools, columns: Bools) -> tuple[LinearProgram, float]:
        """The LP of some rows and all their columns, in which `duals` price the other rows.

        A bound on it, plus the number returned, is a bound on the whole.
        """
        lp, (duals, reduced) = self._lp, priced(self._lp, duals)
        cost = reduced + lp.summed_rows(duals * rows)[0]
        part = lp.matrix.take(np.flatnonzero(rows))
        matrix = SparseRows(part.starts, offsets(columns)[part.columns], part.values)
        ends = lp.lower[columns], lp.upper[columns], lp.row_lower[rows], lp.row_upper[rows]
        rest = self._value(duals * ~rows, reduced * ~columns)
        return LinearProgram(cost[columns], *ends, matrix), rest

    def _value(self, duals: Floats, reduced: Floats) -> float:
        rows = least(duals, self._lp.row_lower, self._lp.row_upper)
        return rows + least(reduced, self.lower, self.upper)

    def _shrunk(self, duals: Floats, reduced: Floats) -> float:
        """Smaller duals move each reduced cost towards its cost, whose sign may be harmless."""
        cost = self._lp.cost
        endless = np.isinf(np.where(reduced > 0, self.lower, self.upper))
        curable = endless & (np.sign(reduced) * cost < 0)
        share = (reduced[curable] / (reduced[curable] - cost[curable])).max(initial=0.0)
        return self._value(*priced(self._lp, duals * (1 - share))) if share else -np.inf

    def _tightened(self) -> Iterator[tuple[Floats, Floats]]:
        """The rows come first, since the cutoff gives weak bounds to columns with small costs."""
        lp = self._lp
        lower = np.where(lp.lower < -_HUGE, -np.inf, lp.lower)
        upper = np.where(lp.upper > _HUGE, np.inf, lp.upper)
        yield from implied_bounds(lp, lower, upper)
        costly = np.flatnonzero(lp.cost)
        objective = SparseRows(np.array([0, len(costly)]), costly, lp.cost[costly])
        cut_off = lp.with_rows(np.array([-np.inf]), np.array([self._cutoff]), objective)
        yield from implied_bounds(cut_off, lower, upper)

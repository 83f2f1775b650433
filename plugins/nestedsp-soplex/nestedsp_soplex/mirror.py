"""A copy of the LP's constraints, which PySCIPOpt cannot read back."""

import numpy as np

from nestedsp.plugin import Floats, Ints, SparseRows

_NOISE = 1e-9


class Mirror:
    """`lower` and `upper` hold the ends of the columns, then those of the rows."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.columns = len(lower)
        self.lower, self.upper = lower.copy(), upper.copy()
        self._row = self._column = np.zeros(0, dtype=np.int64)
        self._value = np.zeros(0)

    def add_rows(self, lower: Floats, upper: Floats, rows: SparseRows) -> None:
        first = len(self.lower) - self.columns
        self._row = np.append(self._row, first + rows.row_of_each_value())
        self._column = np.append(self._column, rows.columns)
        self._value = np.append(self._value, rows.values)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)

    def delete_rows(self, rows: Ints) -> None:
        kept = ~np.isin(self._row, rows)
        self._row = self._row[kept] - np.searchsorted(rows, self._row[kept])
        self._column, self._value = self._column[kept], self._value[kept]
        self.lower = np.delete(self.lower, self.columns + rows)
        self.upper = np.delete(self.upper, self.columns + rows)

    def change(self, places: Ints, lower: Floats, upper: Floats) -> Ints:
        """Set these ends, and return the places where they differ from before."""
        changed = places[(self.lower[places] != lower) | (self.upper[places] != upper)]
        self.lower[places], self.upper[places] = lower, upper
        return changed

    def proves_infeasible(self, ray: Floats) -> bool:
        """Farkas's lemma: these multiples of the rows add up to one that no point meets."""
        combined = np.bincount(self._column, ray[self._row] * self._value, self.columns)
        prices = np.append(-combined, ray)
        used = np.abs(prices) > _NOISE * np.abs(ray).max(initial=0)
        return bool(prices[used] @ np.where(prices > 0, self.lower, self.upper)[used] > 0)

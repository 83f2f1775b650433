"""The LPs of some paths from one stage on, stacked side by side into one for the solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestedsp.arrays import Ints
from nestedsp.lp.contract import Basis, BasisStatus, LinearProgram, SparseRows
from nestedsp.lp.simplex import Programs

_STACK_SIZE = 4000
"""Beyond about this many columns, a stack loses more per pivot than it saves per call."""


@dataclass(frozen=True, eq=False)
class Tail:
    """Which `columns`, `rows` and `places` of the whole paths it has, and their pattern."""

    columns: slice
    rows: slice
    places: Ints
    starts: Ints
    column: Ints

    @cached_property
    def height(self) -> int:
        """How many paths go into one stack."""
        size = self.columns.stop - self.columns.start + len(self.starts) + len(self.places) // 4
        return max(_STACK_SIZE // size, 1)

    @cached_property
    def _full_pattern(self) -> tuple[Ints, Ints]:
        path = np.arange(self.height)[:, None]
        starts = np.append(0, self.starts[1:] + len(self.places) * path)
        columns = self.column + (self.columns.stop - self.columns.start) * path
        return starts.astype(np.int32), columns.astype(np.int32).ravel()

    def programs(self, moves: Programs, paths: Ints) -> Programs:
        return Programs(
            moves.cost[paths, self.columns],
            moves.lower[paths, self.columns],
            moves.upper[paths, self.columns],
            moves.row_lower[paths, self.rows],
            moves.row_upper[paths, self.rows],
            moves.coefficients[paths].take(self.places, axis=1),
            self.starts,
            self.column,
        )

    def stack(self, moves: Programs, paths: Ints) -> LinearProgram:
        """One LP for at most `height` paths, which spreads the solver's cost per call."""
        starts, columns = self._full_pattern
        tables = self.programs(moves, paths).tables
        cost, lower, upper, row_lower, row_upper, values = (table.ravel() for table in tables)
        matrix = SparseRows(starts[: len(row_lower) + 1], columns[: len(values)], values)
        return LinearProgram(cost, lower, upper, row_lower, row_upper, matrix)

    def mend(self, columns: Basis, rows: Basis, paths: Ints) -> None:
        """Where the stages cut off held a row's only basic column, its next column steps in."""
        basic = columns[paths, self.columns] == BasisStatus.BASIC
        covered = np.logical_or.reduceat(basic[:, self.column], self.starts[:-1], axis=1)
        path, row = np.nonzero(~covered & (rows[paths, self.rows] != BasisStatus.BASIC))
        columns[paths[path], self.columns.start + self.column[self.starts[row]]] = BasisStatus.BASIC

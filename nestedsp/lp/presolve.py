"""Substitutes bookkeeping equations out once, for every LP that has the same pattern.

NaN stands for a number that differs between those LPs. An equation with constant coefficients
expresses one column by others. The column goes only if its bounds follow from theirs.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Bools, Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows

Terms: TypeAlias = dict[int, float]
"""A linear expression. The key `_ONE` holds its constant."""

_ONE = -1
_CANCELLED = 1e-13
"""A sum this much smaller than its terms is zero, but for rounding."""

# Which substitutions are made.
_MOST_TERMS = 12
_MOST_FILL = 40
"""Longer equations, and more new nonzeros, cost more in each pivot than a row saves."""
_MOST_RATIO = 100.0
"""Between an equation's coefficients, so that the LP stays well scaled."""
_LEAST_SHARE = 1 / 6
"""Of the rows. Fewer do not repay the mapping of each LP and its solution."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """The full x is `origin` + `expansion` times the reduced x."""

    rows: Ints
    columns: Ints
    origin: Floats
    expansion: SparseRows
    pattern: SparseRows
    entries: csr_array
    """Turns the full LP's nonzeros into those of `pattern`."""

    def apply(self, lp: LinearProgram) -> tuple[LinearProgram, float]:
        """The reduced LP, and the constant that its objective lacks."""
        matrix, expansion = lp.matrix, self.expansion
        shifts = matrix.values * self.origin[matrix.columns]
        moved = np.bincount(matrix.row_of_each_value(), shifts, len(lp.row_lower))
        costs = lp.cost.repeat(np.diff(expansion.starts)) * expansion.values
        values = self.entries @ matrix.values
        values[np.abs(values) <= _CANCELLED * (self._sizes @ np.abs(matrix.values))] = 0
        reduced = LinearProgram(
            np.bincount(expansion.columns, costs, len(self.columns)).astype(float),
            lp.lower[self.columns],
            lp.upper[self.columns],
            (lp.row_lower - moved)[self.rows],
            (lp.row_upper - moved)[self.rows],
            replace(self.pattern, values=values).without_zeros(),
        )
        return reduced, float(lp.cost @ self.origin)

    @cached_property
    def _sizes(self) -> csr_array:
        return abs(self.entries)

    def expand(self, x: Floats) -> Floats:
        """The full solutions, from reduced ones. Each is a row."""
        return self.origin + (self.expansion.as_csr(len(self.columns)) @ x.T).T


def find_reduction(lp: LinearProgram, kept_rows: Bools, kept_columns: Bools) -> Reduction | None:
    """A reduction for LPs that are to be solved as they are. None if it would gain too little."""
    rows = len(kept_rows)
    fixed_ends = (lp.row_lower == lp.row_upper) & np.isfinite(lp.row_lower)
    equations = _usable(lp, fixed_ends & ~kept_rows)
    if len(equations) < _LEAST_SHARE * rows:
        return None
    # Last rows first: stocks are then replaced by later flows, whose bounds imply theirs.
    reduction = _Search(lp, kept_columns).reduce(equations[::-1])
    if len(reduction.rows) > (1 - _LEAST_SHARE) * rows or not len(reduction.columns):
        return None
    sizes = np.abs(reduction.expansion.values)
    tame = sizes.max() < _MOST_RATIO**2 and sizes.min() > _MOST_RATIO**-2
    sparse = len(reduction.pattern.columns) <= 2 * len(lp.matrix.columns)
    return reduction if tame and sparse else None


def reduce_moves(lp: LinearProgram, is_equation: Bools, stage: Ints) -> Reduction:
    """A reduction for *moves* away from a feasible solution, whose `origin` is of no use.

    A column is expressed only by those of its own `stage` or earlier ones, so fixing the first
    stages still means dropping the first columns. A column that becomes a multiple of another goes
    whatever its bounds, and the caller must apply them to that other.
    """
    equations = _usable(lp, is_equation)
    return _Search(lp, np.zeros(len(stage), dtype=bool), stage).reduce(np.tile(equations, 2))


def _usable(lp: LinearProgram, is_equation: Bools) -> Ints:
    row, values = lp.matrix.row_of_each_value(), lp.matrix.values
    random = np.bincount(row, np.isnan(values), len(is_equation)) > 0
    short = np.bincount(row, values != 0, len(is_equation)) <= _MOST_TERMS
    return np.flatnonzero(is_equation & short & ~random)


class _Search:
    """Removes columns one equation at a time. `stage` is given for moves."""

    def __init__(self, lp: LinearProgram, kept: Bools, stage: Ints | None = None) -> None:
        self._lp, self._moves = lp, stage is not None
        self._stage: list[int] = [0] * len(kept) if stage is None else stage.tolist()
        self._lower: list[float] = lp.lower.tolist()
        self._upper: list[float] = lp.upper.tolist()
        self._kept: list[bool] = kept.tolist()
        self._length: list[int] = np.bincount(lp.matrix.columns, minlength=len(kept)).tolist()
        fixed = np.flatnonzero((lp.lower == lp.upper) & np.isfinite(lp.lower) & ~kept).tolist()
        self._solved: dict[int, Terms] = {column: {_ONE: self._lower[column]} for column in fixed}

    def reduce(self, equations: Ints) -> Reduction:
        """Tries these rows in turn."""
        lp, remains = self._lp, np.ones(len(self._lp.row_lower), dtype=bool)
        starts, rhs = lp.matrix.starts.tolist(), lp.row_lower.tolist()
        terms = list(zip(lp.matrix.columns.tolist(), lp.matrix.values.tolist(), strict=True))
        rows = equations.tolist()
        equation = {row: dict(terms[starts[row] : starts[row + 1]]) for row in rows}
        for row in equation if self._moves else ():
            self._drop_implied_bounds(equation[row], -rhs[row])
        for row in rows:
            remains[row] = remains[row] and not self._absorb(equation[row] | {_ONE: -rhs[row]})
        for column in reversed(self._solved):
            self._solved[column] = self._expand(self._solved[column])
        return _tabulate(lp, np.flatnonzero(remains), self._solved)

    def _drop_implied_bounds(self, terms: Terms, constant: float) -> None:
        """Frees the columns that this equation bounds, so that earlier ones may remove them."""
        for column in terms:
            if self._is_implied(column, terms, constant):
                self._lower[column], self._upper[column] = -math.inf, math.inf

    def _absorb(self, equation: Terms) -> bool:
        """Uses an equation, whose terms sum to zero, to remove a column. Says whether it went."""
        terms = self._expand(equation)
        constant = terms.pop(_ONE, 0.0)
        if not terms:
            return self._moves or constant == 0
        pivot = self._pivot(terms, constant)
        if pivot is None:
            return False
        own = terms.pop(pivot)
        self._solved[pivot] = {key: -value / own for key, value in terms.items()}
        self._solved[pivot][_ONE] = -constant / own
        for column in terms if self._moves else ():
            self._length[column] += max(self._length[pivot] - 2, 0)
        if self._moves and len(terms) == 1:
            self._hand_bounds_on(pivot, *terms)
        return True

    def _pivot(self, terms: Terms, constant: float) -> int | None:
        sizes = list(map(abs, terms.values()))
        if len(terms) > _MOST_TERMS or max(sizes) > _MOST_RATIO * min(sizes):
            return None
        last = max(self._stage[column] for column in terms)
        for column in sorted(terms, key=self._length.__getitem__):
            if (self._length[column] - 1) * (len(terms) - 2) > _MOST_FILL:
                break
            free = (self._moves and len(terms) <= 2) or self._is_implied(column, terms, constant)
            if free and self._stage[column] == last and not self._kept[column]:
                return column
        return None

    def _hand_bounds_on(self, gone: int, column: int) -> None:
        """Tightens the bounds of `column` by those of its multiple, for later tests of them."""
        rate, offset = self._solved[gone][column], self._solved[gone][_ONE]
        ends = [self._lower[gone], self._upper[gone]]
        low, high = ((end if math.isinf(end) else end - offset) / rate for end in ends)
        low, high = (low, high) if rate > 0 else (high, low)
        self._lower[column] = float(np.maximum(self._lower[column], low))
        self._upper[column] = float(np.minimum(self._upper[column], high))

    def _is_implied(self, pivot: int, terms: Terms, constant: float) -> bool:
        least = most = -constant / terms[pivot]
        for column, value in terms.items():
            if column != pivot:
                rate, ends = -value / terms[pivot], (self._lower[column], self._upper[column])
                least, most = least + rate * ends[rate < 0], most + rate * ends[rate > 0]
        lower, upper = self._lower[pivot], self._upper[pivot]
        return (least >= lower or lower == -np.inf) and (most <= upper or upper == np.inf)

    def _expand(self, terms: Terms) -> Terms:
        expanded: Terms = {}
        pending = list(terms.items())
        while pending:
            column, value = pending.pop()
            if column in self._solved:
                pending += [(key, value * factor) for key, factor in self._solved[column].items()]
            # Written with `not`, so that a random constant stays.
            elif not abs(total := expanded.pop(column, 0.0) + value) <= _CANCELLED * abs(value):
                expanded[column] = total
        return expanded


def _tabulate(lp: LinearProgram, rows: Ints, solved: dict[int, Terms]) -> Reduction:
    count, matrix = len(lp.cost), lp.matrix
    columns = np.delete(np.arange(count), list(solved))
    lines = [solved.get(column, {column: 1.0}) for column in range(count)]
    origin = np.array([line.pop(_ONE, 0.0) for line in lines])
    expansion = SparseRows(
        offsets(np.array(list(map(len, lines)))),
        columns.searchsorted([column for line in lines for column in line]),
        np.array([value for line in lines for value in line.values()], dtype=float),
    )
    new_row = np.full(len(lp.row_lower), -1)
    new_row[rows] = np.arange(len(rows))
    entry_row = matrix.row_of_each_value()
    entries = np.flatnonzero(new_row[entry_row] >= 0)
    spread = expansion.take(matrix.columns[entries])
    source = entries[spread.row_of_each_value()]
    width = max(len(columns), 1)
    places, target = np.unique(
        new_row[entry_row[source]] * width + spread.columns, return_inverse=True
    )
    starts = offsets(np.bincount(places // width, minlength=len(rows)))
    pattern = SparseRows(starts, places % width, np.zeros(len(places)))
    mapping = csr_array((spread.values, (target, source)), shape=(len(places), len(entry_row)))
    return Reduction(rows, columns, origin, expansion, pattern, mapping)

"""Removes bookkeeping equations once, for every LP that has the same pattern.

Only equations without random data are used, so one substitution serves all those LPs. A column goes
only if the bounds of the columns that replace it imply its own.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows

Terms: TypeAlias = dict[int, float]
"""A linear expression. The key `_ONE` holds its constant."""

_ONE = -1
_MOST_TERMS = 12
_MOST_RATIO = 100.0
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Reduction:
    """The full x is `origin` + `expansion` times the reduced x."""

    rows: Ints
    columns: Ints
    origin: Floats
    expansion: SparseRows
    entry_row: Ints
    entry_source: Ints
    entry_factor: Floats
    entry_target: Ints
    """Each product of a full entry and a factor adds to one entry of `pattern`."""
    pattern: SparseRows

    def apply(self, lp: LinearProgram) -> tuple[LinearProgram, float]:
        """The reduced LP, and the constant that its objective lacks."""
        matrix, expansion = lp.matrix, self.expansion
        moved = np.bincount(
            self.entry_row, matrix.values * self.origin[matrix.columns], len(lp.row_lower)
        )
        costs = lp.cost.repeat(np.diff(expansion.starts)) * expansion.values
        products = matrix.values[self.entry_source] * self.entry_factor
        values = np.bincount(self.entry_target, products, len(self.pattern.columns))
        values[
            np.abs(values)
            <= _CANCELLED * np.bincount(self.entry_target, np.abs(products), len(values))
        ] = 0
        reduced = LinearProgram(
            np.bincount(expansion.columns, costs, len(self.columns)).astype(float),
            lp.lower[self.columns],
            lp.upper[self.columns],
            (lp.row_lower - moved)[self.rows],
            (lp.row_upper - moved)[self.rows],
            SparseRows(
                self.pattern.starts, self.pattern.columns, values.astype(float)
            ).without_zeros(),
        )
        return reduced, float(lp.cost @ self.origin)

    def expand(self, x: Floats) -> Floats:
        """Solutions are rows."""
        return self.origin + (self.expansion.as_csr(len(self.columns)) @ x.T).T


def find_reduction(lp: LinearProgram, kept_rows: Bools, kept_columns: Bools) -> Reduction | None:
    """NaN in `lp` stands for a random value. None if too little would be gained."""
    matrix, row = lp.matrix, lp.matrix.row_of_each_value()
    random = np.bincount(row, np.isnan(matrix.values), len(lp.row_lower)) > 0
    usable = (lp.row_lower == lp.row_upper) & np.isfinite(lp.row_lower) & ~random & ~kept_rows
    usable &= np.bincount(row, matrix.values != 0, len(usable)) <= _MOST_TERMS
    if 6 * np.count_nonzero(usable) < len(usable):
        return None
    search = _Search(lp, kept_columns)
    starts, columns, values = (
        matrix.starts.tolist(),
        matrix.columns.tolist(),
        matrix.values.tolist(),
    )
    rhs, dropped = lp.row_lower.tolist(), []
    # Last rows first: stocks are then replaced by later flows, whose bounds imply theirs.
    for index in np.flatnonzero(usable)[::-1].tolist():
        own = slice(starts[index], starts[index + 1])
        if search.absorb({**dict(zip(columns[own], values[own], strict=True)), _ONE: -rhs[index]}):
            dropped.append(index)
    if 6 * len(dropped) < len(usable) or len(search.solved) == len(lp.cost):
        return None
    reduction = _tabulate(lp, np.delete(np.arange(len(usable)), dropped), search.finish())
    sizes = np.abs(reduction.expansion.values)
    tame = sizes.max() < _MOST_RATIO**2 and sizes.min() > _MOST_RATIO**-2
    return reduction if tame and len(reduction.pattern.columns) <= 2 * len(row) else None


class _Search:
    def __init__(self, lp: LinearProgram, kept: Bools) -> None:
        self._lower: list[float] = lp.lower.tolist()
        self._upper: list[float] = lp.upper.tolist()
        self._kept: list[bool] = kept.tolist()
        self._length: list[int] = np.bincount(lp.matrix.columns, minlength=len(kept)).tolist()
        fixed = np.flatnonzero((lp.lower == lp.upper) & np.isfinite(lp.lower) & ~kept).tolist()
        self.solved: dict[int, Terms] = {column: {_ONE: self._lower[column]} for column in fixed}

    def absorb(self, equation: Terms) -> bool:
        """Use an equation, whose terms sum to zero, to remove a column. Says whether it went."""
        terms = self._expand(equation)
        constant = terms.pop(_ONE, 0.0)
        if not terms:
            return constant == 0
        sizes = list(map(abs, terms.values()))
        if len(terms) > _MOST_TERMS or max(sizes) > _MOST_RATIO * min(sizes):
            return False
        for pivot in sorted(terms, key=self._length.__getitem__):
            if not self._kept[pivot] and self._is_implied(pivot, terms, constant):
                own = terms.pop(pivot)
                self.solved[pivot] = {
                    key: -value / own for key, value in {**terms, _ONE: constant}.items()
                }
                return True
        return False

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
            if column in self.solved:
                pending += [
                    (other, value * factor) for other, factor in self.solved[column].items()
                ]
            elif abs(total := expanded.pop(column, 0.0) + value) > _CANCELLED * abs(value):
                expanded[column] = total
        return expanded

    def finish(self) -> dict[int, Terms]:
        """Each removed column in terms of those that remain."""
        for column in reversed(self.solved):
            self.solved[column] = self._expand(self.solved[column])
        return self.solved


def _tabulate(lp: LinearProgram, rows: Ints, solved: dict[int, Terms]) -> Reduction:
    count, matrix = len(lp.cost), lp.matrix
    columns = np.delete(np.arange(count), list(solved))
    lines = [solved.get(column, {column: 1.0}) for column in range(count)]
    origin = np.array([line.pop(_ONE, 0.0) for line in lines])
    expansion = SparseRows(
        offsets(np.array(list(map(len, lines)))),
        columns.searchsorted([column for line in lines for column in line]),
        np.array([value for line in lines for value in line.values()]),
    )
    new_row = np.full(len(lp.row_lower), -1)
    new_row[rows] = np.arange(len(rows))
    entry_row = matrix.row_of_each_value()
    entries = np.flatnonzero(new_row[entry_row] >= 0)
    spread = expansion.take(matrix.columns[entries])
    source = entries[spread.row_of_each_value()]
    places, target = np.unique(
        new_row[entry_row[source]] * len(columns) + spread.columns, return_inverse=True
    )
    starts = offsets(np.bincount(places // len(columns), minlength=len(rows)))
    pattern = SparseRows(starts, places % len(columns), np.zeros(0))
    return Reduction(
        rows, columns, origin, expansion, entry_row, source, spread.values, target, pattern
    )

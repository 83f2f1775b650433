"""Solves a path's bookkeeping equations once, for every path and every start on it.

A *move* is a change to the solution. It leaves each equation's left side as it is, whatever the
right side, so an equation with constant coefficients ties one column's move to the others'. A
column is only ever expressed by columns of its own stage or earlier ones. Fixing the first stages
therefore still means dropping the first columns.
"""

import math
from collections import defaultdict
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Bools, Floats, Ints, offsets

Terms: TypeAlias = dict[int, float]

_MAX_TERMS = 12
_MAX_FILL = 40
_MAX_RATIO = 100.0
"""Between the coefficients of a column and those that replace it."""
_CANCELLED = 1e-13


def implied_free(equations: list[tuple[Terms, float]], lower: Floats, upper: Floats) -> Bools:
    """Columns whose bounds all follow from equations and other bounds. NaN stands for random."""
    bounds = {1: lower.tolist(), -1: upper.tolist()}
    dropped: set[tuple[int, int]] = set()
    relied_on: set[tuple[int, int]] = set()
    free = {1: lower == -np.inf, -1: upper == np.inf}
    for terms, rhs in equations:
        for column, own in terms.items() if len(terms) <= _MAX_TERMS else ():
            for side in (1, -1):
                if free[side][column]:
                    continue
                limit, support = rhs, []
                for other, value in terms.items():
                    if other != column:
                        other_side = -side if value * own > 0 else side
                        limit -= value * bounds[other_side][other]
                        support.append((other, other_side))
                # Two bounds must not each be dropped on the strength of the other.
                if side * limit / own >= side * bounds[side][column] and (
                    (column, side) not in relied_on or dropped.isdisjoint(support)
                ):
                    free[side][column] = True
                    dropped.add((column, side))
                    relied_on.update(support)
    return free[1] & free[-1]


class Elimination:
    """Each column's move in terms of the moves of the columns that remain."""

    def __init__(self, stage: Ints, length: Ints, free: Bools, fixed: Bools) -> None:
        """The arrays give each column's stage and number of nonzeros, and say what bounds it."""
        self._stage: list[int] = stage.tolist()
        self._length: list[int] = length.tolist()
        self._free: list[bool] = free.tolist()
        self._solved: dict[int, Terms] = {column: {} for column in np.flatnonzero(fixed).tolist()}
        self._users: defaultdict[int, set[int]] = defaultdict(set)

    def absorb(self, equation: Terms) -> bool:
        """Make the equation hold for all moves, if that is cheap and safe."""
        terms = self._expand(equation)
        if not terms:
            return True
        pivot = self._pivot(terms) if len(terms) <= _MAX_TERMS else None
        if pivot is None:
            return False
        own = terms.pop(pivot)
        self._solved[pivot] = {column: -value / own for column, value in terms.items()}
        users = self._users.pop(pivot, set())
        for user in users:
            self._solved[user] = self._expand(self._solved[user])
        for column in terms:
            self._users[column] |= {pivot, *users}
            self._length[column] += max(self._length[pivot] - 2, 0)
            # A column that stands for just one other takes over its bounds.
            self._free[column] &= self._free[pivot]
        return True

    def _expand(self, terms: Terms) -> Terms:
        solved = self._solved
        expanded = {column: value for column, value in terms.items() if column not in solved}
        for column, value in terms.items():
            for other, factor in solved[column].items() if column in solved else ():
                total = expanded.pop(other, 0.0) + value * factor
                if abs(total) > _CANCELLED * abs(value * factor):
                    expanded[other] = total
        return expanded

    def _pivot(self, terms: Terms) -> int | None:
        last = max(self._stage[column] for column in terms)
        sizes = [abs(value) for value in terms.values()]
        if max(sizes) > _MAX_RATIO * min(sizes):
            return None
        best, least = None, math.inf if len(terms) <= 2 else _MAX_FILL
        for column in terms:
            fill = (self._length[column] - 1) * (len(terms) - 2)
            usable = self._stage[column] == last and (self._free[column] or len(terms) <= 2)
            if usable and fill <= least:
                best, least = column, fill
        return best

    def mapping(self) -> tuple[Ints, csr_array]:
        """The remaining columns, and the matrix that turns their moves into every column's."""
        count = len(self._stage)
        remaining = np.array([c for c in range(count) if c not in self._solved], dtype=np.int64)
        rows = [self._solved.get(column, {column: 1.0}) for column in range(count)]
        columns = np.searchsorted(remaining, [column for row in rows for column in row])
        values = np.array([value for row in rows for value in row.values()], dtype=float)
        starts = offsets(np.array([len(row) for row in rows], dtype=np.int64))
        return remaining, csr_array((values, columns, starts), shape=(count, len(remaining)))

"""One stage's random values as a function of the draws, compiled to a few array operations."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints, Shape, ranges
from nestedsp.modelling.symbols import Derived, Drawn, Symbols
from nestedsp.modelling.terms import ONE, Terms
from nestedsp.processes.mistakes import Place, call_for_rows


class _Sums:
    """Weighted sums of a table's rows. A matrix product would round by the number of draws."""

    def __init__(self, terms: Terms, size: int, row_of: Callable[[Ints], Ints]) -> None:
        empty = np.setdiff1d(np.arange(size), terms.element)
        element = np.concatenate([terms.element, empty])
        order = np.argsort(element, kind="stable")
        self._rows = row_of(np.concatenate([terms.feature, np.full_like(empty, ONE)])[order])
        self._weights = np.concatenate([terms.coefficient, np.zeros(len(empty))])[order, None]
        self._starts = element[order].searchsorted(np.arange(size)) if len(order) > size else None

    def __call__(self, table: Floats) -> Floats:
        products = table.take(self._rows, axis=0)
        products *= self._weights
        return products if self._starts is None else np.add.reduceat(products, self._starts)


@dataclass(frozen=True, eq=False)
class _Step:
    function: Callable[..., object]
    arguments: list[tuple[_Sums, Shape]]
    shape: Shape
    rows: slice
    place: Place

    def run(self, table: Floats) -> None:
        if isinstance(self.function, np.ufunc) and all(s == self.shape for _, s in self.arguments):
            table[self.rows] = self.function(*[sums(table) for sums, _ in self.arguments])
            return
        count = table.shape[1]
        arguments = [sums(table).T.reshape(count, *shape) for sums, shape in self.arguments]
        table[self.rows] = call_for_rows(
            self.function, arguments, (count, *self.shape), self.place
        ).T


class Formula:
    """Computes an array of random data from `inputs`: places in a path's draws, laid end to end."""

    def __init__(
        self, terms: Terms, size: int, symbols: Symbols, position: Callable[[Drawn], int]
    ) -> None:
        needed = {number: symbols.blocks[number] for number in _needed_blocks(terms, symbols)}
        drawn = {n: position(block) for n, block in needed.items() if isinstance(block, Drawn)}
        derived = {n: block for n, block in needed.items() if isinstance(block, Derived)}
        # The table of features has a row of ones, then the inputs in order, then what is derived.
        blocks = np.array([*sorted(drawn, key=drawn.__getitem__), *derived], dtype=np.int64)
        starts = np.array(symbols.block_start)
        sizes = starts[blocks + 1] - starts[blocks]
        features = np.concatenate([[ONE], ranges(starts[blocks], sizes)])
        order = np.argsort(features)

        def row_of(wanted: Ints) -> Ints:
            return order[features.searchsorted(wanted, sorter=order)]

        self.inputs = ranges(np.array(sorted(drawn.values()), dtype=np.int64), sizes[: len(drawn)])
        self._height = len(features)
        self._result = _Sums(terms, size, row_of)
        self._steps = []
        row = 1 + len(self.inputs)
        for block in derived.values():
            sums = [(_Sums(t, math.prod(shape), row_of), shape) for t, shape in block.arguments]
            rows = slice(row, row + math.prod(block.shape))
            self._steps.append(_Step(block.function, sums, block.shape, rows, block.place))
            row = rows.stop

    def __call__(self, past: Floats, present: Floats) -> Floats:
        """A row a draw. The inputs come in two parts, with a column a draw or one for all."""
        table = np.empty((self._height, present.shape[1]))
        table[0] = 1.0
        table[1 : 1 + len(past)] = past
        table[1 + len(past) : 1 + len(self.inputs)] = present
        # The caller checks the result, and can say which coefficient is not a number.
        with np.errstate(all="ignore"):
            for step in self._steps:
                step.run(table)
            return np.ascontiguousarray(self._result(table).T)


def _needed_blocks(terms: Terms, symbols: Symbols) -> list[int]:
    needed: set[int] = set()
    waiting = symbols.blocks_of(terms)
    while waiting:
        number = waiting.pop()
        needed.add(number)
        block = symbols.blocks[number]
        for argument, _ in block.arguments if isinstance(block, Derived) else ():
            waiting |= symbols.blocks_of(argument) - needed
    return sorted(needed)

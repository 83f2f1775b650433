"""A path's LP in terms of moves away from the solution, which is how regret is found.

The regret is what the best move saves. Not moving is always feasible, even where the solution is
a hair outside its bounds, and fixing the stages before a start only drops columns and rows.
"""

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Bools, Floats, Ints, offsets, ranges
from nestedsp.information.elimination import Elimination, Terms, implied_free
from nestedsp.information.programs import path_data
from nestedsp.information.tail import Moves, Tail
from nestedsp.problem.core import Core, Kind, Sense


class MoveSpace:
    """What the LPs of all paths of one length share. Columns and rows are sorted by stage."""

    def __init__(self, core: Core, stages: int, eliminate: bool) -> None:
        self._data = data = path_data(core, stages)
        self.cells = data.width + data.height + len(data.row) + 1
        stage = np.repeat(np.arange(stages), np.diff(core.column_start[: stages + 1]))
        # With NaN for every random value, whatever is a number is the same on all paths.
        unknown = np.full((1, sum(map(len, core.entries[:stages]))), np.nan)
        cost, coefficients = data.cost(unknown)[0], data.matrix.fill(unknown)[0]
        self.only_bounds_vary = not (np.isnan(cost).any() or np.isnan(coefficients).any())
        lower, upper = (bounds[0] for bounds in data.column_bounds(unknown))
        rows, equations = self._equations(core, stages, unknown) if eliminate else ([], [])
        length = np.bincount(data.column, minlength=data.width)
        free = implied_free(equations, lower, upper)
        elimination = Elimination(stage, length, free, lower == upper)
        kept = np.ones(data.height, dtype=bool)
        for _ in range(2):
            for row, (terms, _rhs) in zip(rows, equations, strict=True):
                kept[row] = kept[row] and not elimination.absorb(terms)
        remaining, mapping = elimination.mapping()
        self.column_start = np.searchsorted(stage[remaining], np.arange(stages + 1))
        self._costs = csr_array(mapping.T)
        self._map_bounds(mapping)
        self._map_rows(mapping, kept, stage[remaining], stages)

    def _equations(
        self, core: Core, stages: int, unknown: Floats
    ) -> tuple[list[int], list[tuple[Terms, float]]]:
        """The rows that are equations with constant coefficients; their terms and right sides."""
        data = self._data
        coefficients = data.matrix.fill(unknown)[0]
        usable = (core.sense[: data.height] == Sense.EQUAL) & np.isnan(core.range[: data.height])
        usable[data.row[np.isnan(coefficients)]] = False
        for entries in core.entries[:stages]:
            usable[entries.row[entries.kind == Kind.RANGE]] = False
        starts = offsets(np.bincount(data.row, minlength=data.height)).tolist()
        terms = list(zip(data.column.tolist(), coefficients.tolist(), strict=True))
        rows, rhs = np.flatnonzero(usable).tolist(), data.row_bounds(unknown)[0][0].tolist()
        return rows, [(dict(terms[starts[row] : starts[row + 1]]), rhs[row]) for row in rows]

    def _map_bounds(self, mapping: csr_array) -> None:
        """A remaining column is bounded by all the columns that are multiples of it."""
        multiples = np.flatnonzero(np.diff(mapping.indptr) == 1)
        places = mapping.indptr[multiples]
        order = np.argsort(mapping.indices[places], kind="stable")
        self._bounding, self._multiple = multiples[order], mapping.data[places][order]
        self._groups = offsets(np.bincount(mapping.indices[places]))[:-1]

    def _map_rows(self, mapping: csr_array, kept: Bools, stage: Ints, stages: int) -> None:
        data, width = self._data, max(len(stage), 1)
        counts = np.diff(mapping.indptr)[data.column] * kept[data.row]
        source = np.repeat(np.arange(len(counts)), counts)
        places = ranges(mapping.indptr[data.column], counts)
        row, column = data.row[source], mapping.indices[places]
        # A row belongs to the stage of its last column, since it binds until that is fixed.
        row_stage = np.full(data.height, -1)
        np.maximum.at(row_stage, row, stage[column])
        self._rows = np.argsort(row_stage, kind="stable")[np.count_nonzero(row_stage < 0) :]
        self.row_start = np.searchsorted(row_stage[self._rows], np.arange(stages + 1))
        rank = np.zeros(data.height, dtype=np.int64)
        rank[self._rows] = np.arange(len(self._rows))
        pattern, target = np.unique(rank[row] * width + column, return_inverse=True)
        self._row, self._column = np.divmod(pattern, width)
        shape = (len(pattern), len(counts))
        self._coefficients = csr_array((mapping.data[places], (target, source)), shape=shape)
        self._sums = csr_array(
            (np.ones(len(counts)), (data.row, np.arange(len(counts)))),
            shape=(data.height, len(counts)),
        )[self._rows]
        self.linking = np.zeros(len(stage), dtype=bool)
        """The columns that are in rows of later stages."""
        self.linking[column[row_stage[row] > stage[column]]] = True

    def moves(self, values: Floats, decisions: Floats) -> Moves:
        """The LPs of paths with these random values, on which the solution decides this."""
        data = self._data
        coefficients = data.matrix.fill(values)
        activity = np.asarray(self._sums @ (coefficients * decisions[:, data.column]).T).T
        row_lower, row_upper = (ends[:, self._rows] for ends in data.row_bounds(values))
        row_lower, row_upper = _room(row_lower, row_upper, activity)
        lower, upper = _room(*data.column_bounds(values), decisions)
        down, up = (
            lower[:, self._bounding] / self._multiple,
            upper[:, self._bounding] / self._multiple,
        )
        return Moves(
            np.ascontiguousarray((self._costs @ data.cost(values).T).T),
            np.maximum.reduceat(np.minimum(down, up), self._groups, axis=1),
            np.minimum.reduceat(np.maximum(down, up), self._groups, axis=1),
            row_lower,
            row_upper,
            np.ascontiguousarray((self._coefficients @ coefficients.T).T),
        )

    def tail(self, start: int) -> Tail:
        """The part of the LPs from this stage on."""
        columns = slice(*self.column_start[[start, -1]].tolist())
        rows = slice(*self.row_start[[start, -1]].tolist())
        places = np.flatnonzero(self._column >= columns.start)
        starts = np.searchsorted(self._row[places], np.arange(rows.start, rows.stop + 1))
        return Tail(columns, rows, places, starts, self._column[places] - columns.start)


def _room(lower: Floats, upper: Floats, at: Floats) -> tuple[Floats, Floats]:
    """How far down and up each value may move."""
    movable = lower < upper
    down = np.where(movable, np.minimum(lower - at, 0.0), 0.0)
    return down, np.where(movable, np.maximum(upper - at, 0.0), 0.0)

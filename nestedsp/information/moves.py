"""A path's LP in terms of moves away from the solution, which is how regret is found.

The regret is what the best move saves. Not moving is always feasible, even where the solution is
a hair outside its bounds, and fixing the stages before a start only drops columns and rows.
"""

import numpy as np
from scipy.sparse import csr_array

from nestedsp.arrays import Bools, Floats, Ints, offsets, ranges
from nestedsp.information.programs import path_data, path_programs
from nestedsp.information.tail import Tail
from nestedsp.lp.presolve import Reduction, reduce_moves
from nestedsp.lp.simplex import Programs
from nestedsp.problem.core import Core, Kind, Sense


class MoveSpace:
    """What the LPs of all paths of one length share. Columns and rows are sorted by stage."""

    def __init__(self, core: Core, stages: int, eliminate: bool) -> None:
        self._data = data = path_data(core, stages)
        self.cells = data.width + data.height + len(data.row) + 1
        stage = np.repeat(np.arange(stages), np.diff(core.column_start[: stages + 1]))
        # With NaN for every random value, whatever is a number is the same on all paths.
        unknown = np.full((1, sum(map(len, core.entries[:stages]))), np.nan)
        lp = path_programs(data, unknown).program(0)
        self.only_bounds_vary = not (np.isnan(lp.cost).any() or np.isnan(lp.matrix.values).any())
        reduction = reduce_moves(lp, _equations(core, stages) & eliminate, stage)
        mapping, stage = (
            reduction.expansion.as_csr(len(reduction.columns)),
            stage[reduction.columns],
        )
        self.column_start = np.searchsorted(stage, np.arange(stages + 1))
        self._costs = csr_array(mapping.T)
        self._map_bounds(mapping)
        self._map_rows(reduction, stage, stages)

    def _map_bounds(self, mapping: csr_array) -> None:
        """A remaining column is bounded by all the columns that are multiples of it."""
        multiples = np.flatnonzero(np.diff(mapping.indptr) == 1)
        places = mapping.indptr[multiples]
        order = np.argsort(mapping.indices[places], kind="stable")
        self._bounding, self._multiple = multiples[order], mapping.data[places][order]
        self._groups = offsets(np.bincount(mapping.indices[places]))[:-1]

    def _map_rows(self, reduction: Reduction, stage: Ints, stages: int) -> None:
        """Sorts the rows by the stage of their last column, since they bind until that is fixed."""
        data, pattern = self._data, reduction.pattern
        row, column = pattern.row_of_each_value(), pattern.columns
        row_stage = np.full(len(reduction.rows), -1)
        np.maximum.at(row_stage, row, stage[column])
        order = np.argsort(row_stage, kind="stable")[np.count_nonzero(row_stage < 0) :]
        self._rows = reduction.rows[order]
        self.row_start = np.searchsorted(row_stage[order], np.arange(stages + 1))
        counts = np.diff(pattern.starts)[order]
        places = ranges(pattern.starts[order], counts)
        self._row, self._column = np.repeat(np.arange(len(order)), counts), column[places]
        self._starts, self._coefficients = offsets(counts), reduction.entries[places]
        each = np.arange(len(data.row))
        sums = csr_array((np.ones(len(each)), (data.row, each)), shape=(data.height, len(each)))
        self._sums = sums[self._rows]
        self.linking = np.zeros(len(stage), dtype=bool)
        """The columns that are in rows of later stages."""
        self.linking[column[row_stage[row] > stage[column]]] = True

    def moves(self, values: Floats, decisions: Floats) -> Programs:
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
        return Programs(
            np.ascontiguousarray((self._costs @ data.cost(values).T).T),
            np.maximum.reduceat(np.minimum(down, up), self._groups, axis=1),
            np.minimum.reduceat(np.maximum(down, up), self._groups, axis=1),
            row_lower,
            row_upper,
            np.ascontiguousarray((self._coefficients @ coefficients.T).T),
            self._starts,
            self._column,
        )

    def tail(self, start: int) -> Tail:
        """The part of the LPs from this stage on."""
        columns = slice(*self.column_start[[start, -1]].tolist())
        rows = slice(*self.row_start[[start, -1]].tolist())
        places = np.flatnonzero(self._column >= columns.start)
        starts = np.searchsorted(self._row[places], np.arange(rows.start, rows.stop + 1))
        return Tail(columns, rows, places, starts, self._column[places] - columns.start)


def _equations(core: Core, stages: int) -> Bools:
    """Which rows of the first stages are equations on every path."""
    rows = slice(core.row_start[stages])
    is_equation = (core.sense[rows] == Sense.EQUAL) & np.isnan(core.range[rows])
    for entries in core.entries[:stages]:
        is_equation[entries.row[entries.kind == Kind.RANGE]] = False
    return is_equation


def _room(lower: Floats, upper: Floats, at: Floats) -> tuple[Floats, Floats]:
    """How far down and up each value may move."""
    movable = lower < upper
    down = np.where(movable, np.minimum(lower - at, 0.0), 0.0)
    return down, np.where(movable, np.maximum(upper - at, 0.0), 0.0)

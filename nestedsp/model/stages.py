"""Each stage's LP data as a minimisation, filled in with random values for many nodes at once."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.model.core import Core, Kind, row_bounds


@dataclass(frozen=True, eq=False)
class Patch:
    """A vector, and the places in it that a node's random values replace."""

    base: Floats
    places: Ints
    sources: Ints

    def fill(self, values: Floats) -> Floats:
        """One vector for each row of `values`. The result may be a read-only view."""
        if not len(self.places):
            return np.broadcast_to(self.base, (len(values), len(self.base)))
        filled = np.tile(self.base, (len(values), 1))
        filled[:, self.places] = values[:, self.sources]
        return filled


class StageData:
    """One stage of a core. Methods take random values, a row a node, and give a row a node."""

    def __init__(self, core: Core, stage: int) -> None:
        columns, rows, entries = core.columns(stage), core.rows(stage), core.entries[stage]
        self.first_column = columns.start
        self.width = columns.stop - columns.start
        self.height = rows.stop - rows.start
        self._sign = -1.0 if core.maximize else 1.0
        self._sense = core.sense[rows]

        def patch(base: Floats, index: Ints, *kinds: Kind) -> Patch:
            sources = np.flatnonzero((entries.kind == kinds[0]) | (entries.kind == kinds[-1]))
            return Patch(base, index[sources], sources)

        column, row = entries.column - columns.start, entries.row - rows.start
        self._cost = patch(core.cost[columns], column, Kind.COST)
        self._lower = patch(core.lower[columns], column, Kind.LOWER, Kind.FIXED)
        self._upper = patch(core.upper[columns], column, Kind.UPPER, Kind.FIXED)
        self._range = patch(core.range[rows], row, Kind.RANGE)
        self.rhs = patch(core.rhs[rows], row, Kind.RHS)
        self._constant = core.constant if stage == 0 else 0.0
        self._constant_sources = np.flatnonzero(entries.kind == Kind.CONSTANT)

        starts = core.matrix.indptr[rows.start : rows.stop + 1]
        stored = slice(starts[0], starts[-1])
        total = max(len(core.cost), 1)
        fixed = np.repeat(np.arange(self.height), np.diff(starts)) * total
        fixed += core.matrix.indices[stored]
        sources = np.flatnonzero(entries.kind == Kind.MATRIX)
        random = row[sources] * total + entries.column[sources]
        nonzero = core.matrix.data[stored] != 0
        places = np.union1d(fixed[nonzero], random)
        base = np.zeros(len(places))
        base[np.searchsorted(places, fixed[nonzero])] = core.matrix.data[stored][nonzero]
        self.matrix = Patch(base, np.searchsorted(places, random), sources)
        # The pattern is sorted by row. Rows count within the stage, columns within the core.
        self.row, self.column = np.divmod(places, total)
        self.column_stage = np.searchsorted(core.column_start, self.column, side="right") - 1
        self.column_offset = self.column - core.column_start[self.column_stage]

    def cost(self, values: Floats) -> Floats:
        return self._sign * self._cost.fill(values)

    def constant(self, values: Floats) -> Floats:
        return self._sign * (self._constant + values[:, self._constant_sources].sum(axis=1))

    def column_bounds(self, values: Floats) -> tuple[Floats, Floats]:
        return self._lower.fill(values), self._upper.fill(values)

    def row_bounds(self, values: Floats) -> tuple[Floats, Floats]:
        return row_bounds(self._sense, self.rhs.fill(values), self._range.fill(values))


def stage_data(core: Core) -> list[StageData]:
    return [StageData(core, stage) for stage in range(core.stages)]

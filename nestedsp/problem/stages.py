"""Each stage's LP data as a minimisation, filled in with random values for many nodes at once."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Core, Kind, Sense, row_bounds


@dataclass(frozen=True, eq=False)
class Patch:
    """A vector, and the places in it that a node's random values replace."""

    base: Floats
    places: Ints
    sources: Ints

    def fill(self, values: Floats) -> Floats:
        """One vector for each row of `values`."""
        filled = self.base[None].repeat(len(values), axis=0)
        if len(self.places):
            filled[:, self.places] = values.take(self.sources, axis=1)
        return filled


class StageData:
    """One stage of a core. Methods take random values, a row a node, and give a row a node."""

    def __init__(self, core: Core, stage: int) -> None:
        columns, rows, entries = core.columns(stage), core.rows(stage), core.entries[stage]
        self.first_column = columns.start
        self.width = columns.stop - columns.start
        self.height = rows.stop - rows.start
        self.sign = -1.0 if core.maximize else 1.0
        self.integer = np.zeros(self.width, bool) if core.integer is None else core.integer[columns]
        self._sense = core.sense[rows]

        def patch(base: Floats, index: Ints, *kinds: Kind) -> Patch:
            sources = np.flatnonzero((entries.kind == kinds[0]) | (entries.kind == kinds[-1]))
            return Patch(base, index[sources], sources)

        column, row = entries.column - columns.start, entries.row - rows.start
        self._cost = patch(core.cost[columns], column, Kind.COST)
        self._lower = patch(core.lower[columns], column, Kind.LOWER, Kind.FIXED)
        self._upper = patch(core.upper[columns], column, Kind.UPPER, Kind.FIXED)
        self._range = patch(core.range[rows], row, Kind.RANGE)
        self._rhs = patch(core.rhs[rows], row, Kind.RHS)
        self.random_ranges = self._range.places
        self._plain_rows = not len(self._range.places) and np.isnan(self._range.base).all()
        self._no_lower, self._no_upper = self._sense == Sense.LESS, self._sense == Sense.GREATER
        self.entry_kind = entries.kind
        self._entry_row, self._entry_column = np.maximum(row, -1), entries.column
        self._entry_stage = core.column_start.searchsorted(entries.column, side="right") - 1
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

    def entry_places(self) -> tuple[Ints, Ints, Ints]:
        """Each random entry's row within the stage, its column, and that column's stage; or -1."""
        return self._entry_row, self._entry_column, self._entry_stage

    def cost(self, values: Floats) -> Floats:
        return self.sign * self._cost.fill(values)

    def constant(self, values: Floats) -> Floats:
        return self.sign * (self._constant + values[:, self._constant_sources].sum(axis=1))

    def expected_constant(self, values: Floats, weight: Floats) -> float:
        has_one = self._constant or len(self._constant_sources)
        return float(self.constant(values) @ weight) if has_one else 0.0

    def column_bounds(self, values: Floats) -> tuple[Floats, Floats]:
        return self._lower.fill(values), self._upper.fill(values)

    def row_bounds(self, values: Floats) -> tuple[Floats, Floats]:
        rhs = self._rhs.fill(values)
        if self._plain_rows:
            return np.where(self._no_lower, -np.inf, rhs), np.where(self._no_upper, np.inf, rhs)
        return row_bounds(self._sense, rhs, self._range.fill(values))


def stage_data(core: Core) -> list[StageData]:
    return [StageData(core, stage) for stage in range(core.stages)]

"""LPs that have one pattern of nonzeros, and may differ in any number."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.lp.contract import Basis, LinearProgram, SparseRows
from nestedsp.lp.simplex.batch import Bases, Jobs, Solutions, Target, Varying
from nestedsp.lp.simplex.solver import Simplex

_TARGETS = (
    *(Target.COST, Target.LOWER, Target.UPPER),
    *(Target.ROW_LOWER, Target.ROW_UPPER, Target.COEFFICIENT),
)


@dataclass(frozen=True, eq=False)
class Programs:
    """A row an LP. `starts` and `columns` are the pattern, as in `SparseRows`."""

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    coefficients: Floats
    starts: Ints
    columns: Ints

    @property
    def tables(self) -> tuple[Floats, ...]:
        return self.cost, self.lower, self.upper, self.row_lower, self.row_upper, self.coefficients

    def program(self, index: int) -> LinearProgram:
        cost, lower, upper, row_lower, row_upper, values = (table[index] for table in self.tables)
        matrix = SparseRows(self.starts, self.columns, values)
        return LinearProgram(cost, lower, upper, row_lower, row_upper, matrix)


def differences(tables: dict[Target, Floats]) -> tuple[Varying, Floats]:
    """Where the LPs that are these tables' rows differ, and each one's outcome."""
    places = [np.flatnonzero((table != table[0]).any(axis=0)) for table in tables.values()]
    varying = Varying(np.repeat(list(tables), list(map(len, places))), np.concatenate(places))
    pairs = zip(tables.values(), places, strict=True)
    return varying, np.hstack([table.take(own, axis=1) for table, own in pairs])


def solve_alike(programs: Programs, bases: Basis | None = None) -> Solutions:
    """Each LP starts where the last one ended, or from its row of `bases`: see `Bases.status`."""
    count = len(programs.cost)
    varying, outcomes = differences(dict(zip(_TARGETS, programs.tables, strict=True)))
    saved = None if bases is None else Bases(bases, np.zeros((count, 0), dtype=np.int64))
    each = np.arange(count)
    jobs = Jobs(np.zeros((1, 0)), np.zeros_like(each), outcomes, each, bases=saved)
    return Simplex(programs.program(0), varying=varying).solve(jobs, decisions=True)

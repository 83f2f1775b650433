"""The LPs along paths, built for many paths at once."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, offsets
from nestedsp.lp.contract import LinearProgram, SparseRows
from nestedsp.problem.core import Core, Entries
from nestedsp.problem.stages import StageData


def path_data(core: Core, stages: int) -> StageData:
    """The first stages as if they were one, whose random values are theirs end to end."""
    entries = core.entries[:stages]
    joined = Entries(
        np.concatenate([stage.kind for stage in entries]),
        np.concatenate([stage.row for stage in entries]),
        np.concatenate([stage.column for stage in entries]),
    )
    ends = [0, stages]
    flat = replace(
        core,
        column_start=core.column_start[ends],
        row_start=core.row_start[ends],
        entries=(joined,),
    )
    return StageData(flat, 0)


class PathPrograms:
    """The whole LP of each of some paths of one length."""

    def __init__(self, data: StageData, values: Floats) -> None:
        self.cost = data.cost(values)
        self.lower, self.upper = data.column_bounds(values)
        self.row_lower, self.row_upper = data.row_bounds(values)
        self.coefficients = data.matrix.fill(values)
        self._starts = offsets(np.bincount(data.row, minlength=data.height))
        self._columns = data.column

    def program(self, path: int) -> LinearProgram:
        return LinearProgram(
            self.cost[path],
            self.lower[path],
            self.upper[path],
            self.row_lower[path],
            self.row_upper[path],
            SparseRows(self._starts, self._columns, self.coefficients[path]),
        )

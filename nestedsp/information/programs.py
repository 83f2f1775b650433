"""The LPs along paths, built for many paths at once."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, offsets
from nestedsp.lp.simplex import Programs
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


def path_programs(data: StageData, values: Floats) -> Programs:
    """The whole LP of each of some paths of one length."""
    return Programs(
        data.cost(values),
        *data.column_bounds(values),
        *data.row_bounds(values),
        data.matrix.fill(values),
        offsets(np.bincount(data.row, minlength=data.height)),
        data.column,
    )

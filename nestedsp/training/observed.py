"""What a user sees of a stage's data, and gives to a policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.core import Kind
from nestedsp.problem.problem import Problem

_NAMES = {
    Kind.RHS: "{row}",
    Kind.RANGE: "{row} range",
    Kind.COST: "{column} cost",
    Kind.MATRIX: "{column} {row}",
    Kind.LOWER: "{column} lower",
    Kind.UPPER: "{column} upper",
    Kind.FIXED: "{column} fixed",
    Kind.CONSTANT: "constant",
}


@dataclass(frozen=True, eq=False)
class Observed:
    names: tuple[str, ...]
    places: Ints | None
    """In the process's draw. None where it names no data, so that the LP's own values serve."""

    def of(self, draws: Floats, values: Floats) -> Floats:
        return values if self.places is None else draws[:, self.places]


def observed_data(problem: Problem, stage: int) -> Observed:
    """Stage 0 is not random, so it has none."""
    core, entries = problem.core, problem.core.entries[stage]
    if not stage:
        return Observed((), np.zeros(0, dtype=np.int64))
    process: Any = problem.process
    if hasattr(process, "data_places"):
        places, every = process.data_places(stage), process.draw_names(stage)
        return Observed(tuple(every[place] for place in places), np.array(places, dtype=np.int64))
    rows, columns = (*core.row_names, ""), (*core.column_names, "")
    names = (
        _NAMES[Kind(kind)].format(row=rows[row], column=columns[column])
        for kind, row, column in zip(entries.kind, entries.row, entries.column, strict=True)
    )
    return Observed(tuple(names), None)

"""What a user sees of a stage's data, and gives to a policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nestedsp.arrays import Floats, Ints
from nestedsp.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Observed:
    names: tuple[str, ...]
    places: Ints | None
    """In the process's draw. None where it names no data, so that the LP's own values serve."""

    def of(self, draws: Floats, values: Floats) -> Floats:
        return values if self.places is None else draws[:, self.places]


def observed_data(problem: Problem) -> list[Observed]:
    """The data that a user sees at each stage. Stage 0 is not random, so it has none."""
    later = (_of_stage(problem, stage) for stage in range(1, problem.core.stages))
    return [Observed((), np.zeros(0, dtype=np.int64)), *later]


def _of_stage(problem: Problem, stage: int) -> Observed:
    process: Any = problem.process
    if hasattr(process, "data_places"):
        places, every = process.data_places(stage), process.draw_names(stage)
        return Observed(tuple(every[place] for place in places), np.array(places, dtype=np.int64))
    return Observed(problem.core.entry_names(stage), None)

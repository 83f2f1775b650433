"""The bounds after each iteration."""

import time

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.bounds import Bounds
from nestedsp.events import BendersIteration
from nestedsp.results.summary import relative_gap


class History:
    """Values are in the user's own sense and units. An iteration is one solve of the root."""

    def __init__(self) -> None:
        self._rows: list[list[float]] = []
        self._start = time.perf_counter()

    def __len__(self) -> int:
        return len(self._rows)

    def has_reached(self, iterations: int | None) -> bool:
        return iterations is not None and len(self) >= iterations

    def record(self, bounds: Bounds, cuts: int, new_iteration: bool) -> BendersIteration:
        """Adds a row, or else brings the last one up to date."""
        if not new_iteration:
            del self._rows[-1:]
        iteration, seconds = len(self) + 1, time.perf_counter() - self._start
        lower, upper = bounds.for_user()
        self._rows.append([iteration, lower, upper, cuts, seconds])
        return BendersIteration(iteration, lower, upper, bounds.gap, cuts, seconds)

    def table(self) -> Floats:
        """A row an iteration: its number, the lower and upper bound, cuts and seconds."""
        return np.array(self._rows, dtype=float).reshape(-1, 5)

    def snapshot(self) -> State:
        return {"history": self.table()}

    def restore(self, state: State) -> None:
        self._rows = state["history"].tolist()
        self._start = time.perf_counter() - (self._rows[-1][-1] if self._rows else 0.0)


def iterations_of(history: Floats) -> tuple[BendersIteration, ...]:
    """The events for rows of iteration, lower bound, upper bound, cuts and seconds."""
    return tuple(
        BendersIteration(int(number), lower, upper, relative_gap(lower, upper), int(cuts), seconds)
        for number, lower, upper, cuts, seconds in history.tolist()
    )

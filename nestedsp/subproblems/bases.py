"""The coordinator's copy of a level's bases."""

import numpy as np

from nestedsp.arrays import Ints, State, offsets
from nestedsp.subproblems.worker.cut_lp import SavedBasis


class Bases:
    """The last basis of each outcome that the LP solver has seen."""

    def __init__(self, outcomes: int) -> None:
        self.by_outcome: dict[int, SavedBasis] = {}
        self._known = np.zeros(outcomes, dtype=bool)

    def update(self, news: dict[int, SavedBasis]) -> None:
        self.by_outcome.update(news)
        self._known[list(news)] = True

    def for_outcomes(self, outcomes: Ints) -> dict[int, SavedBasis]:
        """The bases of these outcomes, and under -1 a sibling's for those that have none."""
        known = set(outcomes[self._known[outcomes]].tolist())
        found = {outcome: self.by_outcome[outcome] for outcome in known}
        if self.by_outcome and outcomes[0] not in found:
            sibling = next(iter(found.values() or self.by_outcome.values()))
            found[-1] = sibling.without_cuts()
        return found

    def snapshot(self) -> State:
        saved = self.by_outcome.values()
        return {
            "kind": np.array(list(self.by_outcome), dtype=np.int64),
            "status_start": offsets(np.array([len(basis.status) for basis in saved], dtype=int)),
            "status": np.concatenate(
                [np.zeros(0, np.int8), *(np.asarray(basis.status) for basis in saved)]
            ),
            "tight_start": offsets(np.array([len(basis.tight) for basis in saved], dtype=int)),
            "tight": np.concatenate([np.zeros(0, np.int64), *(basis.tight for basis in saved)]),
        }

    def restore(self, state: State) -> None:
        statuses = np.split(state["status"], state["status_start"][1:-1])
        tights = np.split(state["tight"], state["tight_start"][1:-1])
        saved = map(SavedBasis, statuses, tights)
        self.update(dict(zip(state["kind"].tolist(), saved, strict=False)))

"""Branch and bound over the root's states, in one tree that lasts as long as the run.

Cuts only ever raise a leaf's bound, so the search goes on where it left off.
"""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from nestedsp.arrays import Bools, Floats
from nestedsp.benders.passes import Passes
from nestedsp.lp.mip import WHOLE, rounded
from nestedsp.lp.reliable import HAIR
from nestedsp.subproblems.batch import Answers, Status

_FIRST_LPS, _LPS_A_CALL, _LPS_A_CUT = 500, 100, 2
"""The search's allowance. With no presolve it suits few integers only. But it needs only the cuts
that bind, where a MIP solver must carry them all."""


class TooHardError(Exception):
    """The root is better left to a MIP solver."""


class Search:
    """`integer` marks the root's columns, and `states` those of its state. It is only a cache."""

    def __init__(self, passes: Passes, integer: Bools, states: Bools) -> None:
        self._passes, self._integer, self._states = passes, integer, states
        self._allowance, self._order = _FIRST_LPS, itertools.count(0, -1)
        free = np.full(passes.trials(0).results.exit_state.shape, np.inf)
        self._leaves = [(-np.inf, next(self._order), -free, free)]
        """A heap of bounds with their boxes. Of equals the newest comes first."""

    def best(self, check: Callable[[], None]) -> Answers | None:
        """The root's optimum in whole numbers under the present cuts; None if there is none."""
        leaves, passes = self._leaves, self._passes
        self._allowance += _LPS_A_CALL + _LPS_A_CUT * len(passes.stores[0])
        while leaves:
            check()
            self._allowance -= 1
            bound, _, low, high = leaves[0]
            found = passes.dispatcher.solve_root(passes.trials(0), (low, high))
            if self._allowance < 0 or found.status[0] == Status.UNBOUNDED:
                raise TooHardError
            assert found.exit_state is not None
            assert found.primal is not None
            state = np.clip(found.exit_state, low, high)
            heapq.heappop(leaves)
            # A box beyond a column's own bounds is moved inside them.
            if found.faults or np.abs(state - found.exit_state).max(initial=0.0) > 10 * HAIR:
                continue
            value = max(bound, float(found.linear[0, 0]))
            distance = np.abs(state - rounded(state, self._states))
            if leaves and value > leaves[0][0] + WHOLE * abs(value):
                self._keep(value, low, high)
            elif distance.max(initial=0.0) > WHOLE:
                self._branch(value, low, high, state, int(distance.argmax()))
            else:
                self._keep(value, low, high)
                found.linear[0, 0], found.status[0] = leaves[0][0], Status.OPTIMAL
                found.primal = rounded(found.primal, self._integer)
                found.exit_state = rounded(state, self._states)
                return found
        return None

    def _branch(self, bound: float, low: Floats, high: Floats, state: Floats, place: int) -> None:
        below, above = high.copy(), low.copy()
        below.flat[place], above.flat[place] = (
            np.floor(state.flat[place]),
            np.ceil(state.flat[place]),
        )
        self._keep(bound, low, below)
        self._keep(bound, above, high)

    def _keep(self, bound: float, low: Floats, high: Floats) -> None:
        heapq.heappush(self._leaves, (bound, next(self._order), low, high))

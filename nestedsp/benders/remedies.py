"""What the loop tries when a whole pass brings no cut, though the gap is still open."""

from collections.abc import Callable
from typing import Protocol

from nestedsp.arrays import State
from nestedsp.benders.bounds import Bounds
from nestedsp.benders.passes import TIGHT_TOLERANCE
from nestedsp.benders.root import Root
from nestedsp.benders.verdict import UnboundedError, Verdict, VerdictError
from nestedsp.problem.core import Core
from nestedsp.problem.derived import recession, without_costs
from nestedsp.problem.tree import Tree
from nestedsp.results.summary import STALLED
from nestedsp.subproblems.worker.backend_run import MAX_REACH

_RAY_LENGTH = 1e4
"""Long enough that a ray's gain stands clear of the LP solver's tolerance."""


class Finished(Protocol):
    """A loop that has ended."""

    bounds: Bounds
    verdict: Verdict | None


class Remedies:
    """Tries in turn wider boxes for unbounded LPs, no regulariser, and a tighter LP tolerance."""

    def __init__(self, root: Root, solve_aside: Callable[[Core, Tree], Finished]) -> None:
        self._root, self._solve_aside = root, solve_aside
        self._setup, self._passes = root.setup, root.passes
        self._known_bounded = False

    def apply_if_stuck(self) -> None:
        """Applies the next remedy if one is needed. Raises `VerdictError` if none is left."""
        if not self._root.is_stuck():
            return
        dispatcher = self._passes.dispatcher
        if (level := self._passes.deepest_boxed()) is not None:
            self._widen_box(level)
        elif not self._root.drop_regulariser():
            if dispatcher.tolerance <= TIGHT_TOLERANCE:
                raise VerdictError("stalled", STALLED)
            dispatcher.tolerance = TIGHT_TOLERANCE
        self._passes.forget_results()

    def _widen_box(self, level: int) -> None:
        if not self._known_bounded and self._has_improving_ray():
            raise UnboundedError
        self._known_bounded = True
        reach = self._passes.dispatcher.reach
        if reach[level] >= MAX_REACH:
            cause = "no lower bound could be proved: the problem is probably unbounded"
            raise VerdictError("stalled", cause)
        reach[level] *= 100

    def _has_improving_ray(self) -> bool:
        scaled = self._setup.scaled
        cone = self._solve_aside(*recession(scaled.core, scaled.tree, _RAY_LENGTH))
        return cone.bounds.upper * cone.bounds.unit < -1e-7 * _RAY_LENGTH

    def unbounded_or_infeasible(self, known_feasible: bool) -> Verdict:
        """The verdict on a problem that has an improving ray."""
        if not known_feasible:
            search = self._solve_aside(*without_costs(self._setup.core, self._setup.tree))
            if search.bounds.best is None:
                return search.verdict or Verdict("stalled", None)
        return Verdict("unbounded", "the objective can be improved without end")

    def snapshot(self) -> State:
        return {"known_bounded": self._known_bounded}

    def restore(self, state: State) -> None:
        self._known_bounded = state["known_bounded"]

"""Nested Benders with an integer root: first the relaxation's cuts, then whole decisions."""

from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import State
from nestedsp.benders.bounds import Bounds
from nestedsp.benders.loop import Loop
from nestedsp.benders.passes import Passes
from nestedsp.benders.root import Root
from nestedsp.benders.setup import Setup
from nestedsp.benders.verdict import VerdictError
from nestedsp.context import Context
from nestedsp.integers.passes import EXACT, RELAXED, ROUGH, IntegerPasses
from nestedsp.integers.search import Search, TooHardError
from nestedsp.integers.structure import last_integer_stage
from nestedsp.problem.assemble import by_node
from nestedsp.subproblems.batch import Answers, Status
from nestedsp.subproblems.trials import Solved, Trials, expected_cost

ONLY_FRACTIONS = "no decisions meet all constraints with whole values in the integer columns"

_RELAXED_GAP = 1e-3
"""The relaxation's cuts matter only as a start, so it is solved no further than this."""
_ROOT_GAP_SHARE = 0.25
"""Of the open gap, for the root's MIP. Any less than 1 converges."""
_FIRST_ROOT_GAP = 0.01
_FIRST_ROUGH = 64
"""By this iteration, the passes of LPs have cost about as much as one of MIPs. So one is made
there, and whenever the run has grown fourfold."""


@dataclass
class IntegerBounds(Bounds):
    """Only a pass with all integers in force gives a solution."""

    whole_root: bool = False
    whole_below: bool = True
    relaxed: float = np.inf
    """The least cost of any pass."""
    promising: tuple[float, Trials] | None = None
    """The best whole root whose recourse has only been relaxed, with that pass's cost."""

    def offer(self, forward_pass: list[Trials]) -> float:
        cost = expected_cost(forward_pass)
        self.relaxed = min(self.relaxed, cost)
        if self.whole_root and self.whole_below:
            return super().offer(forward_pass)
        if self.whole_root and (self.promising is None or cost < self.promising[0]):
            self.promising = cost, forward_pass[0]
        return cost

    def snapshot(self) -> State:
        return super().snapshot() | {"whole_root": self.whole_root, "relaxed": self.relaxed}


class IntegerRoot(Root):
    """Chooses the root's decisions, and with them how the pass is to treat integers."""

    context: Context

    def __init__(self, setup: Setup, passes: Passes, bounds: IntegerBounds) -> None:
        super().__init__(setup, passes)
        self._bounds, self._relaxing = bounds, True
        self._tried: set[bytes] = set()
        """The states that have had a relaxed pass."""
        self._before: tuple[object, ...] = ()
        core, level = setup.core, passes.levels[0]
        assert core.integer is not None
        own = np.flatnonzero(core.integer[: core.column_start[setup.scheme[0]]])
        self._search: Search | None = None
        if np.isin(own, level.next_state).all() and len(level.exit_node) == 1:
            integer = by_node(core, setup.tree, core.integer, setup.scheme[0])
            self._search = Search(passes, integer, np.isin(level.next_state, own))

    def solve(self, iteration: int, slack: float) -> float:
        bounds, passes = self._bounds, self.passes
        bounded, near = bounds.lower > -np.inf, _RELAXED_GAP * abs(bounds.lower)
        if bounded and (super().is_stuck() or bounds.relaxed - bounds.lower <= near):
            self._relaxing = False
        if not self._relaxing:
            self.drop_regulariser()
        # A limit may come at any time, so a solution is sought whenever the run doubles in length.
        last = iteration + 1 == self.setup.settings.max_iterations
        due = (last or iteration.bit_count() == 1) and (bounded or self._finds_bound())
        progress = self._progress()
        if self._relaxing and not (due and (last or bounds.best is None or iteration > 8)):
            bounds.whole_root, value = False, super().solve(iteration, slack)
        else:
            found, top = self._solve_whole(slack), passes.trials(0)
            bounds.whole_root, value = True, float(found.linear[0, 0])
            self.regulariser.expect(value)
            passes.by_level[0] = replace(top, solved=Solved.of(found, len(passes.stores[0])))
        if isinstance(passes, IntegerPasses):
            can_afford = iteration >= _FIRST_ROUGH and iteration.bit_length() % 2 == 1
            passes.set_mode(self._mode(due and (last or bounds.best is None or can_afford)))
            bounds.whole_below, passes.cutoff = passes.mode != RELAXED, bounds.upper
        self._before = progress
        return value

    def _finds_bound(self) -> bool:
        """Whether the cuts bound the root, which a regulariser may have kept from showing."""
        found = self.passes.dispatcher.solve_root(self.passes.trials(0))
        if found.status[0] == Status.OPTIMAL:
            self._bounds.raise_lower(float(found.linear[0, 0]))
        return self._bounds.lower > -np.inf

    def _solve_whole(self, slack: float) -> Answers:
        bounds, passes = self._bounds, self.passes
        try:
            found = None if self._search is None else self._search.best(self.context.check)
        except TooHardError:
            self._search = None
        if self._search is None:
            gap = _ROOT_GAP_SHARE * max(slack, bounds.upper - bounds.lower)
            with passes.dispatcher.integers_in_force(min(gap, _FIRST_ROOT_GAP * abs(bounds.lower))):
                found = passes.dispatcher.solve_root(passes.trials(0), check=self.context.check)
        if found is None or found.faults:
            if bounds.best is not None:
                raise VerdictError("stalled", "the root is found infeasible, though it is not")
            raise VerdictError("infeasible", ONLY_FRACTIONS)
        return found

    def _mode(self, wants_solution: bool) -> str:
        """MIPs are solved at a state only if the root comes back to it despite its relaxed cuts."""
        bounds = self._bounds
        if not bounds.whole_root:
            return RELAXED
        state = self.passes.trials(0).results.exit_state.tobytes()
        if state in self._tried:
            return ROUGH if bounds.best is None else EXACT
        if wants_solution and (bounds.promising or bounds.best is None):
            if bounds.promising:
                self.passes.by_level[0] = bounds.promising[1]
            return ROUGH
        self._tried.add(state)
        return RELAXED

    def _progress(self) -> tuple[object, ...]:
        bounds = self._bounds
        mode = getattr(self.passes, "mode", None)
        return bounds.lower, bounds.upper, bounds.whole_root, len(self._tried), mode

    def is_stuck(self) -> bool:
        if self._bounds.lower == -np.inf:
            return super().is_stuck()
        return super().is_stuck() and not self._relaxing and self._before == self._progress()

    def snapshot(self) -> State:
        return super().snapshot() | {"relaxing": self._relaxing}

    def restore(self, state: State) -> None:
        super().restore(state)
        bounds, self._relaxing = self._bounds, state["relaxing"]
        bounds.whole_root, bounds.relaxed = state["whole_root"], state["relaxed"]
        bounds.whole_below = state.get("mode") != RELAXED


class IntegerLoop(Loop):
    """The settings' `aggregate` must come from `integer_scheme`."""

    root: IntegerRoot

    def _parts(self) -> tuple[Passes, Bounds, Root]:
        setup = self.setup
        if setup.core.integer is None:
            return super()._parts()
        has_recourse = last_integer_stage(setup.core) >= setup.scheme[0]
        passes = setup.passes(IntegerPasses) if has_recourse else setup.passes()
        bounds = IntegerBounds(setup.scaled.objective, setup.core.maximize)
        return passes, bounds, IntegerRoot(setup, passes, bounds)

    def _step(self, tolerance: float) -> None:
        self.root.context = self.context
        super()._step(tolerance)

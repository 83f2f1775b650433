"""Solves the root: its next decisions, and the lower bound."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, State
from nestedsp.benders.contract import Direction
from nestedsp.benders.mean_start import mean_state
from nestedsp.benders.passes import Passes
from nestedsp.benders.recovery.diagnosis import explain_infeasible
from nestedsp.benders.setup import Setup
from nestedsp.benders.trust_region import MOST_EXITS, Regulariser, TrustRegion
from nestedsp.benders.verdict import UnboundedError, VerdictError
from nestedsp.benders.warm_cuts import add_warm_cuts
from nestedsp.subproblems.batch import Answers, Status
from nestedsp.subproblems.trials import Solved

_BOUND_EVERY = 4
"""While a regulariser binds, the lower bound takes an LP of its own, so it is found less often."""
_WARM_AT = 10
"""Warm cuts cost several passes, which a run that ends sooner is spared."""


class Root:
    def __init__(self, setup: Setup, passes: Passes) -> None:
        self.setup, self.passes = setup, passes
        self.guess: Floats | None = None
        """First-stage decisions to try first, in the user's units."""
        # With deeper levels, what decisions cost is only ever an estimate.
        suits = len(setup.scheme) == 2 and len(passes.levels[0].exit_node) <= MOST_EXITS
        wanted = suits and setup.problem.uses("trust-region")
        self.regulariser = TrustRegion() if wanted else Regulariser()

    def solve(self, iteration: int, slack: float) -> float:
        """Puts the next decisions into the pass, and returns a lower bound or -inf.

        `slack` is the gap at which the run may stop.
        """
        passes, top = self.passes, self.passes.trials(0)
        if iteration == _WARM_AT and self.setup.problem.uses("warm-cuts"):
            add_warm_cuts(passes)
        trial = bounding = self._steered(slack) if iteration else self._first()
        if trial is None or (trial.status[0] == Status.NO_BOUND and iteration % _BOUND_EVERY == 2):
            bounding = passes.dispatcher.solve_root(top)
        assert bounding is not None
        if trial is None or bounding.status[0] > Status.BOXED:
            trial = bounding
        self.regulariser.expect(float(trial.linear[0, 0]))
        passes.by_level[0] = replace(top, solved=Solved.of(trial, len(passes.stores[0])))
        if trial.status[0] == Status.UNBOUNDED:
            raise UnboundedError
        if trial.faults:
            blame = passes.blame[0](trial.faults[0], 0)
            cause = explain_infeasible(self.setup.core, self.setup.tree, blame)
            raise VerdictError("infeasible", cause)
        return float(bounding.linear[0, 0]) if bounding.status[0] == Status.OPTIMAL else -np.inf

    def _first(self) -> Answers | None:
        setup, columns = self.setup, self.passes.levels[0].handed_down
        state = None
        if len(setup.scheme) == 1:
            return None
        if self.guess is not None and setup.scheme[0] == 1:
            state = self.guess[columns] / setup.scaled.column[columns]
        elif setup.problem.uses("mean-start"):
            state = mean_state(setup.problem, setup.scaled.tree, self.passes.dispatcher.work)
        shape = len(self.passes.levels[0].exit_node), len(columns)
        return None if state is None else self._within(np.broadcast_to(state, shape), 0.0)

    def _steered(self, slack: float) -> Answers | None:
        passes, top = self.passes, self.passes.trials(0)
        groups = min(passes.stores[0].groups[top.subproblems.exit_node].tolist(), default=0)
        last = top.results.exit_state[:, : len(passes.levels[0].handed_down)]
        reach = passes.dispatcher.reach[0]
        return self.regulariser.propose(last, self._within, slack, reach, groups)

    def _within(self, centre: Floats, radius: Floats | float) -> Answers | None:
        # A risk measure's threshold stays free.
        others = len(self.passes.levels[0].next_state) - centre.shape[1]
        free = np.full((len(centre), others), np.inf)
        box = np.hstack([centre - radius, -free]), np.hstack([centre + radius, free])
        trial = self.passes.dispatcher.solve_root(self.passes.trials(0), box)
        return trial if trial.status[0] <= Status.NO_BOUND else None

    def is_stuck(self) -> bool:
        """Whether solving again would give the same decisions."""
        passes, last = self.passes, self.passes.trials(0).results
        if len(passes.levels) == 1:
            return bool(last.status[0] != Status.UNSOLVED)
        if passes.arrived is Direction.FORWARD or last.cuts_seen[0] < len(passes.stores[0]):
            return False
        return not (last.status[0] == Status.NO_BOUND and self.regulariser.has_improved)

    def drop_regulariser(self) -> bool:
        """Returns whether there was one."""
        had_one, self.regulariser = type(self.regulariser) is not Regulariser, Regulariser()
        return had_one

    def snapshot(self) -> State:
        return {"guess": self.guess, "trust_region": self.regulariser.snapshot()}

    def restore(self, state: State) -> None:
        self.guess, region = state["guess"], state["trust_region"]
        self.regulariser = Regulariser() if region is None else TrustRegion(**region)

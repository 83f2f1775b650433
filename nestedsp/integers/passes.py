"""Passes that can put the integers below the root in force: the integer L-shaped method."""

import math
from dataclasses import replace

import numpy as np

from nestedsp.arrays import Ints, State
from nestedsp.benders.passes import Passes
from nestedsp.context import Context
from nestedsp.lp.mip import ANY_GAP
from nestedsp.subproblems.batch import Status
from nestedsp.subproblems.cutting.separation import Proposal
from nestedsp.subproblems.trials import Solved, Trials, expected_cost

RELAXED, ROUGH, EXACT = "relaxed", "rough", "exact"
"""How a pass treats integers. A rough one is after a solution, and leaves its MIPs a wide gap.
Until there is one, any will do."""

_ROUGH_GAP = 0.01
_GAP_SHARE = 0.25
"""Of the gap that is allowed, for the MIPs of all levels together."""
_ROUNDS = 8
"""A level's MIPs are solved in as many rounds, after each of which the pass may be given up."""


class IntegerPasses(Passes):
    """With integers in force, the last level's results are kept too: they are dear to find."""

    mode = RELAXED
    cutoff = math.inf
    """A pass is given up once it is sure to cost this much."""
    _known: Trials | None = None
    """The last level, as the latest pass of the other kind left it."""

    def set_mode(self, mode: str) -> None:
        if (mode == RELAXED) != (self.mode == RELAXED):
            known, left = self._known, self.by_level[-1]
            self.forget_results()
            self.by_level[-1], self._known = known, left
        self.mode = mode

    def forget_results(self) -> None:
        super().forget_results()
        self._known = None

    @property
    def at_bottom(self) -> bool:
        return self.level == len(self.levels) - 1

    @property
    def is_complete(self) -> bool:
        if self.mode == RELAXED or not self.at_bottom:
            return super().is_complete
        results = self.trials(self.level).results
        return results.feasible and bool(np.isfinite(results.cost).all())

    def holds(self, context: Context, level: int, trials: Trials) -> bool:
        return self.mode != RELAXED or super().holds(context, level, trials)

    def solve_level(self, context: Context, slack: float) -> None:
        if self.mode != RELAXED and not self.at_bottom:
            with self.dispatcher.integers_in_force(self._gap(slack)):
                super().solve_level(context, slack)
        else:
            super().solve_level(context, slack)

    def evaluate(self, context: Context, slack: float) -> Proposal | None:
        """Solves the relaxations, then MIPs for as long as the pass may yet be the best."""
        if self.mode == RELAXED:
            return super().evaluate(context, slack)
        new = self.trials(self.level).results.status != Status.OPTIMAL
        proposal = self._solve_inner(context, slack)
        results = self.trials(self.level).results
        results.cost[new] = np.inf
        if not results.feasible:
            return proposal
        gap = self._gap(slack)
        if self.mode == ROUGH:
            rough = _ROUGH_GAP * float(np.abs(results.linear[:, 0]).mean())
            gap = max(gap, rough) if self.cutoff < math.inf else ANY_GAP
        order = self.trials(self.level).subproblems.by_template
        order = order[(results.cost - results.linear[:, 0] > gap)[order]]
        rounds = min(_ROUNDS, math.ceil(len(order) / (4 * context.executor.workers)))
        with self.dispatcher.integers_in_force(gap):
            for turn in range(rounds):
                if self._least_cost() >= self.cutoff or not self._decide(
                    context, order[turn::rounds]
                ):
                    break
                context.safe_point()
            return self._solve_inner(context, slack)

    def _gap(self, slack: float) -> float:
        return _GAP_SHARE * slack / len(self.levels)

    def _least_cost(self) -> float:
        *above, last = self.forward_pass()
        return expected_cost(above) + float(last.probability @ last.results.linear[:, 0])

    def _decide(self, context: Context, order: Ints) -> bool:
        """Solves these subproblems of the last level as MIPs. Returns whether all are feasible."""
        trials = self.trials(self.level)
        answers = self.dispatcher.solve(context, self.level, trials, order)
        results = trials.results.updated(trials.subproblems, order, Solved.of(answers, 0))
        self.by_level[self.level] = replace(trials, solved=results)
        return results.feasible

    def snapshot(self) -> State:
        return super().snapshot() | {"mode": self.mode}

    def restore(self, saved: State) -> None:
        super().restore(saved)
        self.mode = saved["mode"]

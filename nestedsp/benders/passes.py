"""The forward and backward passes: states go down the levels, and cuts come up."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from nestedsp.arrays import Floats, State, sum_by
from nestedsp.benders.contract import Direction, Position, SequencingProtocol
from nestedsp.benders.protocols import FastForwardFastBack
from nestedsp.benders.verdict import UnboundedError
from nestedsp.context import Context
from nestedsp.execution.contract import Shared
from nestedsp.subproblems.batch import Answers, Fault, Status
from nestedsp.subproblems.cuts import Cuts, CutStore
from nestedsp.subproblems.cutting.contract import CutStrategy
from nestedsp.subproblems.cutting.feasibility import Blame
from nestedsp.subproblems.cutting.separation import Proposal, Separator
from nestedsp.subproblems.cutting.weighted import WeightedSeparator
from nestedsp.subproblems.dispatch import Dispatcher
from nestedsp.subproblems.levels import Decomposition, Level
from nestedsp.subproblems.trials import Solved, Trials

TIGHT_TOLERANCE = 1e-9
"""About the least that LP solvers honour."""
_CUT_SHARE = 0.1
"""Of the gap that is allowed. Cuts that gain less, over all the levels, are not worth a row."""


class Passes:
    """A step changes nothing until its LPs are all solved, so one that is stopped can be redone."""

    def __init__(
        self,
        problem: Shared[Decomposition],
        protocol: SequencingProtocol,
        strategy: CutStrategy,
        blame: Callable[[Level, CutStore], Blame],
    ) -> None:
        self.levels, self.protocol = problem.value.levels, protocol
        self.dispatcher = Dispatcher(problem)
        self.stores = [store.value for store in self.dispatcher.stores]
        self.blame = list(map(blame, self.levels, self.stores))
        boundaries = zip(self.levels, self.levels[1:], self.stores, self.blame[1:], strict=False)
        self.separators = [
            (WeightedSeparator if below.head_risk else Separator)(
                above, below, store, strategy, trace
            )
            for above, below, store, trace in boundaries
        ]
        """For each level but the last, the maker of its cuts."""
        self.by_level: list[Trials | None] = [Trials.top(self.levels[0])]
        self.boxed_below: int | None
        """The deepest boxed level below those that are held."""
        self.forget_results()
        self.level = 0
        self.top, self.is_piece = 1, False
        """The first level below the root, or that of a piece, which ends on going back from it."""
        self.polishing = False
        """While true, the pass goes back from `top` only when all below it is solved."""
        self.gains = np.full(len(self.levels), np.inf)
        self._proposal: Proposal | None = None
        """The cuts from the level just solved."""
        self.settled = False
        """Whether going deeper from that level could teach it nothing."""

    def starting_at(self, level: int, trials: Trials) -> Self:
        """Passes of their own below these trials, with the same cuts and bases."""
        walk = copy.copy(self)
        walk.by_level = [None] * len(self.levels)
        walk.by_level[level] = trials if level == len(self.levels) - 1 else trials.with_results()
        walk.level, walk.top, walk.is_piece, walk.polishing = level, level, True, False
        walk.protocol, walk.arrived = FastForwardFastBack(), Direction.FORWARD
        walk.gains, walk.boxed_below = np.full(len(self.levels), np.inf), None
        return walk

    def finish(
        self, context: Context, slack: float, iteration: int = 0, gap: float = np.inf
    ) -> Iterator[list[Trials]]:
        """Steps until it has gone back from `top`, and gives each feasible forward pass."""
        while self.level >= self.top:
            context.safe_point()
            self.solve_level(context, slack)
            if self.is_complete:
                yield self.forward_pass()
            if self.direction(iteration, gap) is Direction.FORWARD:
                self.forward(context)
            else:
                self.backward()

    def trials(self, level: int) -> Trials:
        trials = self.by_level[level]
        assert trials is not None
        return trials

    def forward_pass(self) -> list[Trials]:
        """The trials of each level that is held."""
        return [trials for trials in self.by_level if trials is not None]

    @property
    def cuts(self) -> int:
        return sum(map(len, self.stores))

    @property
    def at_root(self) -> bool:
        return self.level == 0

    @property
    def at_bottom(self) -> bool:
        """Whether this is the last level, or the last that is held."""
        return len(self.levels) == 1 or self.trials(self.level).solved is None

    @property
    def is_complete(self) -> bool:
        """Whether the level just solved completes a feasible solution."""
        value = self.trials(self.level).value
        return self.at_bottom and (self.at_root or not np.isnan(value).any())

    def direction(self, iteration: int, gap: float) -> Direction:
        """Where to go from the level just solved. The protocol chooses if both ways gain."""
        if self.at_root:
            return Direction.FORWARD
        if self.at_bottom or self.settled or not self.trials(self.level).results.feasible:
            return Direction.BACK
        assert self._proposal is not None
        cuts, gain = len(self._proposal.cuts), self._proposal.gain
        if not cuts or (self.polishing and self.level == self.top):
            return Direction.FORWARD
        below = float(self.gains[self.level + 1 :].sum())
        where = self.level, len(self.levels), iteration, self.arrived
        return self.protocol.direction(Position(*where, cuts, gain, below, gap))

    def forward(self, context: Context) -> None:
        """Hands the level's states to the next, if there is one."""
        if self.at_bottom:
            return
        level = self.level + 1
        trials = self.trials(self.level).below(self.levels[level], self.by_level[level])
        if self.holds(context, level, trials):
            trials, self.boxed_below = trials.with_results(), None
        else:
            self.by_level[level + 1 :] = [None] * len(self.levels[level + 1 :])
        self.by_level[level] = trials.remembering(self.by_level[level])
        self.level, self.arrived = level, Direction.FORWARD

    def holds(self, context: Context, level: int, trials: Trials) -> bool:
        """Whether the results of these trials are kept, or else only their values."""
        return level < len(self.levels) - 1

    def backward(self) -> None:
        """Hands the level's cuts to the one above."""
        proposal, self._proposal = self._proposal, None
        self.gains[self.level] = 0.0 if proposal is None else proposal.gain
        self.level, self.arrived = self.level - 1, Direction.BACK
        if proposal is not None:
            self.stores[self.level].extend(proposal.cuts)
            self.dispatcher.work.cuts += len(proposal.cuts)

    def solve_level(self, context: Context, slack: float) -> None:
        """Solves the subproblems whose state or cuts have changed, and finds their cuts.

        `slack` is the gap at which the run may stop.
        """
        solve = self.evaluate if self.at_bottom else self._solve_inner
        self._proposal = solve(context, slack)

    def _propose(self, sums: Floats, faults: list[Fault], slack: float) -> Proposal:
        threshold = _CUT_SHARE * slack / len(self.levels)
        separator = self.separators[self.level - 1]
        return separator.propose(self.trials(self.level), sums, faults, threshold)

    def _solve_inner(self, context: Context, slack: float) -> Proposal:
        trials, store = self.trials(self.level), self.stores[self.level]
        subproblems, results = trials.subproblems, trials.results
        stale = (results.status == Status.UNSOLVED) | (results.status == Status.INFEASIBLE)
        outdated = store.newest[subproblems.exit_node] >= results.cuts_seen[subproblems.exit_owner]
        stale[subproblems.exit_owner[outdated]] = True
        order = subproblems.by_template[stale[subproblems.by_template]]
        faults: list[Fault] = []
        if len(order):
            answers = _bounded(self.dispatcher.solve(context, self.level, trials, order))
            results = results.updated(subproblems, order, Solved.of(answers, len(store)))
            self.by_level[self.level], faults = replace(trials, solved=results), answers.faults
        self.settled = self.arrived is Direction.BACK and not len(order)
        table = results.linear * subproblems.probability[:, None]
        table[results.status != Status.OPTIMAL] = np.nan
        groups = self.separators[self.level - 1].summed(subproblems)
        return self._propose(sum_by(groups.of_subproblem, table)[1], faults, slack)

    def evaluate(self, context: Context, slack: float) -> Proposal | None:
        """Finds the value of each new trial of the bottom level."""
        trials, separator = self.trials(self.level), self.separators[self.level - 1]
        subproblems, new = trials.subproblems, np.isnan(trials.value)
        if not new.any():
            return None
        groups, order = separator.summed(subproblems), subproblems.by_template
        order = order if new.all() else order[new[subproblems.trial[order]]]
        answers = self.dispatcher.solve(context, self.level, trials, order, groups.of_subproblem)
        answers = _bounded(answers)
        assert answers.group is not None
        sums = np.full((len(groups.trial), answers.linear.shape[1]), np.nan)
        filled, totals = sum_by(answers.group, answers.linear)
        sums[filled] = totals
        value = np.where(new, separator.values(subproblems, sums), trials.value)
        proposal = self._propose(sums, answers.faults, slack)
        self.by_level[self.level] = replace(trials, value=value, lacking=proposal.lacking)
        return proposal

    def deepest_boxed(self) -> int | None:
        """The deepest level with a boxed subproblem. Those above it get no cuts meanwhile."""
        if self.boxed_below is not None:
            return self.boxed_below
        for level, trials in reversed(list(enumerate(self.by_level))):
            if trials and trials.solved and (trials.solved.status == Status.BOXED).any():
                return level
        return None

    def forget_results(self) -> None:
        """Has every subproblem below the root solved again."""
        self.by_level[1:] = [None] * len(self.separators)
        self.boxed_below = None
        self.arrived = Direction.FORWARD

    def snapshot(self) -> State:
        dispatcher = self.dispatcher
        levels = [
            {
                "layer": None if trials is None else trials.snapshot(),
                "bases": bases.snapshot(),
                "cuts": store.cuts.snapshot(),
            }
            for trials, bases, store in zip(
                self.by_level, dispatcher.bases, self.stores, strict=True
            )
        ]
        passes = {
            "levels": levels,
            "edge_group": [separator.edge_group.copy() for separator in self.separators],
            "level": self.level,
            "boxed_below": self.boxed_below,
            "arrived": self.arrived.value,
            "gains": self.gains.copy(),
            "lp_tolerance": dispatcher.tolerance,
            "farthest": dispatcher.farthest,
            "reach": dispatcher.reach.copy(),
        }
        return {"sweep": passes, "polishing": self.polishing}

    def restore(self, saved: State) -> None:
        dispatcher, state, self.polishing = self.dispatcher, saved["sweep"], saved["polishing"]
        for index, (level, own) in enumerate(zip(self.levels, state["levels"], strict=True)):
            self.by_level[index] = own["layer"] and Trials.restored(level, own["layer"])
            dispatcher.bases[index].restore(own["bases"])
            self.stores[index].extend(Cuts.restored(own["cuts"]))
        for separator, groups in zip(self.separators, state["edge_group"], strict=True):
            separator.edge_group = np.array(groups)
        self.boxed_below = state.get("boxed_below")
        self.level, self.arrived = state["level"], Direction(state["arrived"])
        self.gains, dispatcher.farthest = np.array(state["gains"]), state["farthest"]
        dispatcher.tolerance, dispatcher.reach = state["lp_tolerance"], np.array(state["reach"])


def _bounded(answers: Answers) -> Answers:
    if (answers.status == Status.UNBOUNDED).any():
        raise UnboundedError
    return answers

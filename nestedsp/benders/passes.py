"""The forward and backward passes: states go down the levels, and cuts come up."""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import State, sum_by
from nestedsp.benders.contract import Direction, Position
from nestedsp.benders.recovery.diagnosis import Blame
from nestedsp.benders.setup import Setup
from nestedsp.benders.verdict import UnboundedError
from nestedsp.context import Context
from nestedsp.subproblems.batch import Answers, Fault, Status
from nestedsp.subproblems.cuts import Cuts
from nestedsp.subproblems.cutting.separation import Proposal, Separator
from nestedsp.subproblems.dispatch import Dispatcher
from nestedsp.subproblems.trials import Solved, Trials

TIGHT_TOLERANCE = 1e-9
"""About the least that LP solvers honour."""
_CUT_SHARE = 0.1
"""Of the gap that is allowed. Cuts that gain less, over all the levels, are not worth a row."""


class Passes:
    """A step changes nothing until its LPs are all solved, so one that is stopped can be redone."""

    def __init__(self, setup: Setup) -> None:
        self.levels, self._protocol = setup.problem.levels, setup.settings.protocol
        self.dispatcher = Dispatcher(setup.problem)
        if setup.doubtful:
            self.dispatcher.tolerance = TIGHT_TOLERANCE
        self.stores = [store.value for store in self.dispatcher.stores]
        self.blame = [
            Blame(setup.scaled.tree, len(level.lattice), store)
            for level, store in zip(self.levels, self.stores, strict=True)
        ]
        boundaries = zip(self.levels, self.levels[1:], self.stores, self.blame[1:], strict=False)
        self.separators = [
            Separator(above, below, store, setup.settings.cuts, blame.of)
            for above, below, store, blame in boundaries
        ]
        """For each level but the last, the maker of its cuts."""
        self.by_level: list[Trials | None] = [Trials.top(self.levels[0])]
        self.forget_results()
        self.level = 0
        self.polishing = False
        """While true, the root is left as it is, and all below it is solved to the end."""
        self._gains = np.full(len(self.levels), np.inf)
        self._proposal: Proposal | None = None
        """The cuts from the level just solved."""
        self._settled = False
        """Whether going deeper from that level could teach it nothing."""

    def trials(self, level: int) -> Trials:
        trials = self.by_level[level]
        assert trials is not None
        return trials

    def forward_pass(self) -> list[Trials]:
        return [self.trials(level) for level in range(len(self.levels))]

    @property
    def cuts(self) -> int:
        return sum(map(len, self.stores))

    @property
    def at_root(self) -> bool:
        return self.level == 0

    @property
    def at_leaves(self) -> bool:
        return self.level == len(self.levels) - 1

    @property
    def is_complete(self) -> bool:
        """Whether the level just solved completes a feasible solution."""
        return self.at_leaves and (self.at_root or not np.isnan(self.trials(-1).value).any())

    def direction(self, iteration: int, gap: float) -> Direction:
        """Where to go from the level just solved. The protocol chooses if both ways gain."""
        if self.at_root:
            return Direction.FORWARD
        if self.at_leaves or self._settled or not self.trials(self.level).results.feasible:
            return Direction.BACK
        assert self._proposal is not None
        cuts, gain = len(self._proposal.cuts), self._proposal.gain
        if not cuts or (self.polishing and self.level == 1):
            return Direction.FORWARD
        below = float(self._gains[self.level + 1 :].sum())
        where = self.level, len(self.levels), iteration, self.arrived
        return self._protocol.direction(Position(*where, cuts, gain, below, gap))

    def forward(self) -> None:
        """Hands the level's states to the next, if there is one."""
        if not self.at_leaves:
            above, self.level = self.trials(self.level), self.level + 1
            old = self.by_level[self.level]
            self.by_level[self.level] = above.below(self.levels[self.level], self.at_leaves, old)
            self.arrived = Direction.FORWARD

    def backward(self) -> None:
        """Hands the level's cuts to the one above."""
        proposal, self._proposal = self._proposal, None
        self._gains[self.level] = 0.0 if proposal is None else proposal.gain
        self.level, self.arrived = self.level - 1, Direction.BACK
        if proposal is not None:
            self.stores[self.level].extend(proposal.cuts)
            self.dispatcher.work.cuts += len(proposal.cuts)

    def solve_level(self, context: Context, slack: float) -> None:
        """Solves the subproblems whose state or cuts have changed, and finds their cuts.

        `slack` is the gap at which the run may stop.
        """
        threshold = _CUT_SHARE * slack / len(self.levels)
        solve = self._solve_leaves if self.at_leaves else self._solve_inner
        self._proposal = solve(context, self.separators[self.level - 1], threshold)

    def _solve_inner(self, context: Context, separator: Separator, threshold: float) -> Proposal:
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
        self._settled = self.arrived is Direction.BACK and not len(order)
        table = results.linear * subproblems.probability[:, None]
        table[results.status != Status.OPTIMAL] = np.nan
        sums = sum_by(separator.groups(subproblems).of_subproblem, table)[1]
        return separator.propose(trials, sums, faults, threshold)

    def _solve_leaves(
        self, context: Context, separator: Separator, threshold: float
    ) -> Proposal | None:
        trials = self.trials(self.level)
        subproblems, new = trials.subproblems, np.isnan(trials.value)
        if not new.any():
            return None
        groups, order = separator.groups(subproblems), subproblems.by_template
        order = order if new.all() else order[new[subproblems.trial[order]]]
        answers = self.dispatcher.solve(context, self.level, trials, order, groups.of_subproblem)
        answers = _bounded(answers)
        assert answers.group is not None
        sums = np.full((len(groups.trial), answers.linear.shape[1]), np.nan)
        filled, totals = sum_by(answers.group, answers.linear)
        sums[filled] = totals
        value = np.where(new, np.add.reduceat(sums[:, 0], groups.start[:-1]), trials.value)
        proposal = separator.propose(trials, sums, answers.faults, threshold)
        self.by_level[self.level] = replace(trials, value=value, lacking=proposal.lacking)
        return proposal

    def deepest_boxed(self) -> int | None:
        """The deepest level with a boxed subproblem. Those above it get no cuts meanwhile."""
        for level, trials in reversed(list(enumerate(self.by_level))):
            if trials and trials.solved and (trials.solved.status == Status.BOXED).any():
                return level
        return None

    def forget_results(self) -> None:
        """Has every subproblem below the root solved again."""
        self.by_level[1:] = [None] * len(self.separators)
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
            "arrived": self.arrived.value,
            "gains": self._gains.copy(),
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
        self.level, self.arrived = state["level"], Direction(state["arrived"])
        self._gains, dispatcher.farthest = np.array(state["gains"]), state["farthest"]
        dispatcher.tolerance, dispatcher.reach = state["lp_tolerance"], np.array(state["reach"])


def _bounded(answers: Answers) -> Answers:
    if (answers.status == Status.UNBOUNDED).any():
        raise UnboundedError
    return answers

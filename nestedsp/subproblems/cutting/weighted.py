"""Cuts under a risk measure, whose weights take the place of the children's probabilities.

Weights change from cut to cut and add up to 1, which ties a node's children together. For CVaR and
the worst case nothing else does, and a threshold u in the parent's LP prices that tie: the value is
the least, over u, of u + the sum over children of their greatest weight times (cost - u). So each
of G groups has cuts of its own, on u + G times its part of that sum, and costs 1 / G. Any other
measure makes one group of all the children.
"""

from dataclasses import replace

import numpy as np

from nestedsp.arrays import Floats, sum_by
from nestedsp.subproblems.cuts import CutStore
from nestedsp.subproblems.cutting.contract import CutStrategy
from nestedsp.subproblems.cutting.feasibility import Blame
from nestedsp.subproblems.cutting.separation import Groups, Separator
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.trials import Subproblems, Trials


class WeightedSeparator(Separator):
    def __init__(
        self, above: Level, level: Level, store: CutStore, strategy: CutStrategy, blame: Blame
    ) -> None:
        super().__init__(above, level, store, strategy, blame)
        if not level.has_threshold:
            self.edge_group[:] = 0

    def summed(self, subproblems: Subproblems) -> Groups:
        """Each child apart, since its weight depends on its siblings' values."""
        each, trial = np.arange(len(subproblems), dtype=np.int32), subproblems.trial
        birth = each - subproblems.start[trial]
        return Groups(each, subproblems.start, trial, birth, subproblems.probability)

    def values(self, subproblems: Subproblems, sums: Floats) -> Floats:
        return subproblems.trial_values(_by_child(subproblems, sums)[:, 0])

    def _lines(self, trials: Trials, sums: Floats) -> tuple[Groups, Floats]:
        level, subproblems = self._level, trials.subproblems
        assert level.risk is not None
        if (self.edge_group[subproblems.edge[subproblems.start[:-1]]] < 0).any():
            self._group_new_nodes(trials, sum_by(self.groups(subproblems).of_subproblem, sums)[1])
        groups, table = self.groups(subproblems), _by_child(subproblems, sums)
        weights, penalty = level.risk.weigh(
            level.first_stage, table[:, 0], subproblems.probability, subproblems.start
        )
        table[:, 0] -= penalty[subproblems.trial]
        count = np.diff(groups.start)[groups.trial]
        linear = sum_by(groups.of_subproblem, table * weights[:, None])[1] * count[:, None]
        if level.has_threshold:
            slope = np.where(count > 1, 1 - count * np.bincount(groups.of_subproblem, weights), 0.0)
            linear[:, -1] = slope
            linear[:, 0] += slope * trials.state[groups.trial, -1]
        return replace(groups, probability=1 / count), linear


def _by_child(subproblems: Subproblems, sums: Floats) -> Floats:
    return sums / np.where(subproblems.probability > 0, subproblems.probability, 1.0)[:, None]

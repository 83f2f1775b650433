"""Turns a level's results into the cuts that the level above still lacks."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, offsets, run_starts, sum_by
from nestedsp.subproblems.batch import Fault
from nestedsp.subproblems.cuts import Cuts, CutStore, without_noise
from nestedsp.subproblems.cutting.contract import Children, CutStrategy
from nestedsp.subproblems.cutting.feasibility import Blame, feasibility_cuts
from nestedsp.subproblems.cutting.grouping import groups_of
from nestedsp.subproblems.levels import Level
from nestedsp.subproblems.trials import Subproblems, Trials

_CUTS_PER_GROUP = 100
"""In one step, for a node with many trials. Each cut chosen is tested at all of them."""


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of all trials, each of which can give a cut.

    Until the cut strategy has grouped a node, each of its children is a group.
    """

    of_subproblem: Ints
    start: Ints
    trial: Ints
    number: Ints
    """Among the groups of its trial."""
    probability: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    cuts: Cuts
    gain: float
    """By how much they raise the expected future cost."""
    lacking: Bools
    """The trials whose own cuts were needed but had to wait."""


class Separator:
    """Makes the cuts that `level` gives to the level `above` it."""

    def __init__(
        self, above: Level, level: Level, store: CutStore, strategy: CutStrategy, blame: Blame
    ) -> None:
        self._level, self._store, self._strategy, self._blame = level, store, strategy, blame
        self.edge_group = np.full(len(level.head.edge_outcome), -1)
        exits = np.diff(above.exit_start)
        self._siblings, self._parent_rows = np.zeros((2, level.nodes), dtype=np.int64)
        self._siblings[above.exit_node] = np.repeat(exits, exits)
        self._parent_rows[above.exit_node] = np.repeat(above.rows, exits)
        self._groups: tuple[Subproblems, Groups] | None = None

    def groups(self, subproblems: Subproblems) -> Groups:
        if self._groups is None or self._groups[0] is not subproblems:
            group = self.edge_group[subproblems.edge]
            birth = np.arange(len(subproblems)) - subproblems.start[subproblems.trial]
            group = np.where(group < 0, birth, group)
            counts = np.maximum.reduceat(group, subproblems.start[:-1]) + 1
            start, trial = offsets(counts), np.repeat(np.arange(len(counts)), counts)
            of_subproblem = (start[subproblems.trial] + group).astype(np.int32)
            probability = np.bincount(of_subproblem, subproblems.probability).astype(float)
            number = np.arange(len(trial)) - start[trial]
            self._groups = subproblems, Groups(of_subproblem, start, trial, number, probability)
        return self._groups[1]

    def summed(self, subproblems: Subproblems) -> Groups:
        """The groups by which `propose` wants the subproblems' results summed."""
        return self.groups(subproblems)

    def values(self, subproblems: Subproblems, sums: Floats) -> Floats:
        """Each trial's value, from those sums."""
        return np.add.reduceat(sums[:, 0], self.groups(subproblems).start[:-1])

    def _lines(self, trials: Trials, sums: Floats) -> tuple[Groups, Floats]:
        """The groups that get cuts, with the value and gradient of each."""
        sums, groups = self._group_new_nodes(trials, sums), self.groups(trials.subproblems)
        return groups, sums / np.where(groups.probability > 0, groups.probability, 1.0)[:, None]

    def propose(
        self, trials: Trials, sums: Floats, faults: list[Fault], threshold: float
    ) -> Proposal:
        """The cuts violated by over `threshold`.

        `sums` has each group's value and gradient times probability, or NaN.
        """
        (groups, linear), node = self._lines(trials, sums), trials.subproblems.node
        value, gradient = linear[:, 0], without_noise(linear[:, 1:])
        unusable = ~_whole(groups, value) & (self._store.groups[node] == 0)
        value[unusable[groups.trial]] = np.nan
        intercept = value - np.einsum("ij,ij->i", gradient, trials.state[groups.trial])

        target = value - threshold - 1e-11 * np.abs(value)
        need = np.fmax(target - self._model(trials, groups), 0.0)
        gain = np.minimum(need, 1e300) @ (trials.weight[groups.trial] * groups.probability)
        chosen, lacking = need > 0, np.zeros(len(node), dtype=bool)
        for alike in _trials_by_node(node):
            table = groups.start[alike, None] + np.arange(np.diff(groups.start)[alike[0]])
            chosen[table], lacking[alike] = _covering(
                need[table], target[table], intercept[table], gradient[table], trials.state[alike]
            )
        rows = np.flatnonzero(chosen)
        cuts = Cuts.optimality(
            node[groups.trial[rows]],
            groups.number[rows],
            groups.probability[rows],
            intercept[rows],
            gradient[rows],
        )
        if faults:
            cuts += feasibility_cuts(trials, faults, self._store, self._blame)
        return Proposal(cuts, float(gain), lacking)

    def _group_new_nodes(self, trials: Trials, sums: Floats) -> Floats:
        subproblems, level, old = trials.subproblems, self._level, self.groups(trials.subproblems)
        ungrouped = self.edge_group[subproblems.edge[subproblems.start[:-1]]] < 0
        ready = np.flatnonzero(ungrouped & _whole(old, sums[:, 0]))
        if not len(ready):
            return sums
        for trial in ready[np.unique(subproblems.node[ready], return_index=True)[1]]:
            own, node = slice(old.start[trial], old.start[trial + 1]), subproblems.node[trial]
            probability = old.probability[own]
            linear = sums[own] / np.where(probability > 0, probability, 1.0)[:, None]
            sizes = (
                self._siblings[node],
                self._parent_rows[node],
                level.rows[subproblems.template[subproblems.start[trial]]],
                level.sharers[node],
            )
            children = Children(probability, linear[:, 0], linear[:, 1:], *map(int, sizes))
            edges = slice(level.head.edge_start[node], level.head.edge_start[node + 1])
            self.edge_group[edges] = groups_of(self._strategy, children)
        self._groups = None
        merged = np.empty(len(sums), dtype=np.int64)
        merged[old.of_subproblem] = self.groups(subproblems).of_subproblem
        return sum_by(merged, sums)[1]

    def _model(self, trials: Trials, groups: Groups) -> Floats:
        """The best that the store's cuts say of each group at its state."""
        cuts, node = self._store.cuts, trials.subproblems.node
        model = np.full(len(groups.trial), -np.inf)
        alone = np.flatnonzero(np.bincount(node)[node] == 1)
        trial_of_node = np.full(self._level.nodes, -1)
        trial_of_node[node[alone]] = alone
        rows = np.flatnonzero((trial_of_node[cuts.node] >= 0) & (cuts.group >= 0))
        trial = trial_of_node[cuts.node[rows]]
        heights = cuts.intercept[rows] + np.einsum(
            "ij,ij->i", cuts.gradient[rows], trials.state[trial]
        )
        np.maximum.at(model, groups.start[trial] + cuts.group[rows], heights)
        for alike in _trials_by_node(node):
            rows = np.flatnonzero((cuts.node == node[alike[0]]) & (cuts.group >= 0))
            if not len(rows):
                continue
            rows = rows[np.argsort(cuts.group[rows], kind="stable")]
            starts = run_starts(cuts.group[rows])
            for part in np.array_split(alike, len(alike) * len(rows) // 2_000_000 + 1):
                heights = trials.state[part] @ cuts.gradient[rows].T + cuts.intercept[rows]
                places = groups.start[part, None] + np.arange(len(starts))
                model[places] = np.maximum.reduceat(heights, starts, axis=1)
        return model


def _whole(groups: Groups, value: Floats) -> Bools:
    """Whether every group of each trial has a value."""
    return np.logical_and.reduceat(~np.isnan(value), groups.start[:-1])


def _trials_by_node(node: Ints) -> list[Ints]:
    """The trials of each node that has several."""
    shared = np.flatnonzero(np.bincount(node)[node] > 1)
    shared = shared[np.argsort(node[shared], kind="stable")]
    return np.split(shared, run_starts(node[shared])[1:]) if len(shared) else []


def _covering(
    need: Floats, target: Floats, intercept: Floats, gradient: Floats, states: Floats
) -> tuple[Bools, Bools]:
    """Chooses few cuts that bring all trials up to `target`, most needed first.

    Also returns the trials that are still short of it. The axes are trial and group.
    """
    chosen = np.zeros(need.shape, dtype=bool)
    groups = np.arange(need.shape[1])
    for _ in range(_CUTS_PER_GROUP):
        best = need.argmax(axis=0)
        live = groups[need[best, groups] > 0]
        if not len(live):
            break
        best = best[live]
        chosen[best, live] = True
        heights = states @ gradient[best, live].T + intercept[best, live]
        need[:, live] = np.fmin(need[:, live], target[:, live] - heights)
        need[best, live] = 0.0
    return chosen, need.max(axis=1) > 0

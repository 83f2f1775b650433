"""The cuts on one stage's future, and the choice of those that are worth keeping."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints, State, distinct_rows, run_starts
from nestedsp.subproblems.cuts import FEASIBILITY, Cuts

NewCuts: TypeAlias = tuple[Cuts, Ints, Ints, Floats]
"""Cuts, the `edge_group` that they go by, and the nodes and states of their trials."""

_GROWTH = 1.25
"""A node's cuts are selected when they have grown so much, which spreads that work thin."""
_WINDOW = 48
"""Of n trials, the last `_WINDOW` * sqrt(n) choose the cuts. So LPs grow slowly, without end."""


@dataclass(frozen=True, eq=False)
class Pool:
    """A *trial* is a node and a state at which cuts were made."""

    cuts: Cuts
    edge_group: Ints
    """The group of each edge that leaves a node; -1 until the node has cuts."""
    trial_node: Ints
    trial_state: Floats
    tried: Ints
    """How many trials each node has ever had."""
    selected: Ints
    """How many cuts each node had after its last selection."""

    @classmethod
    def empty(cls, nodes: int, edges: int, width: int) -> "Pool":
        counts = np.zeros(nodes, dtype=np.int64)
        trials = counts[:0], np.zeros((0, width))
        return cls(Cuts.none(width), np.full(edges, -1), *trials, counts, counts)

    @property
    def is_cut(self) -> Bools:
        """Whether each node has a bound on its future."""
        return np.bincount(self.cuts.node, self.cuts.group >= 0, len(self.tried)) > 0

    def extended(self, news: list[NewCuts]) -> "Pool":
        if not news:
            return self
        cuts, edge_groups, nodes, states = zip(*news, strict=True)
        return Pool(
            Cuts.joined([self.cuts, *cuts]),
            np.maximum(self.edge_group, edge_groups[-1]),
            np.concatenate([self.trial_node, *nodes]),
            np.concatenate([self.trial_state, *states]),
            self.tried + np.bincount(np.concatenate(nodes), minlength=len(self.tried)),
            self.selected,
        )

    def pruned(self, dominated: bool) -> "Pool":
        """Drops repeats; and if `dominated`, cuts that are the highest at no recent trial."""
        cuts, counts = self.cuts, np.bincount(self.cuts.node, minlength=len(self.tried))
        due = np.flatnonzero(counts > _GROWTH * self.selected + 8)
        if not len(due):
            return self
        kept, recent = np.ones(len(cuts), dtype=bool), np.ones(len(self.trial_node), dtype=bool)
        for node, own, trials in zip(
            due, _members(cuts.node, due), _members(self.trial_node, due), strict=True
        ):
            window = round(_WINDOW * math.sqrt(self.tried[node]))
            recent[trials[: len(trials) - min(window, len(trials))]] = False
            states = self.trial_state[trials[recent[trials]]]
            for group in np.unique(cuts.group[own]):
                rivals = own[cuts.group[own] == group]
                planes = np.column_stack([cuts.gradient[rivals], cuts.intercept[rivals]])
                if group == FEASIBILITY or not dominated:
                    best = distinct_rows(planes)[0]
                else:
                    best = (np.column_stack([states, np.ones(len(states))]) @ planes.T).argmax(1)
                kept[rivals] = False
                kept[rivals[best]] = True
        selected = self.selected.copy()
        selected[due] = np.bincount(cuts.node[kept], minlength=len(counts))[due]
        return replace(
            self,
            cuts=cuts[np.flatnonzero(kept)],
            trial_node=self.trial_node[recent],
            trial_state=self.trial_state[recent],
            selected=selected,
        )

    def trials_by_node(self) -> list[Ints]:
        return _members(self.trial_node, np.arange(len(self.tried)))

    def future(self, node: int, states: Floats) -> tuple[Floats, Floats]:
        """The cuts' value at each state, and its gradient."""
        cuts, value, gradient = self.cuts, np.zeros(len(states)), np.zeros(states.shape)
        mine = np.flatnonzero((cuts.node == node) & (cuts.group >= 0))
        for group in np.unique(cuts.group[mine]):
            own = cuts[mine[cuts.group[mine] == group]]
            heights = states @ own.gradient.T + own.intercept
            value += own.probability[0] * heights.max(axis=1)
            gradient += own.probability[0] * own.gradient[heights.argmax(axis=1)]
        return value, gradient

    def snapshot(self) -> State:
        return vars(self) | {"cuts": self.cuts.snapshot()}

    @classmethod
    def restored(cls, state: State) -> "Pool":
        return replace(cls(**state), cuts=Cuts.restored(state["cuts"]))

    def in_units(self, state: Floats, objective: float) -> "Pool":
        """The same for states and costs that are multiplied by these factors."""
        cuts = self.cuts
        factor = np.where(cuts.group == FEASIBILITY, 1.0, objective)
        gradient = cuts.gradient * factor[:, None] / state
        cuts = replace(cuts, intercept=cuts.intercept * factor, gradient=gradient)
        return replace(self, cuts=cuts, trial_state=self.trial_state * state)


def _members(labels: Ints, wanted: Ints) -> list[Ints]:
    """The places of each wanted label, ascending."""
    order = np.argsort(labels, kind="stable")
    runs = np.split(order, (starts := run_starts(labels[order]))[1:])
    found = dict(zip(labels[order][starts].tolist(), runs, strict=False))
    return [found.get(label, order[:0]) for label in wanted.tolist()]

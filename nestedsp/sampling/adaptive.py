"""EVPI-S: each tree from the one before and its local EVPI."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestedsp.events import SamplingIteration
from nestedsp.information.values import EvpiValues
from nestedsp.sampling.children import Grower
from nestedsp.sampling.expansion import Expansion, Importance, child_count
from nestedsp.sampling.nodes import Node, SampledTree
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.pruning import Pruning

_GROWTH = 3
"""From tree to tree, so that all the earlier ones together are half the size of the last."""
_UNBUDGETED_ROOT = 32
"""The root's children without a budget: about as many as the default budget gives it."""
_STALLED_ITERATIONS = 3
_STALLED_GROWTH = 0.01
"""A run ends once EVPI has grown by less than this share in so many trees."""


@dataclass(frozen=True, eq=False)
class Adaptive:
    """Makes the trees of one run. Each comes with whether it fills the budget."""

    grower: Grower
    options: SamplingOptions
    sampled_share: float = 0.0
    """Of the tails of a tree that fills the budget. Before that, noise would only mislead."""

    @property
    def budget(self) -> int:
        """The most scenarios: the user's number, or what the limit on nodes allows."""
        problem = self.grower.problem
        return self.options.max_scenarios or max(problem.max_nodes // problem.core.stages, 1)

    def first(self, key: int) -> tuple[SampledTree, bool]:
        """Wide at the root, since the first decision rests on it, and single paths from there."""
        root = self.grower.root(key)
        top = _first_fork(root)
        if top.outcomes:
            wanted = _UNBUDGETED_ROOT
            if self.options.max_scenarios:
                wanted = max(math.isqrt(self.budget), self.options.branching)
            self.grower.draw(top, child_count(top, min(wanted, self.budget), self.budget))
        return self.grower.finish(root), root.scenarios() >= self.budget

    def following(
        self, sampled: SampledTree, evpi: EvpiValues | None, reopen: bool
    ) -> tuple[SampledTree, bool]:
        """The next tree. `evpi` is None if this had no optimum; `reopen` forgets collapses."""
        root = sampled.root()
        top = _first_fork(root)
        if reopen:
            for node in root.subtree():
                node.quiet = node.collapsed = 0
        unprobed: set[Node] = set()
        importance = Importance.unknown(sampled.tree)
        if evpi is not None:
            importance = Importance.measured(sampled.tree, evpi.stochasticity)
            solved = importance.stochasticity, evpi.value, sampled.tree.weight
            unprobed = Pruning(self.grower, self.options, *solved).prune(top)
        expansion = Expansion(top, importance, self.grower, self.options, self.budget)
        size = top.scenarios()
        full = expansion.grow(self._next_size(size) - size, unprobed)
        return self.grower.finish(root, self.sampled_share if full else 0.0), full

    def _next_size(self, size: int) -> int:
        """Sizes count back from the budget, so that no two large trees are nearly the same."""
        if self.options.max_scenarios is None:
            return _GROWTH * size
        target = float(self.budget)
        while target / _GROWTH > 2 * size:
            target /= _GROWTH
        return math.ceil(target)


def unbiased_share(history: Sequence[SamplingIteration], maximize: bool) -> float:
    """The share of sampled tails whose foresight would offset the bias of the mean tails.

    From each of these trees to the last, branching took the place of some mean tails. The move of
    the objective shows what those missed, and that of the wait-and-see value what sampled paths
    would have put in their place. Noise must not raise the share, so the least ratio counts.
    """
    objective = np.array([row.objective for row in history])
    informed = objective + np.array([row.evpi if maximize else -row.evpi for row in history])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (objective[-1] - objective[:-1]) / (informed[-1] - informed[:-1])
    return float(np.nan_to_num(ratios, posinf=0.0).min().clip(0, 1))


def has_stalled(history: Sequence[SamplingIteration], tolerance: float) -> bool:
    """Whether EVPI has stopped growing, and more scenarios no longer move the objective."""
    if len(history) <= _STALLED_ITERATIONS or tolerance == 0:
        return False
    before, recent = history[:-_STALLED_ITERATIONS], history[-_STALLED_ITERATIONS:]
    negligible = tolerance * abs(recent[-1].objective)
    most = (1 + _STALLED_GROWTH) * max(row.evpi for row in before) + negligible
    if any(row.evpi > most for row in recent):
        return False
    objectives = [row.objective for row in recent]
    grew = max(row.scenarios for row in recent) > max(row.scenarios for row in before)
    return not grew or max(objectives) - min(objectives) <= negligible


def _first_fork(node: Node) -> Node:
    while node.outcomes == 1:
        node = node.children[0]
    return node

"""The expanding move of EVPI-S: spend scenarios where they remove the most error.

Children from k draws are taken to miss a share 1/k of a node's *step*: the part of local EVPI that
the children's EVPI does not account for. A tip's step is zero by construction, so it is guessed
from its parent's and its stage's until it branches.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.tree import Tree
from nestedsp.sampling.children import Drawn, Grower
from nestedsp.sampling.nodes import Node
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.samplers import samples_many

_LEAST_STEP = 1e-12
"""Lets probability order the nodes whose step is zero."""
_OWN_SHARE = 0.5
_STAGE_DISCOUNT = 0.7
"""Errors near the root reach the first decision, and do not average out over many nodes."""
_MOST_AHEAD = 64
"""Moves of the queue that are looked at for tips to draw together."""


@dataclass(frozen=True, eq=False)
class Importance:
    """Arrays over the solved tree's nodes and stages, as fractions of the objective."""

    stochasticity: Floats
    step: Floats
    stage_step: Floats
    """The mean step of a stage's branching nodes, or failing any, that of the stage before. A
    later stage's counts if it is larger, since branching must pass through to get there."""

    @classmethod
    def measured(cls, tree: Tree, stochasticity: Floats) -> "Importance":
        finite = np.isfinite(stochasticity)
        ceiling = 2 * stochasticity[finite].max(initial=0.5)
        local = np.nan_to_num(stochasticity, nan=0.0, posinf=ceiling)
        below = np.bincount(tree.parent[1:], (tree.probability * local)[1:], len(tree))
        step = np.where(finite, np.maximum(local - below, 0), local)
        weight = tree.weight * (tree.child_count > 1)
        mass = np.bincount(tree.stage, weight, tree.stages)
        total = np.bincount(tree.stage, weight * step, tree.stages)
        seen = np.maximum.accumulate(np.where(mass > 0, np.arange(tree.stages), 0))
        mean = (total / np.maximum(mass, 1e-300))[seen]
        return cls(local, step, np.maximum.accumulate(mean[::-1])[::-1])

    @classmethod
    def unknown(cls, tree: Tree) -> "Importance":
        """Equal importance for every node, for a tree without a solution."""
        return cls(np.full(len(tree), np.inf), np.ones(len(tree)), np.ones(tree.stages))


@dataclass(frozen=True, eq=False)
class _Site:
    node: Node
    weight: float
    step: float
    depth: int
    """How many of the branchings above it are new."""
    quiet: bool = False
    """Whether it lies in a subtree that was found to be below the tolerance."""


def child_count(node: Node, wanted: int, most: float = math.inf) -> int:
    """How many children to draw: `wanted`, or all outcomes if few more and within `most`."""
    return node.outcomes if node.outcomes <= min(2 * wanted, most) else wanted


class Expansion:
    """One iteration's growth of the tree under `top`, the first node that branches."""

    def __init__(
        self,
        top: Node,
        importance: Importance,
        grower: Grower,
        options: SamplingOptions,
        budget: int,
    ) -> None:
        self._top = top
        self._importance = importance
        self._grower = grower
        self._options = options
        self._room = budget - top.scenarios()
        self._goal = 0
        self._queue: list[tuple[float, int, Callable[[_Site], None], _Site, int]] = []
        self._arrival = itertools.count()
        self._dropped: set[Node] = set()
        self._drawn: dict[Node, Drawn] = {}
        self._refused = False

    def grow(self, scenarios: int, unprobed: Collection[Node]) -> bool:
        """Add about this many scenarios. Returns whether the budget leaves no room for more."""
        self._goal = max(self._room - scenarios, 0)
        step = self._importance.step[self._top.number]
        self._offer_subtree(_Site(self._top, 1.0, step, 0), unprobed)
        while self._queue and self._room > self._goal:
            _, _, move, site, rounds = heapq.heappop(self._queue)
            if site.node not in self._dropped and site.node.rounds == rounds:
                move(site)
        return self._room == 0 or (self._refused and not self._queue)

    def _offer_subtree(self, start: _Site, unprobed: Collection[Node] = ()) -> None:
        sites = [start]
        for site in sites:
            if site.node in unprobed:
                # The stages that it has yet to see may matter as much as any. But in a tree
                # that is to fill the budget, news comes too late to be worth more than leftovers.
                guessed = replace(site, step=self._importance.stage_step[0] if self._goal else 0.0)
                self._push(self._probe, guessed, 1 / self._options.branching)
            self._offer(site)
            sites.extend(self._child_site(site, child) for child in site.node.children)

    def _child_site(self, site: _Site, child: Node) -> _Site:
        step, quiet = site.step, site.quiet
        if child.number >= 0 and len(child.children) > 1:
            step, quiet = self._importance.step[child.number], quiet or child.quiet > 0
        elif child.outcomes > 1:
            step = self._guess(child, step)
        return _Site(child, site.weight * child.probability, step, site.depth, quiet)

    def _guess(self, node: Node, parent_step: float) -> float:
        return _OWN_SHARE * parent_step + (1 - _OWN_SHARE) * self._importance.stage_step[node.stage]

    def _offer(self, site: _Site) -> None:
        node, options = site.node, self._options
        if node.is_complete or node.collapsed:
            return
        if node is not self._top and self._is_below_tolerance(site):
            return
        if node.children:
            # The new children will want subtrees like their siblings'.
            self._push(self._widen, site, 1 / (2 * node.asked * node.scenarios()))
        elif site.depth < options.depth:
            count = child_count(node, options.branching)
            self._push(self._open, site, 1 / (count - 1 if count == node.outcomes else count))

    def _is_below_tolerance(self, site: _Site) -> bool:
        node, tolerance = site.node, self._options.stochasticity
        if node.number >= 0 and len(node.children) > 1:
            return max(self._importance.stochasticity[node.number], site.step) < tolerance
        # A single path shows no EVPI whatever the truth, so it takes other evidence.
        return site.quiet and site.step < tolerance

    def _push(self, move: Callable[[_Site], None], site: _Site, share: float) -> None:
        """The move removes this share of the node's step for each scenario that it costs."""
        step = max(site.step, _LEAST_STEP)
        worth = site.weight * step * share * _STAGE_DISCOUNT**site.node.stage
        heapq.heappush(self._queue, (-worth, next(self._arrival), move, site, site.node.rounds))

    def _open(self, site: _Site) -> None:
        if self._branch(site.node):
            self._offer_changed(replace(site, depth=site.depth + 1), site.node.children)

    def _probe(self, site: _Site) -> None:
        """Branch at every stage of the likeliest path, to the horizon."""
        node = site.node
        while node.children or (node.is_tip and self._branch(node)):
            node = max(node.children, key=lambda child: child.probability)

    def _branch(self, tip: Node) -> bool:
        count = child_count(tip, self._options.branching)
        if count - 1 > self._room:
            self._refused = True
            return False
        if tip not in self._drawn:
            self._draw_ahead(tip, count)
        self._grower.draw(tip, count, self._drawn.pop(tip))
        self._room -= len(tip.children) - 1
        return True

    def _draw_ahead(self, tip: Node, count: int) -> None:
        """Also draws for the like tips that are due soon, since many cost little more than one."""
        most = _MOST_AHEAD if samples_many(self._grower.sampler) else 0
        soon = min(max(self._room - self._goal, 0) // count, most)
        due = (site.node for *_, site, _ in heapq.nsmallest(soon, self._queue))
        like = (node for node in due if (node.stage, node.outcomes) == (tip.stage, tip.outcomes))
        tips = list(dict.fromkeys([tip, *(n for n in like if n.is_tip and n not in self._drawn)]))
        self._drawn.update(zip(tips, self._grower.next_draws(tips, count), strict=True))

    def _widen(self, site: _Site) -> None:
        node = site.node
        old = set(node.children)
        most = len(old) + self._room
        count = 2 * node.asked
        alone = node is self._top and not self._queue
        if alone:
            count = min(max(count, most - self._goal), most)
        if node.outcomes <= min(1.5 * count, most):
            count = node.outcomes
        if not node.asked < count <= most:
            self._refused = True
            return
        if node.scenarios() == len(old) and count < node.outcomes:
            # No branching is lost, and one large sample is better spread than two small ones.
            self._dropped.update(node.subtree()[1:])
            self._grower.draw(node, count)
        else:
            self._grower.add(node, count - node.asked)
        self._room -= len(node.children) - len(old)
        if alone and self._goal:
            # Equal draws may have left it a little short, which is no reason to double it.
            self._goal = max(self._goal, self._room)
        self._offer_changed(site, [child for child in node.children if child not in old])

    def _offer_changed(self, site: _Site, children: list[Node]) -> None:
        self._offer(site)
        for child in children:
            self._offer_subtree(self._child_site(site, child))

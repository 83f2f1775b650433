"""Draws nodes' children, keeping their probabilities a distribution."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import Histories
from nestedsp.processes.many import Laws, stacked, values_of_many
from nestedsp.sampling.contract import Sample, Sampler
from nestedsp.sampling.nodes import UNLISTED, Node, SampledTree
from nestedsp.sampling.samplers import joined, sample_each
from nestedsp.sampling.siblings import Siblings
from nestedsp.sampling.streams import Use, derive, stream
from nestedsp.sampling.tails import tails
from nestedsp.stopping import stoppable

Drawn: TypeAlias = list[tuple[Floats, Floats, float, int]]
"""A node's different draws, each with its values, its weight and its own number of outcomes."""


@dataclass(frozen=True, eq=False)
class Grower:
    """The changes that can be made to a sampled tree. None adds more scenarios than draws."""

    problem: Problem
    sampler: Sampler
    mean_tails: bool = False

    def root(self, key: int) -> Node:
        process = self.problem.process
        draws, _ = process.conditional(()).outcomes()
        (outcomes,) = self._outcomes([draws])
        root = Node((draws[0],), process.values((), draws)[0], 1.0, key, outcomes)
        if outcomes == 1:
            self.add(root, 1)
        return root

    def draw(self, node: Node, count: int, drawn: Drawn | None = None) -> None:
        """Give `node` new children from `count` draws, in place of any that it has.

        `drawn` is what `next_draws` gave for it, if that was asked while it was a tip.
        """
        node.children, node.tail, node.asked, node.averaged = [], [], 0, 0
        self.add_to_each([node], count, None if drawn is None else [drawn])

    def add(self, node: Node, count: int) -> None:
        """Add `count` draws to a node's children, which keep their subtrees.

        Old and new draws share the probability as their numbers do, so an unbiased sampler stays
        so. With as many draws as outcomes, the children are every outcome at its own probability.
        """
        self.add_to_each([node], count)

    def add_to_each(self, nodes: list[Node], count: int, drawn: list[Drawn] | None = None) -> None:
        """`add` for nodes of one stage. A child with a certain outcome gets that at once."""
        while nodes:
            for node, own in zip(nodes, drawn or self.next_draws(nodes, count), strict=True):
                _adopt(node, count, own)
            children = (child for node in nodes for child in node.children)
            nodes = [child for child in children if child.is_tip and child.outcomes == 1]
            count, drawn = 1, None

    @stoppable("drawing the tree")
    def next_draws(self, nodes: list[Node], count: int) -> list[Drawn]:
        """What `add` would draw for each of these nodes of one stage. It changes nothing."""
        histories = stacked([node.history for node in nodes])
        owner, draws, weights = joined(self._samples(nodes, histories, count))
        first, label = distinct_rows(np.column_stack([owner, draws]))
        weights = np.bincount(label, weights) / np.bincount(owner, weights)[owner[first]]
        owner, draws = owner[first], draws[first]
        histories = [table[owner] for table in histories]
        values = values_of_many(self.problem.process, histories, draws[:, None])[:, 0]
        outcomes = self._outcomes([*histories, draws])
        drawn = zip(draws, values, weights.tolist(), outcomes, strict=True)
        return [list(islice(drawn, distinct)) for distinct in np.bincount(owner).tolist()]

    @stoppable("building tails")
    def finish(self, root: Node, sampled_share: float = 0.0) -> SampledTree:
        """The tree, with a tail under every tip.

        With `mean_tails`, tips of this share of the probability get sampled ones all the same.
        """
        owed = 0.0
        waiting = defaultdict[tuple[int, bool], list[list[Node]]](list)
        nodes = [(root, 1.0)]
        for node, weight in nodes:
            nodes.extend((child, weight * child.probability) for child in node.children)
            tips = [child for child in node.children if self._has_free_tail(child)]
            mass = weight * sum(tip.probability for tip in tips)
            owed += sampled_share * mass
            means = self.mean_tails and (not sampled_share or owed < mass / 2)
            owed -= 0.0 if means else mass
            if due := [tip for tip in tips if not tip.tail or tip.averaged != means]:
                waiting[node.stage, means].append(due)
        for (_, means), alike in waiting.items():
            self._give_tails(alike, means)
        return SampledTree.of(root, self._widths)

    @cached_property
    def _widths(self) -> list[int]:
        return [len(entries) for entries in self.problem.core.entries]

    def _give_tails(self, groups: list[list[Node]], means: bool) -> None:
        """For tips of one stage, in groups of siblings."""
        tips = [tip for group in groups for tip in group]
        siblings = Siblings(
            stacked([tip.history for tip in tips]),
            np.repeat(np.arange(len(groups)), list(map(len, groups))),
            cache(lambda group: stream(groups[group][0].key, Use.TAIL)),
        )
        found = tails(self.problem.process, siblings, self._widths, means)
        for row, (tip, length) in enumerate(zip(tips, found.length.tolist(), strict=True)):
            tip.tail, tip.averaged = [table[row] for table in found.values[:length]], means

    def _has_free_tail(self, node: Node) -> bool:
        """A collapse has chosen its node's tail, unless means have been given up since."""
        return node.is_tip and (not node.collapsed or node.averaged > self.mean_tails)

    def _samples(self, nodes: list[Node], histories: Histories, count: int) -> list[Sample]:
        process = self.problem.process
        parents = Siblings(
            histories,
            np.arange(len(nodes)),
            cache(lambda row: stream(nodes[row].key, Use.CHILDREN, nodes[row].rounds + 1)),
        )
        some = [node.asked + count < node.outcomes for node in nodes]
        sampled = iter(sample_each(self.sampler, parents[np.flatnonzero(some)], process, count))
        return [
            next(sampled) if is_sampled else Sample(*process.conditional(node.history).outcomes())
            for node, is_sampled in zip(nodes, some, strict=True)
        ]

    def _outcomes(self, histories: Histories) -> list[int]:
        if len(histories) == self.problem.core.stages:
            return [0] * len(histories[0])
        sizes = (law.size for law in Laws(self.problem.process, histories).noise)
        return [UNLISTED if size is None else min(size, UNLISTED) for size in sizes]


def _adopt(node: Node, count: int, drawn: Drawn) -> None:
    node.asked = min(node.asked + count, node.outcomes)
    node.rounds += 1
    share = 1.0 if node.is_complete else count / node.asked
    old = {_identity(child.history[-1]): child for child in node.children}
    for child in node.children:
        child.probability *= 1 - share
    if node.is_complete:
        node.children = []
    for place, (draw, values, weight, outcomes) in enumerate(drawn):
        known = old.get(_identity(draw)) if old else None
        if known is None:
            key = derive(node.key, Use.CHILD, node.rounds, place)
            node.children.append(Node((*node.history, draw), values, share * weight, key, outcomes))
            continue
        known.probability += share * weight
        if node.is_complete:
            node.children.append(known)


def _identity(draw: Floats) -> bytes:
    return (draw + 0.0).tobytes()

"""Draws nodes' children, keeping their probabilities a distribution."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.problem.problem import Problem
from nestedsp.problem.process import History
from nestedsp.processes.many import stacked
from nestedsp.sampling.contract import Request, Sampler
from nestedsp.sampling.nodes import UNLISTED, Node, SampledTree
from nestedsp.sampling.siblings import Siblings
from nestedsp.sampling.streams import Use, derive, stream
from nestedsp.sampling.tails import tails
from nestedsp.stopping import stoppable


@dataclass(frozen=True, eq=False)
class Grower:
    """The changes that can be made to a sampled tree. None adds more scenarios than draws."""

    problem: Problem
    sampler: Sampler
    mean_tails: bool = False

    def root(self, key: int) -> Node:
        process = self.problem.process
        draws, _ = process.conditional(()).outcomes()
        history = (draws[0],)
        root = Node(history, process.values((), draws)[0], 1.0, key, self._outcomes(history))
        self._follow_certainties(root)
        return root

    def draw(self, node: Node, count: int) -> None:
        """Give `node` new children from `count` draws, in place of any that it has."""
        node.children, node.tail, node.asked, node.averaged = [], [], 0, 0
        self.add(node, count)

    def add(self, node: Node, count: int) -> None:
        """Add `count` draws to a node's children, which keep their subtrees.

        Old and new draws share the probability as their numbers do, so an unbiased sampler stays
        so. With as many draws as outcomes, the children are every outcome at its own probability.
        """
        self._add(node, count)
        for child in node.children:
            self._follow_certainties(child)

    @stoppable("building tails")
    def finish(self, root: Node, sampled_share: float = 0.0) -> SampledTree:
        """The tree, with a tail under every tip.

        With `mean_tails`, tips of this share of the probability get sampled ones all the same.
        """
        owed = 0.0
        families = defaultdict[tuple[int, bool], list[list[Node]]](list)
        nodes = [(root, 1.0)]
        for node, weight in nodes:
            nodes.extend((child, weight * child.probability) for child in node.children)
            tips = [child for child in node.children if self._has_free_tail(child)]
            mass = weight * sum(tip.probability for tip in tips)
            owed += sampled_share * mass
            means = self.mean_tails and (not sampled_share or owed < mass / 2)
            owed -= 0.0 if means else mass
            if due := [tip for tip in tips if not tip.tail or tip.averaged != means]:
                families[node.stage, means].append(due)
        for (_, means), alike in families.items():
            self._give_tails(alike, means)
        return SampledTree.of(root, self._widths)

    @cached_property
    def _widths(self) -> list[int]:
        return [len(entries) for entries in self.problem.core.entries]

    def _give_tails(self, families: list[list[Node]], means: bool) -> None:
        """For families of tips of one stage."""
        tips = [tip for family in families for tip in family]
        siblings = Siblings(
            stacked([tip.history for tip in tips]),
            np.repeat(np.arange(len(families)), list(map(len, families))),
            cache(lambda family: stream(families[family][0].key, Use.TAIL)),
        )
        found = tails(self.problem.process, siblings, self._widths, means)
        for row, (tip, length) in enumerate(zip(tips, found.length.tolist(), strict=True)):
            tip.tail, tip.averaged = [table[row] for table in found.values[:length]], means

    def _has_free_tail(self, node: Node) -> bool:
        """A collapse has chosen its node's tail, unless means have been given up since."""
        return node.is_tip and (not node.collapsed or node.averaged > self.mean_tails)

    @stoppable("drawing the tree")
    def _add(self, node: Node, count: int) -> None:
        old = {_identity(child.history[-1]): child for child in node.children}
        count = min(count, node.outcomes - node.asked)
        node.asked += count
        node.rounds += 1
        draws, weights = self._sample(node, count)
        share = 1.0 if node.is_complete else count / node.asked
        for child in node.children:
            child.probability *= 1 - share
        if node.is_complete:
            node.children = []
        values = self.problem.process.values(node.history, draws)
        for place, (draw, weight) in enumerate(zip(draws, weights.tolist(), strict=True)):
            known = old.get(_identity(draw)) if old else None
            if known is None:
                history = (*node.history, draw)
                key = derive(node.key, Use.CHILD, node.rounds, place)
                outcomes = self._outcomes(history)
                node.children.append(Node(history, values[place], share * weight, key, outcomes))
                continue
            known.probability += share * weight
            if node.is_complete:
                node.children.append(known)

    def _sample(self, node: Node, count: int) -> tuple[Floats, Floats]:
        """Different draws, and weights that sum to 1."""
        process = self.problem.process
        law = process.conditional(node.history)
        if node.is_complete:
            draws, weights = law.outcomes()
        else:
            rng = stream(node.key, Use.CHILDREN, node.rounds)
            request = Request(law, count, rng, partial(process.values, node.history))
            sample = self.sampler.sample(request)
            draws, weights = sample.draws, sample.weights
        first, label = distinct_rows(draws)
        return draws[first], np.bincount(label, weights) / weights.sum()

    def _follow_certainties(self, node: Node) -> None:
        while node.outcomes == 1 and not node.children:
            self._add(node, 1)
            node = node.children[0]

    def _outcomes(self, history: History) -> int:
        if len(history) == self.problem.core.stages:
            return 0
        size = self.problem.process.conditional(history).size
        return UNLISTED if size is None else min(size, UNLISTED)


def _identity(draw: Floats) -> bytes:
    return (draw + 0.0).tobytes()

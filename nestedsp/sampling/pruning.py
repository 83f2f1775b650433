"""The two moves of EVPI-S below the tolerance: resampling a subtree, and collapsing it."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.sampling.children import Grower
from nestedsp.sampling.nodes import Node
from nestedsp.sampling.options import SamplingOptions


@dataclass(eq=False)
class Pruning:
    """One iteration's pruning. The arrays are over the nodes of the solved tree."""

    grower: Grower
    options: SamplingOptions
    stochasticity: Floats
    value: Floats
    weight: Floats
    _drift: float = 0.0
    """By how much the collapses so far have moved the objective."""

    def prune(self, top: Node) -> set[Node]:
        """Resample or collapse each largest subtree under `top` that is all below the tolerance.

        Returns the resampled nodes. They await a probe, since branching that stops short of the
        horizon says nothing about the stages after it.
        """
        probed = self._count_quiet_iterations(top)
        resampled = set()
        nodes = list(top.children)
        for node in nodes:
            if not node.quiet or len(node.children) < 2:
                nodes.extend(node.children)
            elif node.quiet >= self.options.collapse_after and node in probed:
                self._collapse(node)
            else:
                # Equal draws were merged, so asking for as many as before could pass the budget.
                self.grower.draw(node, node.asked if node.is_complete else len(node.children))
                resampled.add(node)
        return resampled

    def _count_quiet_iterations(self, top: Node) -> set[Node]:
        """Update `quiet`, and find the nodes from which some path branches wherever it can."""
        loud: set[Node] = set()
        probed: set[Node] = set()
        for node in reversed(top.subtree()):
            if not node.children:
                if node.collapsed or not node.outcomes:
                    probed.add(node)
                continue
            branches = len(node.children) > 1
            if (branches or node.is_complete) and not probed.isdisjoint(node.children):
                probed.add(node)
            above = branches and self.stochasticity[node.number] >= self.options.stochasticity
            if above or not loud.isdisjoint(node.children):
                loud.add(node)
            node.quiet = 0 if node in loud else node.quiet + 1
        return probed

    def _collapse(self, top: Node) -> None:
        nodes = [top]
        for node in nodes:
            if node.stage + 1 < self.options.collapse_from or node.outcomes == 1:
                nodes.extend(node.children)
            elif node.outcomes:
                node.tail, node.averaged = self._path_to_keep(node)
                node.children, node.asked, node.quiet, node.collapsed = [], 0, 0, 1

    def _path_to_keep(self, node: Node) -> tuple[list[Floats], int]:
        """The path that leaves the objective nearest to where it was, and whether it has means."""
        weight, path = self.weight[node.number], []
        while node.children:
            possible = [child for child in node.children if child.probability > 0]
            values = np.nan_to_num(self.value[[child.number for child in possible]])
            expected = values @ [child.probability for child in possible]
            drifts = self._drift + weight * (values - expected)
            best = int(np.abs(drifts).argmin())
            node, self._drift = possible[best], drifts[best]
            path.append(node.values)
        return path + node.tail, node.averaged

"""The two moves of EVPI-S below the tolerance: resampling a subtree, and collapsing it."""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.sampling.families import Families
from nestedsp.sampling.nodes import Node
from nestedsp.sampling.options import SamplingOptions


def prune(
    top: Node, stochasticity: Floats, value: Floats, families: Families, options: SamplingOptions
) -> set[Node]:
    """Resample or collapse each largest subtree under `top` that is wholly below the tolerance.

    Returns the resampled nodes. They await a probe, since branching that stops short of the
    horizon says nothing about the stages after it.
    """
    probed = _count_quiet_iterations(top, stochasticity, options.stochasticity)
    resampled = set()
    nodes = list(top.children)
    for node in nodes:
        if not node.quiet or len(node.children) < 2:
            nodes.extend(node.children)
        elif node.quiet >= options.collapse_after and node in probed:
            _collapse(node, value, families.mean_tails, options.collapse_from - 1)
        else:
            # Equal draws were merged, so asking for as many as before could pass the budget.
            families.draw(node, node.asked if node.is_complete else len(node.children))
            resampled.add(node)
    return resampled


def _count_quiet_iterations(top: Node, stochasticity: Floats, tolerance: float) -> set[Node]:
    """Update `quiet`, and find the nodes from which some path branches wherever it can."""
    loud: set[Node] = set()
    probed: set[Node] = set()
    for node in reversed(top.subtree()):
        if not node.children:
            if node.collapsed or not node.outcomes:
                probed.add(node)
            continue
        if (len(node.children) > 1 or node.is_complete) and not probed.isdisjoint(node.children):
            probed.add(node)
        above = node.outcomes > 1 and stochasticity[node.number] >= tolerance
        if above or not loud.isdisjoint(node.children):
            loud.add(node)
        node.quiet = 0 if node in loud else node.quiet + 1
    return probed


def _collapse(top: Node, value: Floats, mean_tails: bool, first_stage: int) -> None:
    nodes = [top]
    for node in nodes:
        if node.stage < first_stage or node.outcomes == 1:
            nodes.extend(node.children)
        elif node.outcomes:
            if node.children and not mean_tails:
                node.tail = _typical_path(node, value)
            node.children, node.asked, node.quiet, node.collapsed = [], 0, 0, 1


def _typical_path(node: Node, value: Floats) -> list[Floats]:
    """The path of a solved subtree that keeps closest to the expected objective."""
    path = []
    while node.children:
        possible = [child for child in node.children if child.probability > 0]
        values = value[[child.number for child in possible]]
        expected = values @ [child.probability for child in possible]
        node = possible[int(np.abs(values - expected).argmin())]
        path.append(node.values)
    return path + node.tail

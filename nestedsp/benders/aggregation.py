"""Chooses which stages are solved together."""

from itertools import pairwise

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.errors import InputError
from nestedsp.problem.core import Kind
from nestedsp.problem.lattice import Transition
from nestedsp.problem.stages import StageData
from nestedsp.problem.tree import Tree

_TARGET_SIZE = 2500
"""Rows and columns. Below it Python's share of a solve grows; above it, the cost of a pivot."""
_MANY_OUTCOMES = 20
_ALIKE_SIZE = 500
"""The target where subproblems are solved as `Alike`, which costs little Python. On trees of 256
to 20,000 scenarios with random prices it was 1.5 to 4 times as fast; 250 did no better."""
_LEAST_TREE = 10_000
"""Rows and columns. A smaller tree gains nothing by that."""
_LEAST_WEIGHT = 5e-7
"""A typical cost times less than this nears the LP solver's tolerance."""


def choose_scheme(
    wanted: str | tuple[int, ...],
    stages: list[StageData],
    lattice: list[Transition],
    tree: Tree,
    compiled: bool = False,
) -> tuple[int, ...]:
    """The number of stages in each level, over the stages that have nodes.

    `compiled` says whether the compiled simplex may serve every level.
    """
    if wanted == "none":
        return (1,) * len(lattice)
    if wanted == "auto":
        return _automatic(stages, lattice, tree, compiled)
    if isinstance(wanted, str) or min(wanted, default=0) < 1 or sum(wanted) != len(stages):
        given = wanted if isinstance(wanted, str) else ",".join(map(str, wanted))
        raise InputError(
            f"the aggregation {given} does not fit a problem of {len(stages)} stages",
            hint=f"Give auto, none, or positive whole numbers that add up to {len(stages)}.",
        )
    scheme: list[int] = []
    for size in wanted:
        if sum(scheme) < len(lattice):
            scheme.append(min(size, len(lattice) - sum(scheme)))
    return tuple(scheme)


def _automatic(
    stages: list[StageData], lattice: list[Transition], tree: Tree, compiled: bool
) -> tuple[int, ...]:
    """From the leaves up, add stages to a level while its mean subproblem stays small."""
    nodes = np.diff(tree.stage_start).tolist()
    sizes = [count * (data.width + data.height) for count, data in zip(nodes, stages, strict=True)]
    alike = compiled and sum(sizes) >= _LEAST_TREE and _nodes_differ(stages, lattice, nodes)
    scheme, stop, total = [], len(lattice), 0
    least: Floats = np.ones(len(lattice[-1].tree_node))
    for stage in range(len(lattice) - 1, 0, -1):
        total += sizes[stage]
        heads = nodes[stage - 1]
        # Leaves of many outcomes share little, so they gain most from size.
        unshared = stop == len(lattice) and len(lattice[stage - 1].tree_node) >= _MANY_OUTCOMES
        target = _ALIKE_SIZE if alike else _TARGET_SIZE * (2 if unshared else 1)
        large = (total + sizes[stage - 1]) / heads > target
        least = _least_weights(lattice[stage - 1], lattice[stage], least)
        if large or least.min() < _LEAST_WEIGHT:
            scheme.append(stop - stage)
            stop, total, least = stage, 0, np.ones_like(least)
    return (stop, *scheme[::-1])


def _nodes_differ(stages: list[StageData], lattice: list[Transition], nodes: list[int]) -> bool:
    """Whether most nodes of the last stage but one have their own costs, bounds or entries."""
    stage = max(len(lattice) - 2, 0)
    own = lattice[stage].values[:, stages[stage].entry_kind != Kind.RHS]
    return 2 * len(distinct_rows(own)[0]) > nodes[stage] > 1


def hides_costs(lattice: list[Transition]) -> bool:
    """Whether an LP over these stages has a node so unlikely that its costs might go unseen."""
    least: Floats = np.ones(len(lattice[-1].tree_node))
    for transition, above in pairwise(reversed(lattice)):
        least = _least_weights(above, transition, least)
    return bool(least.min() < _LEAST_WEIGHT)


def _least_weights(above: Transition, transition: Transition, least: Floats) -> Floats:
    """For each outcome of `above`, the least weight below it, from the same for `transition`."""
    outcome = transition.edge_outcome
    by_edge = np.where(
        transition.possible[outcome], transition.edge_probability * least[outcome], 1.0
    )
    # The extra 1 serves branches that end, whose future is -1.
    return np.append(np.minimum.reduceat(by_edge, transition.edge_start[:-1]), 1.0)[above.next_node]

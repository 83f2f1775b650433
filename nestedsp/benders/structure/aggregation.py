"""Chooses which stages are solved together."""

from itertools import pairwise

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.benders.structure.lattice import Tier
from nestedsp.errors import InputError
from nestedsp.model.stages import StageData
from nestedsp.model.tree import Tree

_TARGET_SIZE = 2500
"""Rows and columns. Below it Python's share of a solve grows; above it, the cost of a pivot."""
_MANY_KINDS = 20
_LEAST_WEIGHT = 5e-7
"""A typical cost times less than this nears the LP solver's tolerance."""


def choose_scheme(
    wanted: str | tuple[int, ...], stages: list[StageData], tiers: list[Tier], tree: Tree
) -> tuple[int, ...]:
    """The number of stages in each level, over the stages that have nodes."""
    if wanted == "none":
        return (1,) * len(tiers)
    if wanted == "auto":
        return _automatic(stages, tiers, tree)
    if isinstance(wanted, str) or min(wanted, default=0) < 1 or sum(wanted) != len(stages):
        given = wanted if isinstance(wanted, str) else ",".join(map(str, wanted))
        raise InputError(
            f"the aggregation {given} does not fit a problem of {len(stages)} stages",
            hint=f"Give auto, none, or positive whole numbers that add up to {len(stages)}.",
        )
    scheme: list[int] = []
    for size in wanted:
        if sum(scheme) < len(tiers):
            scheme.append(min(size, len(tiers) - sum(scheme)))
    return tuple(scheme)


def _automatic(stages: list[StageData], tiers: list[Tier], tree: Tree) -> tuple[int, ...]:
    """From the leaves up, add stages to a level while its mean subproblem stays small."""
    nodes = np.diff(tree.stage_start).tolist()
    sizes = [count * (data.width + data.height) for count, data in zip(nodes, stages, strict=True)]
    scheme, stop, total = [], len(tiers), 0
    least: Floats = np.ones(len(tiers[-1].node))
    for stage in range(len(tiers) - 1, 0, -1):
        total += sizes[stage]
        heads = nodes[stage - 1]
        # Leaves of many kinds share little, so they gain most from size.
        unshared = stop == len(tiers) and len(tiers[stage - 1].node) >= _MANY_KINDS
        large = (total + sizes[stage - 1]) / heads > _TARGET_SIZE * (2 if unshared else 1)
        least = _least_weights(tiers[stage - 1], tiers[stage], least)
        if large or least.min() < _LEAST_WEIGHT:
            scheme.append(stop - stage)
            stop, total, least = stage, 0, np.ones_like(least)
    return (stop, *scheme[::-1])


def hides_costs(tiers: list[Tier]) -> bool:
    """Whether an LP over these stages has a node so unlikely that its costs might go unseen."""
    least: Floats = np.ones(len(tiers[-1].node))
    for tier, above in pairwise(reversed(tiers)):
        least = _least_weights(above, tier, least)
    return bool(least.min() < _LEAST_WEIGHT)


def _least_weights(above: Tier, tier: Tier, least: Floats) -> Floats:
    """For each kind of `above`, the least weight below it, from the same for `tier`."""
    kind = tier.edge_kind
    by_edge = np.where(tier.possible[kind], tier.edge_probability * least[kind], 1.0)
    # The extra 1 serves branches that end, whose future is -1.
    return np.append(np.minimum.reduceat(by_edge, tier.edge_start[:-1]), 1.0)[above.future]

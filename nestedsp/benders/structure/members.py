"""The data of a family's members, laid out like its leader's nodes."""

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.benders.structure.lattice import Rank
from nestedsp.benders.structure.levels import Level


def member_kinds(level: Level, ranks: list[Rank], heads: Ints) -> list[Ints]:
    """For each depth, the kinds of each member's nodes."""
    found = [heads[:, None]]
    for above, tier, rank in zip(level.tiers, level.tiers[1:], ranks[1:], strict=False):
        future = above.future[found[-1][:, rank.parent]]
        found.append(tier.edge_kind[tier.edge_start[future] + rank.birth])
    return found


def member_values(level: Level, ranks: list[Rank], heads: Ints, wanted: list[Bools]) -> Floats:
    """A row a member: the wanted random values of its nodes, depth by depth and node by node."""
    parts = []
    for tier, mask, kinds in zip(
        level.tiers, wanted, member_kinds(level, ranks, heads), strict=True
    ):
        values = tier.values.take(tier.outcome[kinds.ravel()], axis=0)
        parts.append((values if mask.all() else values[:, mask]).reshape(len(heads), -1))
    return parts[0] if len(parts) == 1 else np.hstack(parts)

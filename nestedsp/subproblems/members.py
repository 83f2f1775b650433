"""The random values of the outcomes that share a template, laid out like its LP's nodes."""

import numpy as np

from nestedsp.arrays import Bools, Floats, Ints
from nestedsp.problem.lattice import Generation
from nestedsp.subproblems.levels import Level


def member_values(
    level: Level, generations: list[Generation], heads: Ints, wanted: list[Bools]
) -> Floats:
    """For each of `heads`, the wanted values of its nodes, depth by depth and node by node."""
    parts, outcomes = [], heads[:, None]
    for depth, (transition, mask) in enumerate(zip(level.lattice, wanted, strict=True)):
        if depth:
            nodes = level.lattice[depth - 1].next_node[outcomes[:, generations[depth].parent]]
            edges = transition.edge_start[nodes] + generations[depth].birth
            outcomes = transition.edge_outcome[edges]
        values = transition.values.take(transition.value_row[outcomes.ravel()], axis=0)
        parts.append((values if mask.all() else values[:, mask]).reshape(len(heads), -1))
    return parts[0] if len(parts) == 1 else np.hstack(parts)

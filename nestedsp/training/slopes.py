"""How the future changes between a fitted lattice's nodes, so that a policy need not jump.

Real features are not at their node's centre. To first order, the difference adds a constant and a
linear term to the future cost. Its slopes come from comparing the cuts of neighbouring nodes.
"""

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.training.lattice import Lattice
from nestedsp.training.pool import Pool

_STATES = 16
"""A node's latest trials, at which it is compared with its neighbours."""
_NEIGHBOURS = 3
"""For each feature."""
_POOLING = 1.0
"""The weight of the whole stage's comparisons, against a node's own, which are few and noisy."""


def future_slopes(lattice: Lattice, pools: list[Pool]) -> list[Floats]:
    """For each stage with features: by node and feature, the constant and then the gradient."""
    return [
        _slopes(own.centres, pool) for own, pool in zip(lattice.predictors, pools, strict=False)
    ]


def _slopes(centres: Floats, pool: Pool) -> Floats:
    (nodes, features), width = centres.shape, pool.trial_state.shape[1]
    if nodes < 2 or not pool.is_cut.all():
        return np.zeros((nodes, features, 1 + width))
    latest = np.array([np.resize(own[-_STATES:], _STATES) for own in pool.trials_by_node()])
    states = pool.trial_state[latest]
    distance = ((centres[:, None] - centres) ** 2).sum(axis=2)
    near = distance.argsort(axis=1)[:, : 1 + _NEIGHBOURS * features]
    planes = np.zeros((*near.shape, 1 + width))
    for node in range(nodes):
        asking = np.nonzero(near == node)
        asked = len(asking[0])
        value, gradient = pool.future(node, states[asking[0]].reshape(asked * _STATES, width))
        found = np.column_stack([value, gradient]).reshape(asked, _STATES, 1 + width)
        planes[asking] = found.mean(axis=1)
    moves = centres[near] - centres[near].mean(axis=1, keepdims=True)
    squares, products = moves.mT @ moves, moves.mT @ planes
    # The strong directions are resolved; in the others the neighbours hardly differ.
    ridge = 1e-3 * np.trace(squares.mean(axis=0)) * np.eye(features)
    pooled = squares + _POOLING * squares.mean(axis=0) + ridge
    slopes = np.linalg.solve(pooled, products + _POOLING * products.mean(axis=0))
    slopes[..., 0] -= np.einsum("nfw,nw->nf", slopes[..., 1:], states.mean(axis=1))
    return np.asarray(slopes)

"""Picks a few of many weighted points so that their means and covariances stay close."""

from __future__ import annotations

import numpy as np

from nestedsp.arrays import Floats, Ints

# An error in a mean moves an optimum at first order, one in a covariance at second.
_COVARIANCE_WEIGHT = 0.15
_SHAPE_WEIGHT = 0.2
_ROUNDS = 3
_STIFFNESS = 0.02


def standardised(points: Floats, weights: Floats) -> Floats:
    """The finite columns that vary, centred and scaled so that a row's mean square norm is 1.

    In a stack of tables, a column that only others need is zero.
    """
    varies = np.isfinite(points).all(axis=-2) & (points != points[..., :1, :]).any(axis=-2)
    kept = varies if varies.ndim == 1 else varies.any(axis=0)
    points, varies, weights = points[..., kept], varies[..., None, kept], weights[..., None, :]
    if not varies.all():
        points = np.where(varies, points, 0.0)
    centred = points - weights @ points
    spread = weights @ centred**2 * varies.sum(axis=-1, keepdims=True)
    return centred / np.sqrt(np.maximum(spread, 1e-300))


def representatives(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """`count` different rows of `points`, and weights for them."""
    if count >= len(points):
        return np.arange(len(points)), weights
    scaled = standardised(points, weights)
    inner = scaled @ scaled.T
    norms = inner.diagonal()
    distance = np.sqrt(np.maximum(norms[:, None] + norms - 2 * inner, 0))
    # Under this kernel, the squared distance between two distributions is the squared error of
    # the means, plus that of the second moments, plus the energy distance.
    second = inner**2 / max(float(weights @ inner**2 @ weights), 1e-300)
    kernel = inner + _COVARIANCE_WEIGHT * second - _SHAPE_WEIGHT * distance
    target = kernel @ weights
    chosen: Ints = rng.choice(len(points), count, replace=False, p=weights)
    if np.ptp(weights) <= 1e-9 * weights[0]:
        chosen, shares = _exchange(kernel, target, chosen), np.full(count, 1 / count)
    else:
        chosen, shares = _cells(distance, weights, chosen)
    return chosen, _fitted_weights(kernel[np.ix_(chosen, chosen)], target[chosen], shares)


def _cells(distance: Floats, weights: Floats, chosen: Ints) -> tuple[Ints, Floats]:
    """Points that lie near the weight, each with that of the points to which it is nearest.

    Equal shares would suit unequal weights badly.
    """
    for place in range(len(chosen)):
        others = distance[np.delete(chosen, place)].min(axis=0, initial=np.inf)
        error = np.minimum(distance, others) @ weights
        if error.min() < error[chosen[place]] - 1e-9:
            chosen[place] = error.argmin()
    near = distance[chosen]
    claim = (near <= near.min(axis=0) + 1e-6) * weights[chosen, None]
    return chosen, claim / claim.sum(axis=0) @ weights


def _exchange(kernel: Floats, target: Floats, chosen: Ints) -> Ints:
    """Replace one point at a time by the one that brings an equally weighted set closest."""
    alone = kernel.diagonal() / 2 - len(chosen) * target
    total = kernel[chosen].sum(axis=0)
    for _ in range(_ROUNDS):
        changed = False
        for place, old in enumerate(chosen.tolist()):
            total -= kernel[old]
            error = alone + total
            present = error[old]
            error[chosen] = np.inf
            best = error.argmin()
            # The margin leaves ties to the random start rather than to rounding.
            if error[best] < present - 1e-9:
                chosen[place], changed = best, True
            total += kernel[chosen[place]]
        if not changed:
            break
    return chosen


def _fitted_weights(kernel: Floats, target: Floats, shares: Floats) -> Floats:
    """Weights near `shares` that bring the set closest, each at least a tenth of its share."""
    count = len(target)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = kernel + np.diag(_STIFFNESS / (count * shares))
    system[count, count] = 0
    step = np.linalg.solve(system, np.append(target - kernel @ shares, 0))[:count]
    weights = shares + step / max(1.0, -(step / shares).min() / 0.9)
    return weights / weights.sum()

"""Picks a few of many weighted points so that their means and covariances stay close."""

from __future__ import annotations

import numpy as np

from nestedsp.arrays import Floats, Ints

# An error in a mean moves an optimum at first order, one in a covariance at second.
_COVARIANCE_WEIGHT = 0.05
_SWEEPS = 3
_TOWARDS_EQUAL_WEIGHTS = 0.02


def standardised(points: Floats, weights: Floats) -> Floats:
    """The finite columns that vary, centred and scaled so that a row's mean square norm is 1."""
    points = points[:, np.isfinite(points).all(axis=0) & (points != points[0]).any(axis=0)]
    centred = points - weights @ points
    return centred / np.sqrt(np.maximum(weights @ centred**2 * points.shape[1], 1e-300))


def representatives(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """`count` different rows of `points`, and weights for them."""
    if count >= len(points):
        return np.arange(len(points)), weights
    scaled = standardised(points, weights)
    inner = scaled @ scaled.T
    # Under this kernel, the squared distance between two distributions is the squared error
    # of the means plus that of the second moments.
    kernel = inner + _COVARIANCE_WEIGHT * inner**2 / max(weights @ inner**2 @ weights, 1e-300)
    target = kernel @ weights
    start = rng.choice(len(points), count, replace=False, p=weights)
    chosen = _exchange(kernel, target, start)
    return chosen, _fitted_weights(kernel[np.ix_(chosen, chosen)], target[chosen])


def _exchange(kernel: Floats, target: Floats, chosen: Ints) -> Ints:
    """Replace one point at a time by the one that brings an equally weighted set closest."""
    alone = kernel.diagonal() / 2 - len(chosen) * target
    total = kernel[chosen].sum(axis=0)
    for _ in range(_SWEEPS):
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


def _fitted_weights(kernel: Floats, target: Floats) -> Floats:
    """The weights that bring the set closest, keeping each above a tenth of an equal share."""
    count = len(target)
    equal = np.full(count, 1 / count)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = kernel + _TOWARDS_EQUAL_WEIGHTS * np.eye(count)
    system[count, count] = 0
    step = np.linalg.solve(system, np.append(target - kernel @ equal, 0))[:count]
    weights = equal + step / max(1.0, -step.min() * count / 0.9)
    return weights / weights.sum()

"""Picks a few of many weighted points so that their means and covariances stay close."""

from __future__ import annotations

from collections.abc import Sequence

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
    points: Floats, weights: Floats, count: int, rngs: Sequence[np.random.Generator]
) -> tuple[Ints, Floats]:
    """From each of a stack of standardised tables, `count` different rows and weights for them."""
    tables, size = weights.shape
    kernel, chosen = np.empty((tables, size, size)), np.empty((tables, count), dtype=np.int64)
    shares, even = np.full(chosen.shape, 1 / count), np.ptp(weights, axis=1) <= 1e-9 * weights[:, 0]
    target = np.empty_like(weights)
    # One table at a time, since that fits in the processor's cache.
    for at, rng in enumerate(rngs):
        distance = _fill_kernel(kernel[at], points[at], weights[at])
        target[at] = kernel[at] @ weights[at]
        chosen[at] = rng.choice(size, count, replace=False, p=weights[at])
        if not even[at]:
            chosen[at], shares[at] = _cells(distance, weights[at], chosen[at])
    if even.any():
        chosen[even] = _exchange(kernel, target, chosen, np.flatnonzero(even))
    own = np.arange(tables)[:, None]
    among = kernel[own[..., None], chosen[..., None], chosen[:, None]]
    return chosen, _fitted_weights(among, target[own, chosen], shares)


def _fill_kernel(kernel: Floats, points: Floats, weights: Floats) -> Floats:
    """Returns the points' distances.

    Under this kernel, the squared distance between two distributions is the squared error of the
    means, plus that of the second moments, plus the energy distance.
    """
    # numpy multiplies a narrow table by its own transpose several times slower than by a copy.
    inner = points @ points.T.copy()
    norms = inner.diagonal().copy()
    distance = norms[:, None] + norms
    distance -= np.multiply(inner, 2, out=kernel)
    np.sqrt(np.abs(distance, out=distance), out=distance)
    np.square(inner, out=kernel)
    kernel *= _COVARIANCE_WEIGHT / max(float(weights @ kernel @ weights), 1e-300)
    kernel += inner
    kernel -= np.multiply(distance, _SHAPE_WEIGHT, out=inner)
    return distance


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


def _exchange(kernel: Floats, target: Floats, start: Ints, tables: Ints) -> Ints:
    """Replace one point at a time by the one that brings an equally weighted set closest."""
    size, chosen = target.shape[1], start[tables].T
    # Places in the rows of all kernels, and in the errors of these tables, laid end to end.
    rows, first_row, first = kernel.reshape(-1, size), tables * size, np.arange(len(tables)) * size
    error = (kernel.diagonal(axis1=1, axis2=2) / 2 - len(chosen) * target)[tables]
    error += rows[first_row + chosen].sum(axis=0)
    for _ in range(_ROUNDS):
        before = chosen.copy()
        for old in chosen:
            error -= rows.take(first_row + old, axis=0)
            offers = error.copy()
            offers.put(first + chosen, np.inf)
            best = offers.argmin(axis=1)
            # The margin leaves ties to the random start rather than to rounding.
            np.putmask(old, offers.take(first + best) < error.take(first + old) - 1e-9, best)
            error += rows.take(first_row + old, axis=0)
        if (chosen == before).all():
            break
    return chosen.T


def _fitted_weights(kernel: Floats, target: Floats, shares: Floats) -> Floats:
    """Weights near `shares` that bring each set closest, each at least a tenth of its share."""
    tables, count = target.shape
    system, wanted = np.ones((tables, count + 1, count + 1)), np.zeros((tables, count + 1, 1))
    system[:, :count, :count] = kernel + np.eye(count) * (_STIFFNESS / (count * shares[:, None]))
    system[:, count, count] = 0
    wanted[:, :count] = target[..., None] - kernel @ shares[..., None]
    step = np.linalg.solve(system, wanted)[:, :count, 0]
    weights = shares + step / np.maximum(1.0, -(step / shares).min(axis=1, keepdims=True) / 0.9)
    return weights / weights.sum(axis=1, keepdims=True)

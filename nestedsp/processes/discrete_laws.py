"""The outcomes of scipy's discrete distributions, with none lost."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.errors import NestedspWarning
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.processes.laws import Inverted, Law, normalised, product

_MOST_LISTED = 1_000_000
"""A law with more outcomes than this is sampled like a continuous one."""

_MEAN_TOLERANCE = 1e-6


def is_discrete(law: Any) -> bool:
    family = type(getattr(law, "dist", law))
    return any(c.__name__ in ("rv_discrete", "DiscreteDistribution") for c in family.__mro__)


def discrete_law(law: Any) -> Law | None:
    """Each element's outcomes, listed or tabulated. None where scipy's inverse should be used."""
    family = getattr(law, "dist", law)
    unshifted, shift = _without_shift(law)
    # The support has the shape of only those parameters on which it depends.
    first = unshifted.support()[0]
    shape = np.broadcast_shapes(np.shape(unshifted.pmf(first)), np.shape(shift))
    low, high, shift = (
        np.full(shape, x, dtype=float).ravel() for x in (*unshifted.support(), shift)
    )

    def pmf(values: Floats) -> Floats:
        return np.nan_to_num(unshifted.pmf(values.reshape(-1, *shape))).reshape(values.shape)

    if hasattr(family, "xk"):
        values, mass = (np.tile(x[:, None], len(low)) for x in (family.xk, family.pk))
    elif (high - low).max() * len(low) < _MOST_LISTED:
        values = np.arange((high - low).max() + 1)[:, None] + low
        mass = pmf(values)
    elif np.isfinite(low).all() and np.isinf(high).all() and _has_only_pmf(family):
        edges, blocks = _tabulate(pmf, low)
        tails = [
            Inverted(partial(_look_up, *_cumulative(edges, own), start), 1)
            for own, start in zip(blocks.T, low + shift, strict=True)
        ]
        return Law(product(tails, [1] * len(tails)), shape)
    else:
        return None
    mass = np.column_stack([normalised(own, "the distribution's probabilities") for own in mass.T])
    _check_mean(unshifted, shape, values, mass)
    listed = [
        FiniteDistribution(own[weight > 0, None], weight[weight > 0])
        for own, weight in zip((values + shift).T, mass.T, strict=True)
    ]
    return Law(product(listed, [1] * len(listed)), shape)


def _without_shift(law: Any) -> tuple[Any, Any]:
    """The law at loc=0, and its loc. scipy gives 1.4 no mass at loc=0.4, as 1.4 - 0.4 is not 1."""
    if not hasattr(law, "dist"):
        return law, 0.0
    count, keywords = law.dist.numargs, dict(law.kwds)
    shift = law.args[count] if len(law.args) > count else keywords.pop("loc", 0.0)
    return law.dist(*law.args[:count], **keywords), shift


def _check_mean(law: Any, shape: tuple[int, ...], values: Floats, mass: Floats) -> None:
    """Warns if the mean is not scipy's. It may be scipy's own sum that stops short."""
    with warnings.catch_warnings(action="ignore"):
        stated = np.broadcast_to(law.mean(), shape).ravel()
    mean, size = (values * mass).sum(axis=0), (abs(values) * mass).sum(axis=0)
    for wrong in np.flatnonzero(abs(mean - stated) > _MEAN_TOLERANCE * (1 + size))[:1]:
        warnings.warn(
            f"a discrete distribution's outcomes have the mean {mean[wrong]:.9g} before any loc, "
            f"but scipy gives {stated[wrong]:.9g}; the outcomes are used, so check its pmf",
            NestedspWarning,
            stacklevel=2,
        )


def _has_only_pmf(family: Any) -> bool:
    """Then scipy's inverse sums every outcome up to the answer, too many in a heavy tail."""
    from scipy.stats import rv_discrete

    if hasattr(family, "icdf"):
        try:
            family.icdf(0.5, method="formula")
        except NotImplementedError:
            return True
    # These are the methods that scipy's manual invites a subclass to override.
    hooks = "_cdf", "_ppf"
    return all(getattr(type(family), name, None) is getattr(rv_discrete, name) for name in hooks)


def _tabulate(pmf: Callable[[Floats], Floats], low: Floats) -> tuple[Floats, Floats]:
    """The edges of blocks of outcomes, counted from `low`, and each block's mass by element.

    Single outcomes come first, then blocks under 0.1% wide up to an LP's infinity.
    """
    edges = np.append(np.arange(2.0**16), np.geomspace(2**16, 1e20, 40_000).round())
    # Few at first, since a user's formula may overflow far from its mass.
    for count in (2**5, 2**7, 2**10, 2**13, 2**16, len(edges)):
        ends = edges[:count, None]
        mass = np.diff(ends, axis=0) * pmf((ends[:-1] + ends[1:] - 1) // 2 + low)
        if mass.sum(axis=0).min() > 1 - 1e-12:
            break
    return edges[:count], mass


def _cumulative(edges: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The edges as far as any mass is left, and the probability below each."""
    below = np.append(0.0, normalised(mass, "the probabilities of values below 1e20").cumsum())
    count = int(np.searchsorted(below, below[-1])) + 1
    return edges[:count].copy(), below[:count] / below[-1]


def _look_up(edges: Floats, below: Floats, start: float, uniforms: Floats) -> Floats:
    block = np.searchsorted(below, uniforms, side="right") - 1
    share = (uniforms - below[block]) / (below[block + 1] - below[block])
    return start + edges[block] + np.floor(share * (edges[block + 1] - edges[block]))

"""A cut strategy for nestedsp that groups children whose cuts are alike."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestedsp.plugin import Children, CutStrategy, Floats, Ints, hookimpl

__all__ = ["SimilarCuts"]

_POWER_STEPS = 4
_NO_SPREAD = 1e-18


@dataclass(frozen=True)
class SimilarCuts:
    """Groups children whose first cuts are alike, since summing those loses least."""

    groups: int = 16
    """The most groups that a node gets."""
    value_weight: float = 1.0
    """How much a difference in value counts beside one in gradient."""

    def __post_init__(self) -> None:
        if self.groups < 1:
            raise ValueError("groups must be at least 1")
        if not 0 <= self.value_weight < math.inf:
            raise ValueError("value_weight must be finite and not negative")

    def group(self, children: Children) -> Ints:
        count = len(children.probabilities)
        if count <= self.groups:
            return np.arange(count)
        # Children that cannot happen still need a place.
        weights = children.probabilities + 1e-9 / count
        gradients = _standardised(children.gradients, weights)
        values = _standardised(children.values[:, None], weights)
        return _divide(np.hstack([gradients, self.value_weight * values]), weights, self.groups)


def _standardised(points: Floats, weights: Floats) -> Floats:
    """Centred, with a total spread of 1, so that units do not matter."""
    centred = _centred(np.nan_to_num(points, posinf=0.0, neginf=0.0), weights)
    spread = _spread(centred, weights)
    return centred / math.sqrt(spread) if spread > 0 else centred


def _centred(points: Floats, weights: Floats) -> Floats:
    # Taking away the first point makes equal points exactly zero.
    shifted = points - points[0]
    centred: Floats = shifted - weights @ shifted / weights.sum()
    return centred


def _spread(centred: Floats, weights: Floats) -> float:
    return float(weights @ np.square(centred).sum(axis=1))


def _divide(points: Floats, weights: Floats, groups: int) -> Ints:
    """Split the group with the widest spread, or else the largest, until there are enough."""
    labels = np.zeros(len(points), dtype=np.int64)
    waiting = [(0.0, 0, 0)]
    for new in range(1, groups):
        *_, old = heapq.heappop(waiting)
        members = np.flatnonzero(labels == old)
        labels[members[_one_side(points[members], weights[members])]] = new
        for label in (old, new):
            part = members[labels[members] == label]
            spread = _spread(_centred(points[part], weights[part]), weights[part])
            heapq.heappush(waiting, (-spread if spread > _NO_SPREAD else 0.0, -len(part), label))
    return labels


def _one_side(points: Floats, weights: Floats) -> Ints:
    """The points beyond the mean along the axis of widest spread."""
    centred = _centred(points, weights)
    if _spread(centred, weights) > _NO_SPREAD:
        axis = centred[np.argmax(weights * np.square(centred).sum(axis=1))]
        for _ in range(_POWER_STEPS):
            axis = (weights * (centred @ axis)) @ centred
            axis /= np.linalg.norm(axis)
        beyond = np.flatnonzero(centred @ axis > 0)
        if 0 < len(beyond) < len(points):
            return beyond
    # Cuts that are equal at the first state may differ at later ones.
    return np.arange(len(points) // 2, len(points))


@hookimpl
def nestedsp_cuts() -> dict[str, Callable[..., CutStrategy]]:
    return {"similar": SimilarCuts}

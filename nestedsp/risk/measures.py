"""The built-in risk measures."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats


@dataclass(frozen=True)
class Expectation:
    """The mean."""

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        return probabilities


@dataclass(frozen=True)
class Cvar:
    """(1 - weight) x the mean + weight x the mean of the worst `tail` share."""

    tail: float = 0.05
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.tail <= 1:
            raise ValueError("tail must be above 0 and at most 1: 0.05 is the worst 5%")
        if not 0 <= self.weight <= 1:
            raise ValueError("weight must be from 0 to 1")

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        worst_first = np.argsort(-costs, axis=1, kind="stable")
        filled = np.take_along_axis(probabilities, worst_first, axis=1).cumsum(axis=1)
        np.minimum(filled, self.tail, out=filled)
        in_tail = np.empty_like(filled)
        shares = np.diff(filled, axis=1, prepend=0.0) / filled[:, -1:]
        np.put_along_axis(in_tail, worst_first, shares, axis=1)
        return (1 - self.weight) * probabilities + self.weight * in_tail


@dataclass(frozen=True)
class WorstCase:
    """The worst outcome that can happen."""

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        worst = np.where(probabilities > 0, costs, -np.inf).argmax(axis=1)
        return (np.arange(costs.shape[1]) == worst[:, None]).astype(float)

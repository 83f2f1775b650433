"""Scalar random variables, and the joint law of several independent ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nestedsp.arrays import Floats, Ints

FAMILIES = ("uniform", "normal", "gamma", "beta", "lognorm")
"""The order is part of the checkpoint format."""

_EDGE = 2.0**-53
"""The least distance from 1 that a double can have."""
_LOG_INFINITY = math.log(1e20)


def inside(uniforms: Floats) -> Floats:
    """Off 0 and 1, where an inverse distribution may be infinite or leave a discrete support."""
    return np.minimum(np.maximum(uniforms, _EDGE), 1 - _EDGE)


@dataclass(frozen=True, eq=False)
class Discrete:
    """Draws the number of an outcome."""

    probabilities: Floats
    order: Ints
    """The outcomes from low to high, so that stratified and antithetic uniforms pay off."""

    @cached_property
    def _ladder(self) -> tuple[Ints, Floats]:
        possible = self.order[self.probabilities[self.order] > 0]
        cumulative = np.cumsum(self.probabilities[possible])
        return possible, cumulative[:-1] / cumulative[-1]

    def quantile(self, uniforms: Floats) -> Floats:
        possible, steps = self._ladder
        return possible[np.searchsorted(steps, uniforms, side="right")].astype(float)


@dataclass(frozen=True)
class Continuous:
    """A family with its two parameters as SMPS gives them.

    They are the ends (uniform), mean and variance (normal), scale and shape (gamma), the two
    shapes (beta), and mean and variance of the logarithm (lognorm).
    """

    family: str
    first: float
    second: float

    def fault(self) -> str | None:
        """What is wrong with the parameters, if anything."""
        if self.family == "uniform" and self.first > self.second:
            return "the lower end is above the upper end"
        if self.family in ("normal", "lognorm") and self.second < 0:
            return "the variance is negative"
        if self.family in ("gamma", "beta") and min(self.first, self.second) < 1e-100:
            return "both parameters must be positive (at least 1e-100)"
        if (
            self.family == "lognorm"
            and max(self.first, 0) + 4 * math.sqrt(self.second) > _LOG_INFINITY
        ):
            return "draws would overflow; the parameters are the mean and variance of ln X"
        return None

    def quantile(self, uniforms: Floats) -> Floats:
        if self.family == "uniform":
            return self.first + (self.second - self.first) * uniforms
        from scipy import special  # slow to import, and only continuous data need it

        points = inside(uniforms)
        if self.family == "gamma":
            return np.multiply(self.first, special.gammaincinv(self.second, points), dtype=float)
        if self.family == "beta":
            return special.betaincinv(self.first, self.second, points)
        normal = self.first + math.sqrt(self.second) * special.ndtri(points)
        return normal if self.family == "normal" else np.exp(normal)


Law: TypeAlias = Discrete | Continuous


def combinations(sizes: Sequence[int], position: int) -> Ints:
    """One digit of every number in the mixed radix `sizes`, the last digit running fastest."""
    digits = np.repeat(np.arange(sizes[position]), math.prod(sizes[position + 1 :]))
    return np.tile(digits, math.prod(sizes[:position]))


@dataclass(frozen=True, eq=False)
class ProductDistribution:
    """Independent variables; a draw has one number for each."""

    laws: tuple[Law, ...]

    @cached_property
    def _masses(self) -> list[Floats]:
        return [law.probabilities for law in self.laws if isinstance(law, Discrete)]

    @cached_property
    def size(self) -> int | None:
        finite = len(self._masses) == len(self.laws)
        return math.prod(map(len, self._masses)) if finite else None

    @property
    def dimension(self) -> int:
        return len(self.laws)

    def probabilities(self) -> Floats:
        """The probability of every outcome, in the order of `outcomes`."""
        self._require_finite()
        product = np.ones(1)
        for mass in self._masses:
            product = np.outer(product, mass).ravel()
        return product

    def outcomes(self) -> tuple[Floats, Floats]:
        probabilities = self.probabilities()
        sizes = [len(mass) for mass in self._masses]
        draws = np.empty((len(probabilities), len(sizes)))
        for position in range(len(sizes)):
            draws[:, position] = combinations(sizes, position)
        return draws, probabilities

    def probability(self, draws: Floats) -> Floats:
        self._require_finite()
        product = np.ones(len(draws))
        for mass, chosen in zip(self._masses, draws.T.astype(np.int64), strict=True):
            product *= mass[chosen]
        return product

    def transform(self, uniforms: Floats) -> Floats:
        draws = np.empty((len(uniforms), len(self.laws)))
        for position, law in enumerate(self.laws):
            draws[:, position] = law.quantile(uniforms[:, position])
        return draws

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self.transform(rng.random((count, len(self.laws))))

    def _require_finite(self) -> None:
        if self.size is None:
            raise ValueError("a continuous distribution has no list of outcomes")

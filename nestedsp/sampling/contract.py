"""What nestedsp needs from a sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.process import Distribution


@dataclass(frozen=True, eq=False)
class Request:
    """A call for one node's children."""

    distribution: Distribution
    count: int
    """At least 1, and fewer than a finite distribution has outcomes."""
    rng: "np.random.Generator"
    """The node's own stream. Take all randomness from it, so that a run can be repeated."""
    values: Callable[[Floats], Floats]
    """The LP's random values for each row of draws. Draws may be mere labels, so measure
    distances and moments on these."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Between 1 and `count` draws, a row each. Equal draws are merged into one child."""

    draws: Floats
    weights: Floats
    """Conditional probabilities: not negative, and summing to 1."""


class Sampler(Protocol):
    """Chooses a node's children and their probabilities.

    Draws of a finite distribution must be among its outcomes. A sampler must cope with every
    distribution, also one whose `dimension` is None or whose `size` is astronomic.
    """

    def sample(self, request: Request) -> Sample: ...

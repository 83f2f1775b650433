"""Confidence intervals from independent replications."""

import math
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats


@dataclass(frozen=True)
class Interval:
    """A mean, and the half width of its 95% interval, which is NaN if the mean is not finite."""

    mean: float
    half_width: float

    @classmethod
    def of(cls, costs: Floats, weights: Floats) -> "Interval":
        """Student's interval. An infeasible replication (+inf) outweighs an unbounded one."""
        from scipy.special import stdtrit

        if not np.isfinite(costs).all():
            return cls(math.inf if costs.max() == math.inf else -math.inf, math.nan)
        count, weights = len(costs), weights / weights.sum()
        mean = float(weights @ costs)
        variance = count / (count - 1) * float(weights**2 @ (costs - mean) ** 2)
        return cls(mean, float(stdtrit(count - 1, 0.975)) * math.sqrt(variance))

    def __neg__(self) -> "Interval":
        return Interval(-self.mean, self.half_width)


@dataclass(frozen=True)
class Validation:
    """Statistical bounds on the optimum.

    When minimising, `lower` comes from the trees and `upper` from the paths; when maximising,
    the other way round. One infeasible path makes the paths' side infinite.
    """

    lower: Interval
    upper: Interval
    paths: int
    infeasible_paths: int
    trees: int
    tree_scenarios: int
    """The most scenarios that each tree could have."""

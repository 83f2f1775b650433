"""The entropic risk measure for nestedsp."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestedsp.plugin import Floats, RiskMeasure, hookimpl

__all__ = ["Entropic"]


@dataclass(frozen=True)
class Entropic:
    """log(mean(exp(aversion x cost))) / aversion: the sure cost under exponential utility."""

    aversion: float
    """For each unit of the objective."""

    def __post_init__(self) -> None:
        if not 0 < self.aversion < math.inf:
            raise ValueError("aversion must be above 0, and finite")

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        exponents = np.where(probabilities > 0, self.aversion * costs, -np.inf)
        tilted = probabilities * np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return tilted / tilted.sum(axis=1, keepdims=True)

    def penalty(self, weights: Floats, probabilities: Floats) -> Floats:
        """The weights' relative entropy, over the aversion."""
        ratio = np.divide(weights, probabilities, out=np.ones_like(weights), where=weights > 0)
        # The difference adds up to 0, but cancels rounding that a slight aversion would magnify.
        terms = weights * np.log(ratio) - (weights - probabilities)
        return terms.sum(axis=1) / self.aversion


@hookimpl
def nestedsp_risks() -> dict[str, Callable[..., RiskMeasure]]:
    return {"entropic": Entropic}

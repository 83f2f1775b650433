"""Standard normal noise for the examples, continuous or as a few points."""

import numpy as np
from scipy import stats

from nestedsp import ModelError, Outcomes
from nestedsp.processes.data import AnyLaw


def normal_noise(factors: int, branching: int | None) -> AnyLaw:
    """Independent factors; or `branching` equally likely points of mean 0 and variance 1."""
    if branching is None:
        return stats.norm(np.zeros(factors))
    if branching < 1:
        raise ModelError(f"branching must be at least 1, not {branching}")
    quantiles = stats.norm.ppf((np.arange(branching) + 0.5) / branching)
    quantiles /= quantiles.std() or 1.0
    # Each factor takes the same quantiles, in an order of its own: a Latin hypercube.
    strides = np.arange(factors) * (5**0.5 - 1) / 2
    order = np.argsort(np.outer(np.arange(branching), strides) % 1, axis=0, kind="stable")
    return Outcomes(quantiles[order])

"""Children weighted to have the moments of their distribution."""

from dataclasses import dataclass

import numpy as np

from nestedsp.plugin import Floats, Request, Sample
from nestedsp_qmc.sobol import sobol_draws

# Each moment counts this much less than the one before, when not all can be matched.
_DECAY = 0.2
_MOST_CORRELATED = 20
_RIDGE = 1e-10


@dataclass(frozen=True)
class MomentMatching:
    """Sobol points, weighted as evenly as matching the moments of the LP's data allows."""

    order: int = 2
    """Match each value's moments up to this one: mean, variance, skewness, kurtosis."""
    correlations: bool = True
    tries: int = 8
    """How many sets of points compete."""
    pool: int = 4096
    """The true moments come from all outcomes if they are no more than this, else as many draws."""

    def __post_init__(self) -> None:
        if not 1 <= self.order <= 4:
            raise ValueError("order must be 1, 2, 3 or 4")
        if self.tries < 1 or self.pool < 2:
            raise ValueError("tries must be at least 1, and pool at least 2")

    def sample(self, request: Request) -> Sample:
        # A stretch of the sequence is evenly spread if it starts at a multiple of a power of two.
        stride = 1 << (request.count - 1).bit_length()
        size = request.distribution.size
        if size is not None and size <= self.pool:
            draws = sobol_draws(request, self.tries * stride)
            population, mass = request.distribution.outcomes()
        else:
            population = draws = sobol_draws(request, max(self.pool, self.tries * stride))
            mass = np.full(len(population), 1 / len(population))
        candidates = draws[: self.tries * stride].reshape(self.tries, stride, draws.shape[1])
        candidates = candidates[:, : request.count]
        errors = self._errors(request.values(np.vstack([population, *candidates])), mass)
        fits = [_fit(part) for part in np.split(errors, self.tries)]
        best = min(range(self.tries), key=lambda index: fits[index][1])
        weights = fits[best][0]
        return Sample(candidates[best][weights > 0], weights[weights > 0])

    def _errors(self, values: Floats, mass: Floats) -> Floats:
        """For each row after the population's, how far its powers are from the true moments."""
        known = len(mass)
        values = values[:, np.isfinite(values).all(axis=0)]
        values = values[:, np.ptp(values[:known][mass > 0], axis=0) > 0]
        scores = values - _mean(values[:known], mass)
        scores /= np.sqrt(_mean(scores[:known] ** 2, mass))
        powers = [scores]
        for _ in range(1, self.order):
            powers.append(_DECAY * scores * powers[-1])
        if self.correlations and self.order > 1 and scores.shape[1] <= _MOST_CORRELATED:
            first, second = np.triu_indices(scores.shape[1], 1)
            powers.append(_DECAY * scores[:, first] * scores[:, second])
        table = np.hstack(powers)
        errors: Floats = table[known:] - _mean(table[:known], mass)
        return errors


def _mean(table: Floats, mass: Floats) -> Floats:
    # `@` would wake BLAS's threads, which cost far more than this sum when the cores are busy.
    mean: Floats = np.einsum("i,ij->j", mass, table)
    return mean


def _fit(errors: Floats) -> tuple[Floats, float]:
    """The most even weights that cancel the errors as far as they can, and what is left of them.

    This is linear calibration. A point whose weight comes out negative is dropped.
    """
    kept = np.arange(len(errors))
    while True:
        mean = errors[kept].mean(axis=0)
        left, sizes, right = np.linalg.svd(errors[kept] - mean, full_matrices=False)
        shift = left @ (sizes / (sizes**2 + _RIDGE * len(kept)) * (right @ mean))
        share = 1 / len(kept) - (shift - shift.mean())
        if share.min() >= 0:
            break
        kept = kept[share > 0]
    weights = np.zeros(len(errors))
    weights[kept] = share
    return weights, float(np.linalg.norm(weights @ errors))

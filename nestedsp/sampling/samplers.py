"""The built-in samplers. Where only `simulate` can draw, those that need uniforms use it."""

from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats, distinct_rows
from nestedsp.sampling.contract import Request, Sample
from nestedsp.sampling.matching import representatives, standardised
from nestedsp.sampling.uniforms import candidates, inside, stratified

_MOST_LISTED = 100_000
"""More outcomes are not listed just to draw a few."""
_MOST_MATCHED = 64
"""Matching takes time in the square of its candidates, which are 16 for each draw."""
_LEAST_CANDIDATES = 128
"""Fewer would not show the law's covariances."""
_SHARE_OF_CHANCE = 0.1
"""Of a random sample's error in the mean. A match that is no better than this is not used."""


def _equally_likely(draws: Floats) -> Sample:
    return Sample(draws, np.full(len(draws), 1 / len(draws)))


@dataclass(frozen=True)
class MonteCarlo:
    """Independent draws."""

    def sample(self, request: Request) -> Sample:
        return _equally_likely(request.distribution.simulate(request.rng, request.count))


@dataclass(frozen=True)
class Antithetic:
    """Pairs of draws from the uniform numbers u and 1 - u."""

    def sample(self, request: Request) -> Sample:
        dimension = request.distribution.dimension
        if dimension is None:
            return MonteCarlo().sample(request)
        half = request.rng.random(((request.count + 1) // 2, dimension))
        uniforms = np.vstack([half, 1 - half])[: request.count]
        return _equally_likely(request.distribution.transform(inside(uniforms)))


@dataclass(frozen=True)
class LatinHypercube:
    """One draw from each of `count` equally likely ranges of every random number."""

    def sample(self, request: Request) -> Sample:
        return _equally_likely(stratified(request.distribution, request.rng, request.count))


@dataclass(frozen=True)
class WithReplacement:
    """Independent draws, where an outcome drawn k times is one child of k times the weight."""

    def sample(self, request: Request) -> Sample:
        draws = request.distribution.simulate(request.rng, request.count)
        first, label = distinct_rows(draws)
        return Sample(draws[first], np.bincount(label) / request.count)


@dataclass(frozen=True)
class WithoutReplacement:
    """Different outcomes, chosen in proportion to probability and weighted to be unbiased."""

    def sample(self, request: Request) -> Sample:
        size = request.distribution.size
        if size is None or size > max(_MOST_LISTED, 20 * request.count):
            return self._until_distinct(request)
        draws, probabilities = candidates(request.distribution, request.rng, size)
        if request.count >= len(draws):
            return Sample(draws, probabilities)
        # Outcomes heavier than an equal share of what is left are certain, at their own weight.
        order = np.argsort(-probabilities, kind="stable")
        left = np.cumsum(probabilities[order][::-1])[::-1][: request.count]
        share = left / np.arange(request.count, 0, -1)
        certain = int(np.sum(probabilities[order[: request.count - 1]] > share[:-1]))
        others = request.rng.permutation(order[certain:])
        marks = (request.rng.random() + np.arange(request.count - certain)) * share[certain]
        hit = others[np.searchsorted(np.cumsum(probabilities[others])[:-1], marks, side="right")]
        weights = np.append(probabilities[order[:certain]], np.full(len(hit), share[certain]))
        return Sample(draws[np.append(order[:certain], hit)], weights)

    def _until_distinct(self, request: Request) -> Sample:
        """For outcomes too many to list: draw on until enough differ, and weigh by frequency."""
        draws = request.distribution.simulate(request.rng, 4 * request.count)
        first, label = distinct_rows(draws)
        used = first[request.count - 1] + 1 if len(first) >= request.count else len(draws)
        return Sample(draws[first[: request.count]], np.bincount(label[:used]) / used)


@dataclass(frozen=True)
class Matched:
    """Real outcomes, picked and weighted to match the means and covariances of the LP's data.

    More than 64 draws are a Latin hypercube, which by then matches them well.
    """

    def sample(self, request: Request) -> Sample:
        if request.count > _MOST_MATCHED:
            return LatinHypercube().sample(request)
        draws, mass = candidates(request.distribution, request.rng, self.pool(request.count))
        return self.among(request, draws, mass, request.values(draws))

    @staticmethod
    def pool(count: int) -> int:
        """From how many candidates it picks."""
        return max(_LEAST_CANDIDATES, 16 * count)

    def among(self, request: Request, draws: Floats, mass: Floats, values: Floats) -> Sample:
        """The sample, for a caller that has the candidates and their values already."""
        distribution, count, most = request.distribution, request.count, self.pool(request.count)
        if count > _MOST_MATCHED:
            return self.sample(request)
        first, label = distinct_rows(draws)
        draws, points, mass = draws[first], values[first], np.bincount(label, mass).astype(float)
        if distribution.size is None:
            # A simulator's draw may hold a state that shows only in later stages' values.
            points = np.hstack([points, draws])
        chosen, weights = representatives(points, mass, count, request.rng)
        if distribution.size is not None and distribution.size <= most and count < len(mass):
            # The best of a short list is the same at every node, so its error would add up,
            # where that of chance averages out.
            error = np.sum((weights @ standardised(points, mass)[chosen]) ** 2)
            if error > _SHARE_OF_CHANCE * (1 / count - 1 / len(mass)):
                return WithoutReplacement().sample(request)
        return Sample(draws[chosen], weights)

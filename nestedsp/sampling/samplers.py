"""The built-in samplers. Where only `simulate` can draw, those that need uniforms use it."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TypeGuard

import numpy as np

from nestedsp.arrays import Floats, Ints, distinct_rows
from nestedsp.problem.process import Process
from nestedsp.processes.distributions import inside
from nestedsp.processes.many import Laws, values_of_many
from nestedsp.sampling.contract import Request, Sample, Sampler
from nestedsp.sampling.matching import representatives, standardised
from nestedsp.sampling.siblings import Siblings, batches
from nestedsp.sampling.uniforms import (
    candidates,
    candidates_of_many,
    stratified,
    stratified_of_many,
)

_MOST_LISTED = 100_000
"""More outcomes are not listed just to draw a few."""
_MOST_MATCHED = 64
"""Matching takes time in the square of its candidates, which are 16 for each draw."""
_LEAST_CANDIDATES = 128
"""Fewer would not show the law's covariances."""
_KERNEL_CELLS = 500_000
"""Of the tables that are matched together: 30 of the least size."""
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

    def sample_many(self, parents: Siblings, process: Process, count: int) -> list[Sample]:
        draws = stratified_of_many(Laws(process, parents.histories), parents.rngs(), count)
        return list(map(Sample, draws, np.full(draws.shape[:2], 1 / count)))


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
        draws, mass = candidates(request.distribution, request.rng, _pool(request.count))
        return _match([request], draws[None], mass[None], request.values(draws)[None])[0]

    def sample_many(self, parents: Siblings, process: Process, count: int) -> list[Sample]:
        if count > _MOST_MATCHED:
            return LatinHypercube().sample_many(parents, process, count)
        samples, most = [], _pool(count)
        width = parents.histories[-1].shape[1]
        for rows in batches(np.arange(len(parents)), most * (most + width), _KERNEL_CELLS):
            histories, requests = parents[rows].histories, _requests(parents[rows], process, count)
            rngs = [request.rng for request in requests]
            draws, mass = candidates_of_many(Laws(process, histories), rngs, most)
            samples += _match(requests, draws, mass, values_of_many(process, histories, draws))
        return samples


def _pool(count: int) -> int:
    """From how many candidates a match is picked."""
    return max(_LEAST_CANDIDATES, 16 * count)


def _match(requests: list[Request], draws: Floats, mass: Floats, values: Floats) -> list[Sample]:
    """Answers requests of one count, given each one's candidates and their values."""
    count, samples = requests[0].count, dict[int, Sample]()
    owner = np.arange(len(requests)).repeat(mass.shape[1])
    first, label = distinct_rows(np.column_stack([owner, draws.reshape(len(owner), -1)]))
    merged = np.bincount(first[label], mass.ravel(), mass.size).reshape(mass.shape)
    alike = defaultdict[tuple[int, bool], list[int]](list)
    for row, length in enumerate(np.count_nonzero(merged, axis=1).tolist()):
        alike[length, requests[row].distribution.size is None].append(row)
    for (length, endless), rows in alike.items():
        kept = np.array(rows)[:, None], merged[rows].nonzero()[1].reshape(len(rows), length)
        pool, chances = draws[kept], merged[kept]
        if count >= length:
            samples.update(zip(rows, map(Sample, pool, chances), strict=True))
            continue
        # A simulator's draw may hold a state that shows only in later stages' values.
        points = standardised(np.dstack([values[kept], pool]) if endless else values[kept], chances)
        found = representatives(points, chances, count, [requests[row].rng for row in rows])
        for row, own, point, chosen, weights in zip(rows, pool, points, *found, strict=True):
            samples[row] = Sample(own[chosen], weights)
            if (size := requests[row].distribution.size) is not None and size <= _pool(count):
                # The best of a short list is the same at every node, so its error would add up,
                # where that of chance averages out.
                error = np.sum((weights @ point[chosen]) ** 2)
                if error > _SHARE_OF_CHANCE * (1 / count - 1 / length):
                    samples[row] = WithoutReplacement().sample(requests[row])
    return [samples[row] for row in range(len(requests))]


def _requests(parents: Siblings, process: Process, count: int) -> list[Request]:
    return [
        Request(process.conditional(past), count, rng, partial(process.values, past))
        for rng, past in zip(parents.rngs(), zip(*parents.histories, strict=True), strict=True)
    ]


def joined(samples: list[Sample]) -> tuple[Ints, Floats, Floats]:
    """The samples end to end: whose each draw is, the draws, and their weights."""
    draws, weights = [own.draws for own in samples], [own.weights for own in samples]
    owner = np.arange(len(samples)).repeat(list(map(len, weights)))
    return owner, np.concatenate(draws), np.concatenate(weights)


def samples_many(sampler: Sampler) -> TypeGuard[LatinHypercube | Matched]:
    """Whether it can sample for many nodes at once. A subclass may have changed `sample` alone."""
    return type(sampler) in (LatinHypercube, Matched)


def sample_each(sampler: Sampler, parents: Siblings, process: Process, count: int) -> list[Sample]:
    """What the sampler would give each parent in turn, found at once where it can be."""
    if len(parents) > 1 and samples_many(sampler):
        return sampler.sample_many(parents, process, count)
    return list(map(sampler.sample, _requests(parents, process, count)))

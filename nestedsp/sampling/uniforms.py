"""Points in the open unit cube, and the draws that a distribution makes of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.process import Distribution
from nestedsp.processes.distributions import inside
from nestedsp.processes.many import Laws


def latin_hypercubes(rngs: Sequence[np.random.Generator], count: int, dimension: int) -> Floats:
    """One from each stream: in each column, one point in each of `count` equal intervals."""
    order, offset = np.array([rng.random((2, dimension, count)) for rng in rngs]).swapaxes(0, 1)
    return inside((order.argsort() + offset).swapaxes(1, 2) / count)


def stratified(distribution: Distribution, rng: np.random.Generator, count: int) -> Floats:
    """Latin hypercube draws; independent ones from a distribution that can only simulate."""
    if distribution.dimension is None:
        return distribution.simulate(rng, count)
    return distribution.transform(latin_hypercubes([rng], count, distribution.dimension)[0])


def stratified_of_many(laws: Laws, rngs: Sequence[np.random.Generator], count: int) -> Floats:
    """`stratified` draws after each history."""
    if laws.shared is not None and laws.dimension is not None:
        return laws.transform(latin_hypercubes(rngs, count, laws.dimension))
    pairs = zip(laws.noise, rngs, strict=True)
    return laws.draws(np.array([stratified(law, rng, count) for law, rng in pairs]))


def candidates(
    distribution: Distribution, rng: np.random.Generator, count: int
) -> tuple[Floats, Floats]:
    """At most `count` draws of positive weight that stand for the distribution, and the weights."""
    if distribution.size is None or distribution.size > count:
        return stratified(distribution, rng, count), np.full(count, 1 / count)
    draws, probabilities = distribution.outcomes()
    possible = probabilities > 0
    return draws[possible], probabilities[possible] / probabilities.sum()


def candidates_of_many(
    laws: Laws, rngs: Sequence[np.random.Generator], count: int
) -> tuple[Floats, Floats]:
    """The `candidates` after each history. A short list ends in copies of weight zero."""
    if all(size is None or size > count for size in laws.sizes):
        return stratified_of_many(laws, rngs, count), np.full((len(rngs), count), 1 / count)
    if laws.shared is not None:
        noise, weights = candidates(laws.shared, rngs[0], count)
        return laws.draws(noise), np.tile(weights, (len(rngs), 1))
    lists = [candidates(law, rng, count) for law, rng in zip(laws.noise, rngs, strict=True)]
    weights = np.zeros((len(lists), max(len(own) for _, own in lists)))
    noise = np.empty((*weights.shape, lists[0][0].shape[1]))
    for row, (drawn, own) in enumerate(lists):
        noise[row, : len(own)], noise[row, len(own) :] = drawn, drawn[0]
        weights[row, : len(own)] = own
    return laws.draws(noise), weights

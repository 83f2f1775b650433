"""The contract suite for samplers."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestedsp.arrays import Floats
from nestedsp.problem.process import Distribution
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.sampling.contract import Request, Sampler
from nestedsp.testing.suite import require, require_resumable, run_suite

_COUNTS = (1, 2, 3, 8, 70)
_REPEATS = 30
# In standard deviations of one draw. Plain Monte Carlo's own error here is 0.03.
_LARGEST_BIAS = 0.2


def check_sampler(sampler: Sampler | str) -> None:
    """Raise `AssertionError` unless the sampler keeps the `Sampler` contract."""
    run_suite("sampler", sampler, (_repeatable, _any_distribution, _right_law))


@dataclass(frozen=True)
class _Independent:
    """Independent exponential numbers; or, if `size` is given, digits from 0 to 9."""

    width: int
    size: int | None = None
    invertible: bool = True

    @property
    def dimension(self) -> int | None:
        return self.width if self.invertible else None

    def outcomes(self) -> tuple[Floats, Floats]:
        raise AssertionError(f"outcomes() was called where `size` is {self.size}")

    def probability(self, draws: Floats) -> Floats:
        require(self.size, "probability() was called on a continuous distribution")
        return np.where(np.isin(draws, np.arange(10)).all(axis=1), 0.1**self.width, 0.0)

    def transform(self, uniforms: Floats) -> Floats:
        require(self.invertible, "transform() was called where `dimension` is None")
        require(uniforms.shape[1:] == (self.width,), "transform() needs `dimension` columns")
        require(((uniforms > 0) & (uniforms < 1)).all(), "transform() needs numbers inside (0, 1)")
        return self._invert(uniforms)

    def simulate(self, rng: np.random.Generator, count: int) -> Floats:
        return self._invert(rng.random((count, self.width)))

    def _invert(self, uniforms: Floats) -> Floats:
        return np.floor(10 * uniforms) if self.size else -np.log1p(-uniforms)


def _distributions() -> dict[str, Distribution]:
    labels = np.arange(100.0)[:, None]
    falling = 0.96 ** labels[:, 0] * (labels[:, 0] % 7 != 3)
    return {
        "a listed distribution": FiniteDistribution(labels, falling / falling.sum()),
        "one possible outcome among nine": FiniteDistribution(labels[:9], np.eye(9)[4]),
        "a distribution of 1e40 outcomes": _Independent(40, size=10**40),
        "a continuous distribution": _Independent(3),
        "a simulator": _Independent(2, invertible=False),
    }


def _values(draws: Floats) -> Floats:
    return np.column_stack([3 * draws + 1, np.ones(len(draws))])


def _no_values(draws: Floats) -> Floats:
    return draws[:, :0]


def _cases() -> Iterator[tuple[str, int]]:
    for (name, distribution), count in itertools.product(_distributions().items(), _COUNTS):
        if distribution.size is None or count < distribution.size:
            yield name, count


def _request(name: str, count: int, seed: int = 0) -> Request:
    return Request(_distributions()[name], count, np.random.default_rng(seed), _values)


def _repeatable(sampler: Sampler) -> None:
    """A copy, or a resumed one, draws the same from the same `rng`."""

    def ask(one: Sampler, case: tuple[str, int]) -> Floats:
        sample = one.sample(_request(*case))
        return np.column_stack([sample.draws, sample.weights])

    require_resumable(sampler, [case for case in _cases() if case[1] in (2, 8)], ask)


def _any_distribution(sampler: Sampler) -> None:
    """Any distribution gives up to `count` possible draws, with weights that sum to 1."""
    for (name, count), values in itertools.product(_cases(), (_values, _no_values)):
        distribution, rng = _distributions()[name], np.random.default_rng(count)
        sample = sampler.sample(Request(distribution, count, rng, values))
        draws, weights, where = sample.draws, sample.weights, f"for {count} of {name}"
        width = distribution.simulate(rng, 1).shape[1]
        shaped = weights.shape == (len(draws),) and draws.shape[1] == width
        require(shaped and len(draws) <= count, f"{where}, the draws have shape {draws.shape}")
        require(weights.min() >= 0 and np.isclose(weights.sum(), 1), f"{where}: {weights=}")
        if distribution.size is None:
            require((draws >= 0).all(), f"{where}, a draw is outside the support")
        else:
            possible = distribution.probability(draws[weights > 0]) > 0
            require(possible.all(), f"{where}, a draw is not a possible outcome")


def _right_law(sampler: Sampler) -> None:
    """On average, samples have their distribution's mean and spread."""
    for name in ("a listed distribution", "a continuous distribution", "a simulator"):
        population = _distributions()[name].simulate(np.random.default_rng(0), 100_000)
        mean, spread = population.mean(axis=0), population.std(axis=0)
        samples = [sampler.sample(_request(name, 32, seed)) for seed in range(_REPEATS)]
        scores = (np.vstack([sample.draws for sample in samples]) - mean) / spread
        weights = np.concatenate([sample.weights for sample in samples]) / _REPEATS
        bias, width = np.abs(weights @ scores).max(), np.sqrt(weights @ scores**2)
        require(bias < _LARGEST_BIAS, f"for {name}, the mean is {bias:.2f} deviations off")
        require(np.allclose(width, 1, atol=0.3), f"for {name}, the spread is {width} of the truth")

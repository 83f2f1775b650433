from dataclasses import dataclass

import numpy as np
import pytest
from nestedsp_qmc import MomentMatching, Sobol
from scipy.special import ndtri

from nestedsp.plugin import Request
from nestedsp.testing import check_sampler

FACTOR = np.array([[1.0, 0.0], [0.6, 0.8]])


@dataclass
class Uniform:
    dimension: int
    size = None

    def transform(self, uniforms):
        return uniforms


class CorrelatedNormal:
    dimension, size = 2, None

    def transform(self, uniforms):
        return ndtri(uniforms) @ FACTOR.T


class Die:
    """Its draws are labels from 0 to 99, whose values are their squares."""

    dimension, size = 1, 100

    def outcomes(self):
        return np.arange(100.0)[:, None], np.full(100, 0.01)

    def transform(self, uniforms):
        return np.floor(100 * uniforms)


def draw(sampler, distribution, count, seed=0, values=lambda draws: draws):
    return sampler.sample(Request(distribution, count, np.random.default_rng(seed), values))


@pytest.mark.parametrize("spec", ["sobol", "sobol:balanced=true", "moments", "moments:order=4"])
def test_keeps_the_contract(spec):
    assert check_sampler(spec) is None


def test_sixteen_sobol_points_fill_a_four_by_four_grid():
    cells = np.floor(4 * draw(Sobol(), Uniform(2), 16).draws) @ [4, 1]
    assert sorted(cells) == list(range(16))


def test_sobol_has_a_fraction_of_the_error_of_independent_draws():
    errors = [
        draw(Sobol(), Uniform(3), 64, seed).draws.prod(1).mean() - 1 / 8 for seed in range(30)
    ]
    independent = np.sqrt((1 / 27 - 1 / 64) / 64)
    assert np.sqrt(np.mean(np.square(errors))) < independent / 4


def test_balanced_rounds_down_to_a_power_of_two():
    counts = [len(draw(Sobol(balanced=True), Uniform(1), count).draws) for count in (1, 3, 8, 15)]
    assert counts == [1, 2, 8, 8]


def test_sobol_goes_beyond_scipys_largest_dimension():
    draws = draw(Sobol(), Uniform(21_300), 2).draws
    assert draws.shape == (2, 21_300)
    assert 0 < draws.min() < draws.max() < 1


@pytest.mark.parametrize("seed", range(5))
def test_moments_match_a_normals_mean_and_covariance(seed):
    sample = draw(MomentMatching(), CorrelatedNormal(), 12, seed)
    assert sample.weights @ sample.draws == pytest.approx([0, 0], abs=2e-3)
    covariance = sample.draws.T * sample.weights @ sample.draws
    assert covariance == pytest.approx(FACTOR @ FACTOR.T, abs=1e-2)


def test_four_moments_of_a_finite_distributions_values_are_exact():
    sample = draw(MomentMatching(order=4), Die(), 12, values=np.square)
    for power in (2, 4, 6, 8):
        expected = np.mean(np.arange(100.0) ** power)
        assert sample.weights @ sample.draws[:, 0] ** power == pytest.approx(expected, rel=1e-4)

import numpy as np
import pytest
from scipy import special

from nestedsp.errors import InputError
from nestedsp.processes.explicit import FiniteDistribution
from nestedsp.processes.laws import Inverted, Product, Simulated
from nestedsp.sampling import samplers
from nestedsp.sampling.contract import Request
from nestedsp.sampling.options import SamplingOptions

UNBIASED = [
    samplers.MonteCarlo(),
    samplers.Antithetic(),
    samplers.LatinHypercube(),
    samplers.WithReplacement(),
    samplers.WithoutReplacement(),
]
SKEWED = FiniteDistribution(np.arange(7.0)[:, None], np.array([0.5, 0.2, 0, 0.1, 0.1, 0.07, 0.03]))
NORMAL = Inverted(special.ndtri, 3)
SIMULATED = Simulated(lambda rng, count: rng.standard_normal((count, 3)))
ASTRONOMIC = Product([SKEWED] * 40, [1] * 40)


def draw(sampler, distribution, count, seed=0):
    rng = np.random.default_rng(seed)
    return sampler.sample(Request(distribution, count, rng, lambda draws: draws))


@pytest.mark.parametrize("sampler", [*UNBIASED, samplers.Matched()], ids=str)
@pytest.mark.parametrize("distribution", [SKEWED, NORMAL, SIMULATED, ASTRONOMIC])
@pytest.mark.parametrize("count", [1, 2, 5, 6])
def test_a_sample_is_a_repeatable_distribution_on_possible_draws(sampler, distribution, count):
    sample = draw(sampler, distribution, count)
    assert 1 <= len(sample.draws) == len(sample.weights) <= count
    assert sample.weights.sum() == pytest.approx(1)
    assert (sample.weights > 0).all()
    assert np.array_equal(sample.draws, draw(sampler, distribution, count).draws)
    if distribution.size is not None:
        assert (distribution.probability(sample.draws) > 0).all()


@pytest.mark.parametrize("sampler", UNBIASED, ids=str)
def test_each_outcome_gets_its_probability_on_average(sampler):
    mass = np.zeros(SKEWED.size)
    for seed in range(1500):
        sample = draw(sampler, SKEWED, 3, seed)
        np.add.at(mass, sample.draws[:, 0].astype(int), sample.weights / 1500)
    assert mass == pytest.approx(SKEWED.probabilities, abs=0.025)


def test_antithetic_pairs_cancel():
    assert draw(samplers.Antithetic(), NORMAL, 6).draws.sum(axis=0) == pytest.approx(0, abs=1e-9)


def test_a_latin_hypercube_fills_every_range_of_every_factor():
    ranges = np.floor(10 * special.ndtr(draw(samplers.LatinHypercube(), NORMAL, 10).draws))
    assert (np.sort(ranges, axis=0) == np.arange(10)[:, None]).all()


@pytest.mark.parametrize("distribution", [SKEWED, ASTRONOMIC])
def test_without_replacement_no_outcome_comes_twice(distribution):
    for seed in range(30):
        draws = draw(samplers.WithoutReplacement(), distribution, 4, seed).draws
        assert len(np.unique(draws, axis=0)) == 4


@pytest.mark.parametrize("distribution", [NORMAL, SIMULATED])
def test_matching_keeps_the_moments_far_better_than_chance(distribution):
    def errors(sampler):
        for seed in range(20):
            sample = draw(sampler, distribution, 6, seed)
            second = sample.draws.T * sample.weights @ sample.draws
            yield np.abs(sample.weights @ sample.draws).mean(), np.abs(second - np.eye(3)).mean()

    matched, plain = (np.mean(list(errors(s)), axis=0) for s in (samplers.Matched(), UNBIASED[0]))
    assert (matched < [0.35, 0.5] * plain).all()


def test_means_that_cannot_be_matched_are_right_on_average():
    corners = FiniteDistribution(np.eye(5), np.array([0.3, 0.25, 0.2, 0.15, 0.1]))
    samples = [draw(samplers.Matched(), corners, 3, seed) for seed in range(300)]
    mean = np.mean([sample.weights @ sample.draws for sample in samples], axis=0)
    assert mean == pytest.approx(corners.probabilities, abs=0.03)


def test_matching_copes_with_constant_and_infinite_values():
    def values(draws):
        return np.column_stack([np.ones(len(draws)), np.where(draws[:, 0] > 3, np.inf, 1)])

    sample = samplers.Matched().sample(Request(SKEWED, 3, np.random.default_rng(0), values))
    chances = SKEWED.probability(sample.draws)
    assert sample.weights == pytest.approx(chances / chances.sum())


def test_matching_gives_an_undrawn_outcomes_probability_to_its_neighbour():
    law = FiniteDistribution(np.array([[0], [0.01], [5], [5.01]]), np.array([0.6, 0.3, 0.06, 0.04]))
    for seed in range(10):
        sample = draw(samplers.Matched(), law, 2, seed)
        assert sample.weights[sample.draws[:, 0].argsort()] == pytest.approx([0.9, 0.1], abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "best"},
        {"seed": -1},
        {"iterations": 0},
        {"max_scenarios": 2.5},
        {"stochasticity": float("nan")},
        {"validate": 1},
        {"collapse_from": 1},
        {"max_scenarios": None, "strategy": "uniform"},
    ],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} must be"):
        SamplingOptions(**options)

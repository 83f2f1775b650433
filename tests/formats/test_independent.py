"""Independent factors as a process, against a plain enumeration."""

import itertools
import math

import numpy as np
import pytest

from nestedsp.errors import TooLargeError
from nestedsp.processes.distributions import Continuous, Discrete, ProductDistribution
from nestedsp.processes.independent import Factor, IndependentProcess


def random_process(seed):
    """Factors may overlap, and may feed later stages."""
    rng = np.random.default_rng(seed)
    widths = rng.integers(0, 4, 4)
    factors = []
    for _ in range(rng.integers(0, 6)):
        stage, size = int(rng.integers(1, 4)), rng.integers(1, 4)
        later = rng.permutation(np.arange(widths[:stage].sum(), widths.sum()))
        entries = later[: rng.integers(0, 4)]
        law = Discrete(rng.dirichlet(np.ones(size)), rng.permutation(size))
        factors.append(Factor(stage, law, entries, rng.normal(size=(size, len(entries)))))
    return IndependentProcess(tuple(rng.normal(size=width) for width in widths), tuple(factors))


def enumerated(process):
    """Each scenario's probability and values, in the tree's order."""
    factors = sorted(process.factors, key=lambda factor: factor.stage)
    for choice in itertools.product(*(range(len(factor.effect)) for factor in factors)):
        values, probability = np.concatenate(process.base), 1.0
        for factor, outcome in zip(factors, choice, strict=True):
            values[factor.entries] += factor.effect[outcome]
            probability *= factor.law.probabilities[outcome]
        yield [probability, *values]


def walked(process, history=(), probability=1.0, values=()):
    distribution = process.conditional(history)
    if distribution.size == 0:
        yield [probability, *values]
        return
    draws, chances = distribution.outcomes()
    assert distribution.probability(draws) == pytest.approx(chances)
    for draw, chance, row in zip(draws, chances, process.values(history, draws), strict=True):
        yield from walked(process, [*history, draw], probability * chance, [*values, *row])


def listed(tree):
    for leaf in range(tree.stage_start[-2], len(tree)):
        rows = [tree.values[t][tree.outcome[node]] for t, node in enumerate(tree.ancestry(leaf))]
        yield [tree.weight[leaf], *np.concatenate(rows)]


@pytest.mark.parametrize("seed", range(40))
def test_tree_and_conditional_laws_list_the_same_scenarios(seed):
    process = random_process(seed)
    expected = list(enumerated(process))
    restored = IndependentProcess.from_snapshot(process.snapshot())
    for found in (listed(process.tree()), walked(process), listed(restored.tree())):
        np.testing.assert_allclose(list(found), expected)
    assert process.scenarios() == len(expected)
    assert process.node_counts() == np.bincount(process.tree().stage).tolist()


def test_a_snapshot_keeps_continuous_factors():
    coin = Discrete(np.array([0.3, 0.7]), np.array([1, 0]))
    factors = (
        Factor(1, Continuous("gamma", 2, 3), np.array([1, 0]), np.array([[1.0, 2.0]])),
        Factor(1, coin, np.array([1]), np.array([[5.0], [4.0]])),
    )
    process = IndependentProcess((np.zeros(0), np.ones(2)), factors)
    values = []
    for each in (process, IndependentProcess.from_snapshot(process.snapshot())):
        draws = each.conditional([np.zeros(0)]).simulate(np.random.default_rng(0), 9)
        values.append(each.values([np.zeros(0)], draws))
    np.testing.assert_array_equal(*values)


def test_stratified_uniforms_hit_outcomes_in_proportion_and_in_order():
    law = Discrete(np.array([0.5, 0.0, 0.2, 0.3, 0.0]), np.array([1, 3, 0, 2, 4]))
    uniforms = np.array([0, *(np.arange(10) + 0.5) / 10, 1])[:, None]
    drawn = ProductDistribution((law,)).transform(uniforms)[:, 0]
    assert drawn.tolist() == [3] * 4 + [0] * 5 + [2] * 3


@pytest.mark.parametrize("family", ["normal", "gamma", "beta", "lognorm"])
def test_the_ends_of_the_unit_interval_give_finite_draws(family):
    assert np.isfinite(Continuous(family, 1, 2).quantile(np.array([0.0, 1.0]))).all()


def test_sizes_are_exact_and_tables_are_limited():
    law = Discrete(np.full(7, 1 / 7), np.arange(7))
    factors = tuple(Factor(1, law, np.array([k]), np.ones((7, 1))) for k in range(100))
    process = IndependentProcess((np.zeros(0), np.zeros(100)), factors)
    distribution = process.conditional([np.zeros(0)])
    assert (process.scenarios(), distribution.size, distribution.dimension) == (7**100, 7**100, 100)
    assert math.isclose(distribution.probability(np.zeros((1, 100)))[0], 7.0**-100)
    with pytest.raises(TooLargeError, match="random values"):
        process.tree()

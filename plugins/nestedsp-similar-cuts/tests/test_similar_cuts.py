import numpy as np
import pytest
from nestedsp_similar_cuts import SimilarCuts

from nestedsp.plugin import Children
from nestedsp.testing import check_cuts


def family(gradients, values=None):
    count = len(gradients)
    values = np.zeros(count) if values is None else values
    return Children(np.full(count, 1 / count), values, gradients, 1, 10, 10)


def same_partition(labels, others):
    return np.array_equal(labels[:, None] == labels, others[:, None] == others)


@pytest.mark.parametrize("spec", ["similar", "similar:groups=2,value_weight=0"])
def test_keeps_the_contract(spec):
    assert check_cuts(spec) is None


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_finds_shuffled_kinds_of_child_in_any_units(unit):
    rng = np.random.default_rng(1)
    kinds = rng.integers(0, 5, 200)
    gradients = rng.normal(size=(5, 6))[kinds] + 1e-3 * rng.normal(size=(200, 6))
    assert same_partition(SimilarCuts(groups=5).group(family(unit * gradients)), kinds)


def test_values_separate_children_with_equal_gradients():
    kinds = np.arange(30) % 3
    labels = SimilarCuts(groups=3).group(family(np.ones((30, 2)), values=kinds**3.0))
    assert same_partition(labels, kinds)


def test_equal_children_are_shared_out_evenly():
    assert np.bincount(SimilarCuts(groups=4).group(family(np.ones((40, 2))))).tolist() == [10] * 4


def test_a_small_family_gets_a_cut_a_child():
    assert len(set(SimilarCuts(groups=8).group(family(np.ones((8, 2)))))) == 8

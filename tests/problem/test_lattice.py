"""A lattice unfolds to the tree that it was built from."""

import numpy as np
import pytest

from nestedsp.problem.lattice import build_lattice, unfold
from tests.benders.cases import inventory
from tests.support.random_problems import random_problem


@pytest.mark.parametrize("share", [True, False])
@pytest.mark.parametrize("seed", range(25))
def test_unfolding_gives_the_tree_back(seed, share):
    tree = random_problem(seed).tree()
    lattice = build_lattice(tree, share)
    generations = unfold(lattice, np.zeros(1, dtype=int), tree.probability[:1])
    for stage, (generation, transition) in enumerate(zip(generations, lattice, strict=True)):
        nodes = tree.nodes(stage)
        values = transition.values[transition.value_row[generation.outcome]]
        assert np.array_equal(values, tree.values[stage][tree.outcome[nodes]])
        assert generation.weight == pytest.approx(tree.weight[nodes])
    assert tree.scenarios == np.count_nonzero(tree.child_count == 0)


def test_independent_stages_have_one_node_each():
    lattice = build_lattice(inventory(stages=5).tree(), share=True)
    assert [transition.edge_count.tolist() for transition in lattice] == [[1], *[[3]] * 4]

"""Building trees, with no solving."""

import numpy as np
import pytest
from scipy import stats

from nestedsp.modelling.builder import Model
from nestedsp.processes.data import ExplicitTree, MarkovChain, Recursion
from nestedsp.processes.laws import Outcomes
from nestedsp.processes.many import stacked
from nestedsp.sampling.balanced import balanced_tree, even_branching
from nestedsp.sampling.children import Grower
from nestedsp.sampling.nodes import SampledTree
from nestedsp.sampling.samplers import Matched, MonteCarlo
from nestedsp.sampling.siblings import Siblings
from nestedsp.sampling.tails import tails, wants_means
from tests.support.sampling_models import assert_probabilities, gambler, newsvendor


def priced(stages, process, **start):
    """A problem whose one random value a stage is the process's datum."""
    model = Model(stages)
    data = model.random(process, **start)
    for stage in model.stages[1:]:
        stage.variable("x", upper=1, cost=data[stage])
    model.stages[0].variable("x")
    return model.problem()


def tails_after(problem, histories, means=True):
    """A list of values for each history. They are siblings."""
    rng, widths = np.random.default_rng(0), list(map(len, problem.core.entries))
    siblings = Siblings(stacked(histories), np.zeros(len(histories), int), lambda owner: rng)
    found = tails(problem.process, siblings, widths, means)
    return [[table[row] for table in found.values[:end]] for row, end in enumerate(found.length)]


def tail_of_root(problem, means=True):
    root = problem.process.conditional(()).outcomes()[0]
    return np.ravel(tails_after(problem, [list(root)], means))


def test_a_nodes_draws_do_not_depend_on_the_order_of_work():
    grower = Grower(newsvendor(3), Matched())
    trees = []
    for direction in (1, -1):
        root = grower.root(7)
        grower.draw(root, 3)
        for child in root.children[::direction]:
            grower.draw(child, 2)
        trees.append(grower.finish(root).tree)
    assert all(map(np.array_equal, trees[0].values, trees[1].values))
    assert len(trees[0].values[2]) == 6


def test_a_widened_family_keeps_its_subtrees_and_ends_at_the_true_probabilities():
    truth = np.array([0.3, 0.25, 0.2, 0.1, 0.1, 0.05, 0.0])
    grower = Grower(newsvendor(2, Outcomes(np.arange(7.0), truth)), MonteCarlo())
    root = grower.root(1)
    grower.draw(root, 2)
    first = root.children[0]
    grower.draw(first, 2)
    for more in (3, 2):
        grower.add(root, more)
        assert_probabilities(grower.finish(root).tree)
        assert first in root.children
    assert [child.probability for child in root.children] == pytest.approx(truth)
    assert first.children


def test_old_and_new_draws_weigh_alike():
    grower = Grower(newsvendor(), MonteCarlo())
    root = grower.root(1)
    grower.draw(root, 2)
    grower.add(root, 6)
    assert [child.probability for child in root.children] == pytest.approx([1 / 8] * 8)


def test_arrays_and_linked_nodes_hold_the_same():
    grower = Grower(gambler(5), Matched(), mean_tails=True)
    root = grower.root(1)
    grower.draw(root, 3)
    grower.draw(root.children[1], 2)
    sampled = grower.finish(root)
    again = grower.finish(SampledTree.from_snapshot(sampled.snapshot()).root())
    np.testing.assert_equal(again.snapshot(), sampled.snapshot())
    assert np.diff(sampled.tree.stage_start).tolist() == [1, 3, 4, 4, 4]


def test_the_mean_tail_of_a_markov_chain_is_exact():
    values, moves = np.array([1.0, 5.0]), np.array([[0.9, 0.1], [0.4, 0.6]])
    expected = [np.linalg.matrix_power(moves, steps)[0] @ values for steps in (1, 2, 3, 4)]
    assert tail_of_root(priced(5, MarkovChain(values, moves))) == pytest.approx(expected)


def test_the_mean_tail_of_an_autoregression_decays_to_its_mean():
    process = Recursion(lambda history, noise: 0.8 * history[-1] + noise, stats.norm())
    found = tail_of_root(priced(6, process, start=10.0))
    assert found == pytest.approx(10 * 0.8 ** np.arange(1, 6), abs=0.05)


def test_a_simulator_is_never_shown_the_mean_of_its_discrete_states():
    def regimes(history, rng, count):
        assert history[-1] in (0, 1)
        return rng.random(count) < 0.3

    assert tail_of_root(priced(4, regimes, start=0.0)) == pytest.approx([0.3] * 3, abs=0.1)


def test_branches_of_different_lengths_get_a_real_path():
    process = ExplicitTree([-1, 0, 0, 1], [1, 0.5, 0.5, 1], [0, 1, 2, 3])
    assert tail_of_root(priced(3, process)).tolist() in ([1, 3], [2])


def test_means_are_chosen_for_random_coefficients_but_not_for_random_bounds():
    assert wants_means(gambler().core, "auto")
    assert not wants_means(newsvendor(3).core, "auto")


@pytest.mark.parametrize(
    ("most", "budget", "shape"),
    [
        ([5] * 5, 677, [4, 4, 4, 3, 3]),
        ([1000], 1000, [1000]),
        ([2, 1, 99], 99, [2, 1, 49]),
        ([9] * 4, 5, [2, 2, 1, 1]),
    ],
)
def test_even_branching(most, budget, shape):
    assert even_branching(most, budget) == shape


def test_a_balanced_tree_is_balanced():
    tree = balanced_tree(newsvendor(3), MonteCarlo(), 50, key=0).tree
    assert [set(tree.child_count[tree.nodes(t)]) for t in range(3)] == [{4}, {4}, {3}]
    assert_probabilities(tree)


def test_a_long_chain_of_many_states_has_exact_means_for_few_calls(monkeypatch):
    rng = np.random.default_rng(0)
    values, moves = rng.random(30), rng.dirichlet(np.ones(30), 30)
    process = (problem := priced(26, MarkovChain(values, moves))).process
    calls, conditional = [], process.conditional
    monkeypatch.setattr(process, "conditional", lambda past: calls.append(1) or conditional(past))
    root = conditional(()).outcomes()[0][0]
    histories = [(root, draw) for draw in conditional((root,)).outcomes()[0]]
    found = np.array(tails_after(problem, histories * 10))[:30, :, 0]
    expected = [np.linalg.matrix_power(moves, steps) @ values for steps in range(1, 25)]
    assert pytest.approx(np.array(expected)) == found.T
    assert len(calls) <= 26 * 30


def test_mean_tails_remember_data_that_a_later_stage_uses():
    model = Model(4)
    price = model.random(Outcomes([1.0, 3.0]))
    model.stages[0].variable("x")
    model.stages[2].variable("x", upper=1, cost=price[2])
    model.stages[3].variable("x", upper=1, cost=price[1] * price[3])
    process = (problem := model.problem()).process
    root = process.conditional(()).outcomes()[0][0]
    histories = [(root, np.array([first])) for first in (1.0, 3.0)]
    found = tails_after(problem, histories)
    assert np.ravel(found).tolist() == [2, 2, 2, 6]


def test_the_mean_tail_of_a_long_random_walk_does_not_drift():
    process = Recursion(lambda history, noise: history[-1] + noise, Outcomes([-1, 3], [0.75, 0.25]))
    assert tail_of_root(priced(40, process, start=5.0)) == pytest.approx([5] * 39)

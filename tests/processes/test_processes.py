"""Each kind of data process: its law, its full tree, and what it refuses."""

import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import stats

from nestedsp.errors import ModelError, TooLargeError
from nestedsp.modelling.builder import Model
from nestedsp.processes.data import ExplicitTree, Recursion
from nestedsp.processes.laws import Outcomes
from nestedsp.processes.markov import MarkovChain
from tests.support.modelling import paths, refused, tree_paths

COIN = Outcomes([1, 2], [0.25, 0.75])
CHAIN = MarkovChain([10, 20, 30], [[0.5, 0.5, 0], [0.1, 0.2, 0.7], [0, 0, 1]], initial=1)
SHORT_BRANCH = ExplicitTree(
    parents=[-1, 0, 1, 0, 1, 0, 5],
    probabilities=[1, 0.5, 0.2, 0.3, 0.8, 0.2, 1],
    values=[1, 2, 3, 4, 5, 6, 7],
)
WALK = Recursion(lambda history, noise: history.sum() + noise, COIN)


def observed(stages, *processes, start=None):
    """A problem whose random values are just the data, as upper bounds."""
    model = Model(stages)
    model.stages[0].variable("first")
    for number, process in enumerate(processes):
        data = model.random(process, start=1 if isinstance(process, Recursion) else start)
        for stage in model.stages[1:]:
            stage.variable(f"x{number}", data[stage].shape, upper=data[stage])
    return model.problem()


def flat(scenarios):
    return [(pytest.approx(mass), np.concatenate(values).tolist()) for mass, values in scenarios]


def first_values(problem, draw):
    root = [problem.process.conditional([]).outcomes()[0][0]]
    return problem.process.values(root, draw(problem.process.conditional(root)))


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (COIN, [(1 / 16, [1, 1]), (3 / 16, [1, 2]), (3 / 16, [2, 1]), (9 / 16, [2, 2])]),
        ([Outcomes([7]), COIN], [(0.25, [7, 1]), (0.75, [7, 2])]),
        ([Outcomes([3, 4, 3, 3]), Outcomes([[5, 6]])], [(0.75, [3, 5, 6]), (0.25, [4, 5, 6])]),
        (
            [stats.binom(2, 0.5, loc=3), Outcomes([0])],
            [(0.25, [3, 0]), (0.5, [4, 0]), (0.25, [5, 0])],
        ),
        (WALK, [(1 / 16, [2, 4]), (3 / 16, [2, 5]), (3 / 16, [3, 5]), (9 / 16, [3, 6])]),
        (SHORT_BRANCH, [(0.1, [2, 3]), (0.4, [2, 5]), (0.3, [4]), (0.2, [6, 7])]),
        (
            MarkovChain([1, 2], [[[0.4, 0.6], [1, 0]], [[0, 1], [0.5, 0.5]]]),
            [(0.4, [1, 2]), (0.3, [2, 1]), (0.3, [2, 2])],
        ),
    ],
)
def test_a_finite_process_has_the_scenarios_worked_out_by_hand(process, expected):
    assert flat(tree_paths(observed(3, process).tree())) == expected


@pytest.mark.parametrize(
    "processes",
    [
        (),
        (CHAIN,),
        (COIN, CHAIN),
        (SHORT_BRANCH, COIN),
        (WALK, SHORT_BRANCH, CHAIN),
        (stats.bernoulli([0.2, 0.7]), WALK),
        (stats.rv_discrete(values=([2, 5], [0.4, 0.6]))(loc=1),),
    ],
)
def test_the_listed_tree_and_its_counts_agree_with_asking_node_by_node(processes):
    problem = observed(3, *processes)
    tree = problem.tree()
    asked = [(mass, np.concatenate(values).tolist()) for mass, values in paths(problem.process)]
    assert flat(tree_paths(tree)) == asked
    assert sum(mass for mass, _ in asked) == pytest.approx(1)
    assert problem.scenarios == tree.scenarios == len(asked)
    assert problem.process.node_counts() == np.bincount(tree.stage).tolist()


def test_values_that_mix_stages_and_sources_agree_between_tree_and_nodes():
    model = Model(4)
    coin, chain = model.random(Outcomes([[1, 2], [3, 5]])), model.random(CHAIN)
    walk = model.random(WALK, start=1)
    mixed = [walk[3] * coin[1][1], np.sqrt(chain[2]) - coin[3][0], chain[1] / walk[2], coin[2][0]]
    model.stages[3].variable("x", 4, lower=-100, upper=mixed)
    problem = model.problem()
    asked = [(mass, np.concatenate(values).tolist()) for mass, values in paths(problem.process)]
    assert flat(tree_paths(problem.tree())) == asked


def test_nodes_with_equal_data_share_a_row_of_values():
    tree = observed(8, COIN, CHAIN).tree()
    assert len(tree) > 10_000
    assert [len(table) for table in tree.values] == [1] + [6] * 7


def test_a_huge_tree_is_counted_exactly_and_not_built():
    problem = observed(60, Outcomes(range(10)), MarkovChain([1, 2, 3], np.full((3, 3), 1 / 3)))
    assert problem.scenarios == 30**59
    with pytest.raises(TooLargeError, match="sample"):
        problem.tree()


COVARIANCE = np.array([[2.0, -0.8], [-0.8, 1.0]])


@pytest.mark.parametrize(
    ("law", "mean", "covariance", "dimension"),
    [
        (stats.norm(3, 2), 3, 4, 1),
        (stats.norm([1, 2], 3), [1, 2], np.diag([9, 9]), 2),
        (stats.gamma([2, 3]), [2, 3], np.diag([2, 3]), 2),
        (stats.poisson(4), 4, 4, 1),
        (stats.randint(0, 3), 1, 2 / 3, 1),
        (stats.Normal(mu=1, sigma=2), 1, 4, 1),
        (stats.multivariate_normal([1, 2], COVARIANCE), [1, 2], COVARIANCE, 2),
        (stats.multivariate_normal([0, 0], np.ones((2, 2)), True), [0, 0], np.ones((2, 2)), 2),
        (stats.multivariate_t([1, 2], COVARIANCE, df=12), [1, 2], 1.2 * COVARIANCE, 3),
        (stats.dirichlet([1, 3]), [0.25, 0.75], 3 / 80 * np.array([[1, -1], [-1, 1]]), 2),
        (stats.normal_inverse_gamma(5, 1, 9, 8), [5, 1], np.diag([1, 1 / 7]), None),
        (stats.multinomial(4, [0.5, 0.5]), [2, 2], [[1, -1], [-1, 1]], None),
    ],
)
def test_a_scipy_distribution_keeps_its_moments(law, mean, covariance, dimension):
    problem, rng = observed(2, law), np.random.default_rng(1)
    assert problem.process.conditional([np.zeros(0)]).dimension == dimension
    ways = [lambda law: law.simulate(rng, 20_000)]
    ways += [lambda law: law.transform(rng.random((20_000, dimension)))] * bool(dimension)
    for way in ways:
        values = first_values(problem, way)
        assert values.mean(axis=0) == pytest.approx(mean, abs=0.07)
        assert np.cov(values.T) == pytest.approx(np.array(covariance), rel=0.05, abs=0.2)


def test_a_matrix_law_keeps_its_shape_for_a_single_draw():
    problem = observed(2, stats.wishart(3, np.eye(2)))
    values = first_values(problem, lambda law: law.simulate(np.random.default_rng(0), 1))
    assert values.shape == (1, 4)
    assert values[0, 1] == values[0, 2]


def test_each_random_source_takes_its_own_uniforms_and_the_ends_stay_finite():
    problem = observed(2, stats.uniform(0, 10), Outcomes([5]), COIN, stats.norm())
    uniforms = np.array([[0.3, 0.2, 0.5], [0.9, 0.3, 0.0]])
    values = first_values(problem, lambda law: law.transform(uniforms))
    assert values == pytest.approx(np.array([[3, 5, 1, 0], [9, 5, 2, -8.21]]), abs=0.01)


def test_a_simulator_sees_only_its_own_history_and_cannot_spoil_it():
    def simulator(history, rng, n):
        draws = np.tile(history.sum(axis=0), (n, 1))
        history[:] = 0
        return draws

    process = observed(4, stats.norm([0, 0]), simulator, start=[1, 2]).process
    process = pickle.loads(cloudpickle.dumps(process))
    history, seen = [], []
    for _ in range(4):
        draws = process.conditional(history).simulate(np.random.default_rng(0), 3)
        seen.append(process.values(history, draws)[0, 2:].tolist())
        history.append(draws[0])
    assert seen == [[], [1, 2], [2, 4], [4, 8]]
    assert process.scenarios() is None
    assert process.conditional(history[:1]).dimension is None


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda history, rng, n: 1 / 0, "raised ZeroDivisionError"),
        (lambda history, rng, n: None, r"returned None where shape \(2,\)"),
        (lambda history, rng, n: np.zeros((n, 3)), r"returned shape \(2, 3\)"),
        (lambda history, rng, n: np.full(n, np.nan), "NaN or infinity for stage 1"),
        (lambda history, rng, n: "many", "not numbers"),
        (lambda rng: 0, "positional argument"),
    ],
)
def test_a_faulty_simulator_is_found_when_the_problem_is_made(simulator, message):
    with pytest.raises(ModelError, match=message) as caught:
        observed(2, simulator, start=0)
    assert caught.value.file == __file__


def test_data_that_make_no_number_name_the_coefficient():
    model = Model(2)
    data = model.random(Outcomes([1, 0], [0.9, 0.1]))
    last = model.stages[1]
    last.constrain(last.variable("x") / data[1] <= 1, "cap")
    with pytest.raises(ModelError, match="inf as the coefficient of row 'cap@1' and column 'x@1'"):
        model.problem().tree()


def test_mistaken_processes_are_refused_where_they_are_written():
    model = Model(3)
    refused(lambda: Outcomes([]), "at least one")
    refused(lambda: Outcomes([1, 2], [0.5, 0.4]), "sum to 0.9")
    refused(lambda: Outcomes([1, 2], [1.5, -0.5]), "negative")
    refused(lambda: Outcomes([1, 2], [1]), "2 outcomes")
    refused(lambda: Outcomes([1, np.nan]), "finite")
    refused(lambda: Outcomes([[1], [1, 2]]), "equal length")
    refused(lambda: MarkovChain([1, 2], np.eye(3)), "2 states")
    refused(lambda: MarkovChain([1, 2], [[1, 0], [0.3, 0.3]]), "from state 1 sum to 0.6")
    refused(lambda: MarkovChain([1, 2], np.eye(2), initial=2), "from 0 to 1")
    refused(lambda: ExplicitTree([-1, 2, 0], [1, 1, 1], [1, 2, 3]), "node 1 has the parent 2")
    refused(lambda: ExplicitTree([-1, 0, 0], [1, 0.5, 0.6], [1, 2, 3]), "node 0's children sum")
    refused(lambda: ExplicitTree([-1, 0], [1, 1], [1]), "for each node")
    refused(lambda: Recursion(COIN, COIN), "must be a function")
    refused(lambda: Model(4).random(SHORT_BRANCH), "3 stages but the model has 4")
    refused(lambda: model.random([1, 2, 3]), "Outcomes")
    refused(lambda: model.random([COIN] * 3), "needs 2 laws")
    refused(lambda: model.random(stats.gamma), "Freeze")
    refused(lambda: model.random(stats.norm(0, -1)), "out of range")
    refused(lambda: model.random(WALK), "needs `start`")
    refused(lambda: model.random(CHAIN, start=1), "leave out start")
    refused(lambda: model.random(COIN)[0], "no data at stage 0")
    refused(lambda: model.random([None, COIN])[1], "no data at stage 1")
    refused(lambda: model.random(COIN)[-1], "from 0 to 2")

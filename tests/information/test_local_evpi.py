"""Local EVPI against brute force, closed forms and published values."""

from dataclasses import replace

import numpy as np
import pytest

from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.events import Message
from nestedsp.information import analysis
from nestedsp.information.moves import MoveSpace
from nestedsp.problem.core import Kind
from nestedsp.results.summary import NodeSolution
from tests.benders.cases import compiling
from tests.support import instances
from tests.support.evpi_reference import (
    analyse,
    brute_force,
    core_of,
    newsvendor,
    solved,
    tree_of,
    warehouse,
)
from tests.support.random_problems import random_problem


@pytest.fixture(params=["plain", "eliminated", "compiled"])
def _each_form(request, monkeypatch):
    monkeypatch.setattr(analysis, "_MANY_LPS", np.inf if request.param == "plain" else 0)
    with compiling(request.param == "compiled"):
        yield


def check_against_brute_force(core, tree, solution):
    found = analyse(core, tree, solution)
    value, informed = brute_force(core, tree, solution)
    known = np.isfinite(solution.value)
    sign = -1 if core.maximize else 1
    np.testing.assert_allclose(found.value[known], value[known], atol=1e-5)
    np.testing.assert_allclose(found.perfect_information[known], informed[known], atol=1e-5)
    np.testing.assert_allclose(found.evpi[known], sign * (value - informed)[known], atol=1e-5)
    assert np.isnan(found.evpi[~known]).all()
    assert (found.evpi[known] >= 0).all()
    assert (found.evpi[known & (tree.child_count == 0)] == 0).all()
    children = 1 + np.flatnonzero(tree.probability[1:] > 0)
    terms = tree.probability[children] * found.evpi[children]
    below = np.bincount(tree.parent[children], terms, len(tree))
    assert (below[known] <= found.evpi[known] + 1e-12).all()


@pytest.mark.usefixtures("_each_form")
@pytest.mark.parametrize("group", range(6))
def test_agrees_with_brute_force_and_is_a_supermartingale(group):
    checked = 0
    for seed in range(12 * group, 12 * group + 12):
        problem = random_problem(seed, stages=2 + seed % 3, solvable=seed % 4 == 0)
        tree = problem.tree()
        if (solution := solved(problem.core, tree)) is not None:
            check_against_brute_force(problem.core, tree, solution)
            checked += 1
    assert checked >= 3


@pytest.mark.parametrize("seed", range(12))
def test_eliminating_equations_changes_nothing(seed, monkeypatch):
    monkeypatch.setattr(analysis, "_MANY_LPS", 0)
    core, tree = warehouse(seed, [2, 1, 2, 2])
    assert MoveSpace(core, core.stages, True).column_start[-1] < 0.7 * len(core.cost)
    check_against_brute_force(core, tree, solved(core, tree))


@pytest.mark.parametrize("aggregate", ["none", (2, 2), (1, 3), (4,)])
def test_speaks_of_the_users_nodes_whatever_the_aggregation(aggregate):
    core, tree = warehouse(1, [2, 3, 2])
    check_against_brute_force(core, tree, solved(core, tree, Settings(aggregate=aggregate)))


@pytest.mark.parametrize(("maximize", "sign"), [(False, -1), (True, 1)])
def test_newsvendor(maximize, sign):
    # Ordering 30 earns 3 * 22.5 - 30; knowing the demand earns 2 * 25.
    found = analyse(*newsvendor([10, 20, 30, 40], maximize=maximize))
    assert found.value[0] == pytest.approx(sign * 37.5)
    assert found.wait_and_see == pytest.approx(sign * 50)
    assert found.root_evpi == pytest.approx(12.5)
    assert found.stochasticity[0] == pytest.approx(1 / 3)


def test_a_root_value_of_zero_makes_stochasticity_infinite_where_evpi_is_positive():
    found = analyse(*newsvendor([0, 10], price=1.5))
    assert found.value[0] == 0
    assert found.stochasticity.tolist() == [np.inf, 0, 0]
    assert "optimal value is zero" in found.messages[0]
    assert analyse(*newsvendor([0, 10], price=0.5)).stochasticity[0] == 0


def bet(odds):
    """A free stake whose gain has these odds."""
    free = [-np.inf] * 2, [np.inf] * 2
    core = core_of([1, 1], [0, 1], [0, 1], *free, [0], [1], [[1, 1]], [[], [(Kind.MATRIX, 0, 0)]])
    return core, tree_of([len(odds)], lambda stage, count: odds if stage else [])


@pytest.mark.usefixtures("_each_form")
def test_an_unbounded_path_gives_infinite_evpi_and_a_message():
    events = []
    found = analyse(*bet([0, 1, -1]), context=Context(emit=events.append))
    assert found.evpi.tolist() == [np.inf, 0, 0, 0]
    assert found.wait_and_see == -np.inf
    assert "unbounded on the path to node 2 and 1 more" in found.messages[0]
    assert Message(found.messages[0], warning=True) in events


def test_an_unbounded_path_of_zero_probability_does_not_count():
    core, tree = bet([0, 1])
    found = analyse(core, replace(tree, probability=np.array([1.0, 1.0, 0.0])))
    assert found.root_evpi == 0
    assert found.messages == ()


def test_decisions_a_hair_outside_their_bounds_do_no_harm():
    core, tree = warehouse(3, [2, 2, 2])
    solution, rng = solved(core, tree), np.random.default_rng(0)
    shaken = [stage + rng.uniform(-1e-5, 1e-5, stage.shape) for stage in solution.primal]
    found = analyse(core, tree, NodeSolution(shaken, solution.value))
    np.testing.assert_allclose(found.evpi, analyse(core, tree, solution).evpi, atol=1e-3)


def test_nothing_is_solved_without_branching_below():
    assert analyse(*warehouse(0, [1, 1, 1])).work.lps == 0
    assert analyse(*warehouse(0, [3, 1, 1, 1])).work.lps == 3


def test_nothing_is_solved_below_zero_evpi():
    core, tree = warehouse(0, [2, 2, 2])
    # Prices that only fall make selling at once best on every path.
    falling = tuple(np.abs(table) * [-1, -1, 1] / 4**t for t, table in enumerate(tree.values))
    closed = replace(core, upper=np.where(core.upper == 4, 0, core.upper))
    found = analyse(closed, replace(tree, values=falling))
    assert not found.evpi.any()
    assert found.work.lps == tree.scenarios


def test_identical_paths_are_solved_once():
    found = analyse(*newsvendor([10, 20, 30, 40] * 25))
    assert found.root_evpi == pytest.approx(12.5)
    assert found.work.lps == 4


def test_a_neighbours_basis_saves_most_pivots(monkeypatch):
    core, tree = warehouse(2, [3, 3, 3], goods=6)
    solution = solved(core, tree)
    warm = analyse(core, tree, solution).work.pivots
    monkeypatch.setattr("nestedsp.lp.reliable.ReliableLp.set_basis", lambda self, basis: None)
    assert 2 * warm < analyse(core, tree, solution).work.pivots


def test_a_tree_of_2000_stages():
    # A stock bought at the root is carried to the last stage, where it is sold.
    stages = 2000
    rows = np.arange(stages - 1)
    values = np.concatenate([np.ones(stages - 1), -np.ones(stages - 1)])
    matrix = (values, (np.tile(rows, 2), np.concatenate([rows + 1, rows])))
    cost = [1] + [0] * (stages - 2) + [-3]
    places = [[]] * (stages - 1) + [[(Kind.UPPER, -1, stages - 1)]]
    sense = [0] * (stages - 2) + [-1]
    bounds = np.zeros(stages), np.full(stages, np.inf)
    core = core_of(
        [1] * stages, [0] + [1] * len(rows), cost, *bounds, sense, 0 * rows, matrix, places
    )
    tree = tree_of([1] * (stages - 2) + [2], lambda stage, count: [10, 20] if count > 1 else [])
    primal = [np.array([[20.0]])] * (stages - 1) + [np.array([[10.0], [20.0]])]
    value = np.array([-25.0] + [-45.0] * (stages - 2) + [-30.0, -60.0])
    found = analyse(core, tree, NodeSolution(primal, value))
    assert found.root_evpi == pytest.approx(5)
    assert not found.evpi[1:].any()


KNOWN = {name: row for name, row in instances.rows().items() if row["wait_and_see"]}
SLOW = ("sgpf5y6", "wati-10-128", "wati-10-256")


@pytest.mark.parametrize("name", [name for name in KNOWN if name not in SLOW])
def test_wait_and_see_of_public_problems(name):
    """benchmarks/evpi_values.py checks the slow ones too."""
    problem = instances.read(name)
    tree = problem.tree()
    found = analyse(problem.core, tree, solved(problem.core, tree, Settings()))
    assert found.wait_and_see == pytest.approx(float(KNOWN[name]["wait_and_see"]), rel=2e-6)
    if name == "sgpf5y5":
        assert f"{found.stochasticity[0]:.2%}" == "10.84%"

"""The expected-value solution and the value of the stochastic solution."""

import numpy as np
import pytest

from nestedsp.benders.auto import TreeSolver
from nestedsp.benders.settings import Settings
from nestedsp.context import Context
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.problem.core import Kind
from nestedsp.problem.tree import Tree
from tests.support.evpi_reference import analyse, best_from, core_of, newsvendor, tree_of
from tests.support.random_problems import random_problem
from tests.support.reference import build


def expected_value(core, tree):
    return analyse(core, tree, expected_value=True).expected_value


@pytest.mark.parametrize(("maximize", "sign"), [(False, -1), (True, 1)])
def test_newsvendor(maximize, sign):
    # Ordering the mean demand of 25 sells 20 on average, where the best order earns 37.5.
    found = expected_value(*newsvendor([10, 20, 30, 40], maximize=maximize))
    assert found.status == "optimal"
    assert found.first_stage == pytest.approx([25])
    assert (found.objective, found.result) == pytest.approx((sign * 50, sign * 35))
    assert found.vss == pytest.approx(2.5)


@pytest.mark.parametrize("maximize", [False, True])
def test_an_infeasible_expected_value_solution_is_reported_as_such(maximize):
    found = analyse(*newsvendor([10, 30], maximize=maximize, must_meet=True), expected_value=True)
    expected = found.expected_value
    assert (expected.status, expected.vss) == ("infeasible", np.inf)
    assert expected.result == (-np.inf if maximize else np.inf)
    assert found.messages == (expected.message,)


def test_mean_data_may_have_no_solution():
    free = [0, -np.inf], [1, np.inf]
    core = core_of([1, 1], [0, 1], [1, 0], *free, [0], [1], [[0, 1]], [[], [(Kind.MATRIX, 0, 1)]])
    found = expected_value(core, tree_of([2], lambda stage, count: [1, -1] if stage else []))
    assert (found.status, found.vss, found.result) == ("undefined", None, None)
    assert "mean data is infeasible" in found.message


def test_a_stage_counts_by_the_chance_of_reaching_it():
    places = [[], [], [(Kind.COST, -1, 2)]]
    core = core_of(
        [1, 1, 1], [0, 0, 1], [1, 0, 0], [0] * 3, [1] * 3, [-1], [0], [[-1, 0, 1]], places
    )
    values = (np.zeros((1, 0)), np.zeros((1, 0)), np.array([[-6.0]]))
    parent, stage, chance = np.array([-1, 0, 0, 2]), np.array([0, 1, 1, 2]), [1, 0.75, 0.25, 1]
    found = expected_value(core, Tree(parent, stage, np.array(chance), 0 * stage, values))
    assert (found.objective, found.result, found.vss) == pytest.approx((-0.5, -0.5, 0))


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_the_extensive_form(seed):
    problem = random_problem(seed, solvable=True, independent=seed % 2 == 0)
    core, tree = problem.core, problem.tree()
    solver = TreeSolver(core, tree, Settings(), Context())
    solver.run()
    solution = solver.solution(exact=True)
    analysis = EvpiAnalysis(core, tree, solution, Settings(), Context(), solver=solver)
    found = analysis.run().expected_value

    first = core.columns(0)
    root = build(core, Tree.path([tree.values[0][tree.outcome[0]]]))
    own = root.cost @ found.first_stage + root.constant
    rest = best_from(core, tree, [found.first_stage]) if len(tree) > 1 else 0.0
    assert len(found.first_stage) == first.stop
    assert found.result == pytest.approx(own + rest, abs=1e-4)
    assert found.vss == pytest.approx(abs(own + rest - solution.value[0]), abs=1e-4)
    if tree.child_count[tree.stage < core.stages - 1].all():
        stages = [tree.nodes(stage) for stage in range(core.stages)]
        means = [
            tree.weight[n] @ v[tree.outcome[n]] for n, v in zip(stages, tree.values, strict=True)
        ]
        assert found.objective == pytest.approx(best_from(core, Tree.path(means), []), abs=1e-6)


def test_a_limit_on_iterations_is_for_the_main_solve_only():
    core, tree = newsvendor([10, 20, 30, 40])
    found = analyse(core, tree, expected_value=True, max_iterations=0)
    assert found.expected_value.vss == pytest.approx(2.5)

"""Results speak of the user's own nodes and names."""

import pickle

import numpy as np
import pytest

import nestedsp
from tests.support.command_line import BREWERY, write_newsvendor
from tests.support.random_problems import random_problem
from tests.support.reference import extensive


def by_node(result, side):
    nodes = map(result.solution.node, range(len(result.tree)))
    return [np.array(list(getattr(node, side).values())) for node in nodes]


def assert_optimal_pair(result, problem):
    reference = extensive(problem)
    optimum = pytest.approx(reference.objective, rel=1e-5, abs=1e-5)
    assert reference.infeasibility(by_node(result, "primal")) < 1e-6
    assert reference.value(by_node(result, "primal")) == optimum
    value, breach = reference.dual_value(by_node(result, "dual"))
    assert (value, breach) == (optimum, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("run", [nestedsp.solve, nestedsp.evpi])
@pytest.mark.parametrize("seed", range(4))
def test_nodes_hold_an_optimal_pair_of_the_extensive_form(run, seed, tmp_path):
    problem = random_problem(seed, stages=4, solvable=True)
    result = run(problem, aggregate="2,1,1", checkpoint=tmp_path / "run.h5", threads=1)
    for each in (result, nestedsp.load_result(tmp_path / "run.h5")):
        assert_optimal_pair(each, problem)


def test_a_sampled_tree_has_its_own_duals(tmp_path):
    result = nestedsp.sample(BREWERY, max_scenarios=12, checkpoint=tmp_path / "run.h5", threads=1)
    for each in (result, nestedsp.load_result(tmp_path / "run.h5")):
        assert_optimal_pair(each, result.sampled_problem())


@pytest.fixture
def news(tmp_path):
    return nestedsp.solve(write_newsvendor(tmp_path, price=3))


def test_values_by_name(news):
    solution = news.solution
    assert news.first_stage == {"ORDER": pytest.approx(20)}
    assert (news.stage_names, solution.stage_of("SALES")) == (("NOW", "LATER"), 1)
    assert solution.primal("SALES") == pytest.approx([10, 20, 20])
    assert solution.dual("DEMAND")[[0, 2]] == pytest.approx([-1.5, 0])
    node = solution.node(3)
    assert (node.stage, node.parent, node.probability) == (1, 0, 0.25)
    assert (node.value, list(solution.node(0).children)) == (pytest.approx(-60), [1, 2, 3])
    with pytest.raises(nestedsp.InputError, match="Did you mean 'SALES'"):
        solution.primal("SALE")
    with pytest.raises(nestedsp.InputError, match="no node 4"):
        solution.node(4)


def test_pandas_tables(news):
    variables = news.to_pandas()
    assert variables[["node", "stage", "name"]].values.tolist() == [
        [0, "NOW", "ORDER"],
        *([node, "LATER", "SALES"] for node in (1, 2, 3)),
    ]
    assert variables["value"].tolist() == pytest.approx([20, 10, 20, 20])
    duals = news.to_pandas("constraints").set_index(["node", "name"])["dual"]
    assert duals[1, "DEMAND"] == pytest.approx(-1.5)
    assert news.to_pandas("nodes")["value"].tolist() == pytest.approx([-25, -30, -60, -60])
    assert news.to_pandas("bounds")["upper_bound"].iloc[-1] == pytest.approx(-25)
    assert news.to_pandas("history").empty
    with pytest.raises(nestedsp.InputError, match="Choose from"):
        news.to_pandas("duals")


def test_results_can_go_to_another_process(news):
    copy = pickle.loads(pickle.dumps(news))
    assert copy.to_dict() == news.to_dict()
    assert copy.solution.node(1).dual == news.solution.node(1).dual


def test_a_solution_short_of_the_optimum_has_no_duals():
    result = nestedsp.solve(BREWERY, aggregate="none", cuts="single", max_iterations=3)
    assert result.status == "limit"
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.solution.node(0).primal == pytest.approx(result.first_stage)
        with pytest.raises(nestedsp.NestedspError, match="no duals"):
            _ = each.solution.node(0).dual


def test_a_notebook_shows_names_as_text(tmp_path):
    page = nestedsp.evpi(write_newsvendor(tmp_path, order="<b>&x", period="<i>"))._repr_html_()
    assert "&lt;b&gt;&amp;x" in page
    assert "<b>" not in page
    assert "<i>" not in page

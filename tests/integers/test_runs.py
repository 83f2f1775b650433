"""Limits, checkpoints, workers and EVPI with integer columns."""

from dataclasses import replace

import numpy as np
import pytest

import nestedsp
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.integers.solver import tree_solver
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess
from tests.support.clusters import Cluster
from tests.support.integers import KINDS, commitment, depots, extensive_mip, integer_problem
from tests.support.reference import build

PROBLEMS = {"root": depots(), "recourse": depots(4, 6, 4, True), "nested": commitment(stages=4)}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_limit_gives_a_whole_solution_and_resumes(name, tmp_path):
    problem, path = PROBLEMS[name], tmp_path / "run.h5"
    reference = extensive_mip(problem)
    result = nestedsp.solve(problem, max_iterations=3, checkpoint=path)
    assert result.status == "limit"
    while result.status == "limit":
        assert result.lower_bound <= reference.objective <= result.objective * (1 + 1e-9)
        primal = result.solution._primal.primal
        assert (np.concatenate(primal, axis=None)[reference.integer] % 1 == 0).all()
        assert reference.value(primal) == pytest.approx(result.objective)
        result = nestedsp.resume(path, max_iterations=2 * result.iterations)
    assert (result.status, result.objective) == ("optimal", pytest.approx(reference.objective))
    saved = nestedsp.resume(path)
    assert saved.solution.node(1).dual == pytest.approx(result.solution.node(1).dual)


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_a_run_stopped_anywhere_goes_on(method):
    problem, points, state = depots(4, 6, 9, True), [], None
    optimum = extensive_mip(problem).objective

    def stop_now_and_then():
        points.append(None)
        if len(points) in (5, 11, 18, 25, 31, 36, 40, 43, 47, 52, 58, 64):
            raise StoppedError("limit")

    for _ in range(13):
        context = Context(on_safe_point=stop_now_and_then)
        solver = tree_solver(problem.core, problem.tree(), Settings(method=method), context)
        if state is not None:
            solver.restore(state)
        found, state = solver.run(), solver.snapshot()
        assert found.lower_bound - 1 <= optimum <= found.upper_bound + 1
    assert len(points) > 11
    assert (found.status, found.objective) == ("optimal", pytest.approx(optimum))


def test_dask_workers_solve_the_mips(tmp_path):
    problem = PROBLEMS["nested"]
    alone = nestedsp.evpi(problem, method="extensive", threads=1)
    with Cluster(tmp_path, workers=1) as cluster:
        result = nestedsp.evpi(problem, method="benders", client=cluster.client)
    assert result.work.mips > 0
    assert (result.objective, result.evpi) == pytest.approx((alone.objective, alone.evpi))


def optimum_with(problem, tree, given=()):
    """Of the whole path down `tree`, with the first columns as given."""
    core = problem.core
    lower, upper = (np.append(given, end[len(given) :]) for end in (core.lower, core.upper))
    return extensive_mip(Problem(replace(core, lower=lower, upper=upper), TreeProcess(tree)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_roots_evpi(kind):
    checked = 0
    for seed in range(8):
        problem = integer_problem(seed, kind, solvable=True, stages=3)
        result, tree = nestedsp.evpi(problem, method="benders"), problem.tree()
        if result.status == "optimal":
            leaves = np.flatnonzero((tree.child_count == 0) & tree.possible)
            paths = [optimum_with(problem, tree.subtree(leaf)[0]).objective for leaf in leaves]
            assert result.wait_and_see == pytest.approx(tree.weight[leaves] @ paths, abs=1e-4)
            checked += result.evpi > 0
    assert checked


def test_local_evpi_and_the_expected_value_solution():
    problem = commitment(seed=1)
    result, tree = nestedsp.evpi(problem), problem.tree()
    given, informed = np.array(list(result.first_stage.values())), []
    for node in (1, 2, 3):
        paths = [tree.subtree(leaf)[0] for leaf in result.solution.node(node).children]
        whole = np.mean([optimum_with(problem, path, given).objective for path in paths])
        informed.append(whole - problem.core.cost[: len(given)] @ given)
    assert result.local_evpi.perfect_information[1:4] == pytest.approx(informed)

    problem = depots(seed=2)
    result, tree = nestedsp.evpi(problem), problem.tree()
    mean = type(tree).path([table.mean(axis=0) for table in tree.values])
    first = optimum_with(problem, mean).primal[:5].round()
    assert result.eev == pytest.approx(optimum_with(problem, tree, first).objective)
    assert result.vss > 0


def test_a_given_decision_is_evaluated_in_whole_numbers():
    problem = PROBLEMS["recourse"]
    best = optimum_with(problem, problem.tree(), [1, 0, 1, 1]).objective
    assert nestedsp.evaluate(problem, [1, 0, 1, 1]).objective == pytest.approx(best)
    with pytest.raises(nestedsp.InputError, match="is an integer"):
        nestedsp.evaluate(problem, [1, 0.5, 1, 1])


def test_whole_recourse_has_a_solution_within_a_few_iterations():
    problem, events = depots(6, 12, 30, whole_orders=True), []

    def stop_soon():
        if len(events) > 8:
            raise StoppedError("interrupted")

    context = Context(emit=events.append, on_safe_point=stop_soon)
    solver = tree_solver(problem.core, problem.tree(), Settings(), context)
    found = solver.run()
    assert (found.status, found.work.mips) == ("interrupted", 0)
    reference, primal = build(problem.core, problem.tree()), solver.solution().primal
    assert reference.value(primal) == pytest.approx(found.objective)
    assert reference.infeasibility(primal) < 1e-5
    assert (primal[1][:, :72] % 1 == 0).all()

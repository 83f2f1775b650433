"""Infeasible, unbounded and stopped runs, and problems that strain the bookkeeping."""

import re

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array, kron

from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.errors import InputError
from nestedsp.modelling.builder import Model
from nestedsp.problem.core import Core, Entries
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.data import Outcomes
from nestedsp.processes.explicit import TreeProcess
from tests.benders.cases import assert_agrees, close_to, inventory, solver_for
from tests.support.random_problems import random_problem
from tests.support.reference import extensive

both_methods = pytest.mark.parametrize("method", [NestedBenders, ExtensiveForm])


def supply(demands, probabilities, capacity):
    model = Model(3)
    demand = model.random(Outcomes(demands, probabilities))
    first, second, third = model.stages
    built = first.variable("built", cost=1)
    first.constrain(built <= capacity, name="land")
    second.variable("idle", cost=1)
    third.constrain(third.variable("spare") + demand[2] <= built, name="demand")
    return model.problem()


@both_methods
def test_infeasibility_names_the_rows_and_the_node(method):
    problem = supply([3.0, 9.0], [0.5, 0.5], capacity=5)
    outcome = solver_for(problem, method=method).run()
    assert outcome.status == "infeasible"
    assert "land at node 0" in outcome.message
    assert any(f"demand@2 at node {node}" in outcome.message for node in (4, 6))


def test_a_branch_of_zero_probability_must_still_be_feasible():
    assert solver_for(supply([3.0, 9.0], [1.0, 0.0], capacity=20)).run().objective == close_to(9)


@both_methods
def test_crossed_bounds_are_named(method):
    model = Model(2)
    limit = model.random(Outcomes([5.0, 1.0], [0.5, 0.5]))
    model.stages[0].variable("x")
    model.stages[1].variable("y", lower=2, upper=limit[1])
    outcome = solver_for(model.problem(), method=method).run()
    assert outcome.status == "infeasible"
    assert "y@1" in outcome.message
    assert "node 2" in outcome.message


@pytest.mark.parametrize("without", [[], ["mean-start", "trust-region"]])
@pytest.mark.parametrize(("penalty", "status"), [(3.0, "optimal"), (0.9, "unbounded")])
def test_a_root_that_only_its_future_can_bound(penalty, status, without):
    """The optimum lies far beyond any box that the solver starts with."""
    model = Model(3)
    limit = model.random(Outcomes([1.0, 1e9, 2e9], [0.1, 0.45, 0.45]))
    sold = model.stages[0].variable("sold", lower=-np.inf, cost=-1)
    kept = model.stages[1].variable("kept", lower=-np.inf)
    model.stages[1].constrain(kept == sold)
    model.stages[2].constrain(model.stages[2].variable("short", cost=penalty) >= kept - limit[2])
    outcome = solver_for(model.problem(), without=frozenset(without)).run()
    assert outcome.status == status
    if status == "optimal":
        assert outcome.objective == close_to(-1e9 + 0.3 * (1e9 - 1))


@pytest.mark.parametrize("seed", [41, 236, 340, 359, 471, 1781])
@pytest.mark.parametrize("aggregate", ["none", "middle"])
def test_rays_that_outrun_a_box_or_a_trust_region(seed, aggregate):
    problem = random_problem(seed)
    stages = problem.core.stages
    if aggregate == "middle":
        aggregate = {3: (1, 2), 4: (1, 2, 1)}.get(stages, "none")
    assert_agrees(solver_for(problem, aggregate=aggregate), problem)


def test_an_iteration_limit_gives_a_solution_and_true_bounds():
    problem = inventory()
    reference, solver = (
        extensive(problem),
        solver_for(problem, max_iterations=2, without=frozenset(["mean-start"])),
    )
    outcome = solver.run()
    assert (outcome.status, outcome.iterations) == ("limit", 2)
    assert -np.inf < outcome.lower_bound < reference.objective <= outcome.upper_bound + 1e-9
    assert reference.infeasibility(solver.solution().primal) < 1e-7
    assert reference.value(solver.solution().primal) == close_to(outcome.objective)


def test_an_interrupted_run_can_go_on():
    def interrupt_at_second(event):
        context.interrupt.requested = event.iteration == 2

    problem, context = inventory(), Context(emit=interrupt_at_second)
    solver = solver_for(problem, context)
    assert solver.run().status == "interrupted"
    solver.context = Context()
    assert_agrees(solver, problem)


@both_methods
def test_no_time_means_no_claim(method):
    outcome = solver_for(inventory(), Context().within(0), method=method).run()
    assert (outcome.status, outcome.objective) == ("limit", None)


@pytest.mark.parametrize("aggregate", [(2, 1), (4, 1), (0, 4), "some"])
def test_an_aggregation_must_fit(aggregate):
    with pytest.raises(InputError, match="4 stages"):
        solver_for(inventory(), aggregate=aggregate)


@pytest.mark.parametrize("aggregate", ["auto", (1,) * 1100 + (900,)], ids=["auto", "deep"])
def test_two_thousand_stages(aggregate):
    """One unit a stage is used. It costs 1 and 2 in turn, and 0.25 to keep for a stage."""
    stages, each = 2000, np.arange(2001)
    here, before = eye_array(stages), eye_array(stages, k=-1)
    core = Core(
        "deep",
        "cost",
        *(tuple(map(str, range(count))) for count in (stages, 2 * stages, stages)),
        column_start=2 * each,
        row_start=each,
        cost=np.tile([1, 0.25, 2, 0.25], stages // 2),
        lower=np.zeros(2 * stages),
        upper=np.tile([np.inf, 1], stages),
        sense=np.zeros(stages, dtype=int),
        rhs=np.ones(stages),
        range=np.full(stages, np.nan),
        matrix=csr_array(kron(here, [[1, -1]], "csr") + kron(before, [[0, 1]], "csr")),
        entries=(Entries.of([]),) * stages,
    )
    problem = Problem(core, TreeProcess(Tree.path([[]] * stages)))
    outcome = solver_for(problem, aggregate=aggregate).run()
    assert outcome.status == "optimal"
    assert outcome.objective == close_to(1000 * 2.25)


def tank(stages, loads, capacity):
    """The tank gets 10 a stage, and only a high load in every stage runs it dry."""
    model = Model(stages)
    load, before = model.random(Outcomes(loads), start=10), capacity
    for stage in model.stages:
        level = stage.variable("tank", upper=100)
        bought = stage.variable("bought", upper=10, cost=1)
        stage.constrain(level == before + bought - load[stage], "balance")
        before = level
    return model.problem()


@pytest.mark.parametrize("aggregate", ["auto", "none", (2, 2), (1, 2, 1), (1, 3)])
def test_shared_cuts_blame_the_one_infeasible_path(aggregate):
    message = solver_for(tank(4, [5, 20], 25), aggregate=aggregate).run().message
    assert re.findall(r"node (\d+)", message) == ["14", "6", "2", "0"]


@pytest.mark.parametrize("aggregate", ["auto", "none", (3, 2, 3)])
def test_a_conflict_too_long_to_list_is_still_on_its_path(aggregate):
    problem = tank(8, [5, 20, 8], 65)
    message = solver_for(problem, aggregate=aggregate).run().message
    tree, path = problem.tree(), [0]
    for _ in range(7):
        path.append(tree.child_start[path[-1]] + 1)
    assert list(map(int, re.findall(r"node (\d+)", message))) == [*path[:3:-1], path[1], 0]


@pytest.mark.parametrize("aggregate", ["auto", "none"])
def test_a_conflict_between_two_branches_names_both(aggregate):
    model = Model(3)
    need = model.random(Outcomes([3.0, 9.0]))
    built = model.stages[0].variable("built", cost=1)
    model.stages[2].constrain(model.stages[2].variable("spare", upper=1) + need[1] == built, "fit")
    tree = model.problem().tree()
    message = solver_for(model.problem(), aggregate=aggregate).run().message
    assert {tree.parent[int(node)] for node in re.findall(r"node (\d+)", message)} == {1, 2}

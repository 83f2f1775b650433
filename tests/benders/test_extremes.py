"""Rare branches, huge numbers, stops within a batch, and inheritance from awkward solves."""

from dataclasses import replace

import numpy as np
import pytest

from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.lp.highs import HighsSolver
from nestedsp.modelling.builder import Model
from nestedsp.problem.problem import Problem
from nestedsp.problem.tree import Tree
from nestedsp.processes.data import Outcomes
from nestedsp.processes.explicit import TreeProcess
from tests.benders.cases import assert_agrees, close_to, inventory, solver_for
from tests.support.random_problems import random_problem
from tests.support.reference import extensive


def windfall(chance, size):
    """The problem, and its optimum."""
    model = Model(2)
    demand = model.random(Outcomes([1.0, 2.0, 3.0, size], [0.3, 0.3, 0.4 - chance, chance]))
    order, later = model.stages[0].variable("order", cost=1), model.stages[1]
    later.constrain(later.variable("sold", cost=-3) <= demand[1])
    later.constrain(later.variable("short", cost=4) >= 2 - order)
    return model.problem(), 2 - 3 * (2.1 + chance * (size - 3))


@pytest.mark.parametrize(("chance", "size"), [(1e-9, 1e4), (1e-12, 1e9)])
def test_a_rare_large_gain_is_not_overlooked(chance, size):
    problem, optimum = windfall(chance, size)
    outcome = solver_for(problem, aggregate="auto").run()
    assert (outcome.status, outcome.objective) == ("optimal", close_to(optimum))
    forced = solver_for(problem, aggregate=(2,)).run()
    assert forced.lower_bound <= optimum + 1e-6
    assert forced.status == "limit" or forced.objective == close_to(optimum)


def test_a_rare_unbounded_branch_is_not_overlooked():
    model = Model(3)
    price = model.random(Outcomes([1.0, -1.0], [1 - 1e-4, 1e-4]))
    model.stages[0].variable("idle", cost=1)
    model.stages[1].variable("wait", cost=2 + price[1])
    model.stages[2].variable("buy", cost=1 + price[1] + price[2])
    assert solver_for(model.problem(), aggregate="auto").run().status == "unbounded"


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_does_not_wait_for_the_batch(monkeypatch, threads):
    problem = inventory(stages=2, demands=np.linspace(1, 9, 200))
    context, solve, solves = Context(ThreadExecutor(threads)), HighsSolver.solve, []

    def interrupting(self, settings):
        solves.append(self)
        context.interrupt.requested |= len(solves) >= 10
        return solve(self, settings)

    monkeypatch.setattr(HighsSolver, "solve", interrupting)
    solver = solver_for(problem, context, without=frozenset(["bunching", "batching"]))
    assert solver.run().status == "interrupted"
    assert len(solves) <= 10 + threads
    monkeypatch.undo()
    context.interrupt.requested = False
    assert_agrees(solver, problem)
    context.executor.close()


@pytest.mark.parametrize("seed", [10, 33])
def test_duals_hold_after_inheriting_from_equal_unshared_subtrees(seed):
    problem = random_problem(seed, stages=4, solvable=True, independent=True)
    first, second = (solver_for(problem, without=frozenset(["sharing"])) for _ in range(2))
    first.run()
    second.inherit(first)
    assert_agrees(second, problem)


@pytest.mark.parametrize("seed", range(8))
def test_inheriting_from_a_tree_that_ends_sooner(seed):
    problem = random_problem(seed, stages=3, solvable=True)
    tree = problem.tree()
    kept = slice(tree.stage_start[2])
    arrays = (tree.parent, tree.stage, tree.probability, tree.outcome)
    short = Problem(problem.core, TreeProcess(Tree(*(each[kept] for each in arrays), tree.values)))
    first, second = solver_for(short, aggregate=(1, 2)), solver_for(problem, aggregate=(1, 2))
    first.run()
    second.inherit(first)
    assert_agrees(second, problem)


@pytest.mark.parametrize("method", [NestedBenders, ExtensiveForm])
@pytest.mark.parametrize("huge", [1e9, 1e12])
@pytest.mark.parametrize("random", [False, True])
def test_huge_limits_do_not_hide_small_ones(method, huge, random):
    model = Model(2)
    demand = model.random(Outcomes([1.0, 3.0], [0.5, 0.5]))
    room = model.random(Outcomes([5.0, huge], [0.5, 0.5]))[1] if random else huge
    order, later = model.stages[0].variable("order", cost=1), model.stages[1]
    short = later.variable("short", cost=4)
    later.constrain(short >= demand[1] - order)
    for share in (1, 2, 3):
        later.constrain(order + share * short <= room)
    outcome = solver_for(model.problem(), method=method).run()
    assert (outcome.status, outcome.objective) == ("optimal", close_to(3.0))


def test_a_huge_random_cost_does_not_hide_small_ones():
    model = Model(2)
    price = model.random(Outcomes([-1.0, 1e12], [0.5, 0.5]))
    order, later = model.stages[0].variable("order"), model.stages[1]
    model.stages[0].constrain(order <= 2)
    later.constrain(later.variable("sold", cost=price[1]) <= order)
    outcome = solver_for(model.problem()).run()
    assert outcome.lower_bound <= -1 + 1e-6
    assert outcome.status == "limit" or outcome.objective == close_to(-1.0)


@pytest.mark.parametrize(("seed", "huge"), [(29, 1e19), (71, 1e19), (235, 1e12)])
@pytest.mark.parametrize("aggregate", ["auto", "none"])
def test_rounding_at_huge_bounds_never_gives_a_wrong_optimum(seed, huge, aggregate):
    problem = random_problem(seed, stages=3)
    core = problem.core
    core = replace(core, lower=np.maximum(core.lower, -huge), upper=np.minimum(core.upper, huge))
    outcome = solver_for(Problem(core, problem.process), aggregate=aggregate).run()
    assert outcome.status == "limit" or outcome.objective == close_to(extensive(problem).objective)

"""Subproblems that share an LP, or a call of the compiled simplex, against the extensive form."""

from collections import Counter

import numpy as np
import pytest

from nestedsp import Model, Outcomes
from nestedsp.context import Context
from nestedsp.examples import pension
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.subproblems.cutting.grouping import MultiCut, SingleCut
from nestedsp.subproblems.suspects import Suspects
from nestedsp.subproblems.worker.alike import Alike
from tests.benders.cases import assert_agrees, solver_for
from tests.support.random_problems import random_problem


def plant(needed):
    """The grid's random limits decide how much must be built, since nothing else covers demand."""
    rng, model = np.random.default_rng(1), Model(2)
    data = rng.uniform([0, 2, 1, 1], [2, 9, 5, 3], (30, 4))
    low, high, price, wind = model.random(Outcomes(data))[1]
    built, later = model.stages[0].variable("built", upper=9, cost=2), model.stages[1]
    grid = later.variable("grid", lower=low, upper=high, cost=price)
    own, blown = later.variable("own", cost=3), later.variable("wind", lower=wind, upper=wind)
    later.constrain(own <= built)
    later.constrain(grid + own + blown >= needed)
    return model.problem()


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("needed", "status"),
    [(3, "optimal"), (11, "optimal"), (14, "infeasible")],
)
def test_outcomes_with_other_bounds_share_one_lp(needed, status, compiled):
    problem = plant(needed)
    solver = solver_for(problem, compiled=compiled)
    assert len(solver._loop.passes.levels[1].leader) == 1
    assert assert_agrees(solver, problem).status == status


@pytest.fixture
def together(monkeypatch):
    """Counts the parts that were solved together, and those that were handed on."""
    counts, solve = Counter(), Alike.solve

    def counting(*arguments):
        found = solve(*arguments)
        counts.update("handed on" if one is None else "solved" for one in found)
        return found

    monkeypatch.setattr(Alike, "solve", counting)
    return counts


@pytest.mark.parametrize("reproducible", [False, True])
def test_alike_subproblems_of_random_trees(reproducible, together):
    for seed in range(40):
        problem = random_problem(seed, 4, solvable=seed % 3 == 0, independent=False, branching=5)
        cuts = MultiCut() if seed % 2 else SingleCut()
        solver = solver_for(problem, compiled=True, cuts=cuts, reproducible=reproducible)
        assert_agrees(solver, problem)
    assert together["solved"] > 1000
    assert together["handed on"] > 10


@pytest.mark.parametrize("aggregate", ["none", (1, 2, 2), (2, 2, 1), (2, 3)])
def test_alike_subtrees_of_a_fund(aggregate, together):
    problem, executor = pension.model(5, 4).problem(), ThreadExecutor(2)
    assert_agrees(
        solver_for(problem, Context(executor), compiled=True, aggregate=aggregate), problem
    )
    executor.close()
    assert bool(together["solved"]) == (len(aggregate) > 2)


def test_the_last_to_fail_is_tried_first_and_then_those_longest_unsolved():
    suspects = Suspects()
    suspects.observe([0], [])
    suspects.observe([2], [0, 1])
    assert suspects.order([0, 1, 2, 3]) == [2, 3, 0, 1]

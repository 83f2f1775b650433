"""A start from a sample of the scenarios changes the work, and never the answer."""

import numpy as np
import pytest

from nestedsp import Model, Outcomes
from nestedsp.benders import sample_start
from tests.benders.cases import assert_agrees, close_to, solver_for
from tests.support.random_problems import random_problem


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(sample_start, "_LEAST_CHILDREN", 1)
    monkeypatch.setattr(sample_start, "_LEAST_SIZE", 0)
    monkeypatch.setattr(sample_start, "_SHARE", 3)


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize(("stages", "branching"), [(2, 40), (3, 9)])
def test_any_status_agrees_with_the_extensive_form(stages, branching):
    statuses = set()
    for seed in range(40):
        problem = random_problem(seed, stages, solvable=seed % 2 == 0, branching=branching)
        solver = solver_for(problem, aggregate=(1, stages - 1))
        statuses.add(assert_agrees(solver, problem).status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_a_newsvendor_with_skewed_demand_needs_fewer_passes():
    demands, model = np.random.default_rng(0).lognormal(3, 1, (70_000, 4)), Model(2)
    demand, stock = model.random(Outcomes(demands)), model.stages[0].variable("stock", 4, cost=1)
    model.stages[1].constrain(model.stages[1].variable("short", 4, cost=20) + stock >= demand[1])
    best = np.quantile(demands, 0.95, axis=0, method="inverted_cdf")
    optimum = best.sum() + 20 * np.maximum(demands - best, 0).sum(axis=1).mean()
    problem = model.problem()
    found, plain = (
        solver_for(problem, without=frozenset([off])).run() for off in (None, "sample-start")
    )
    assert [found.objective, plain.objective] == close_to([optimum] * 2)
    assert found.iterations < plain.iterations

"""Shorthands for running the solver and judging it against the extensive form."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.modelling.builder import Model
from nestedsp.processes.data import Outcomes
from tests.support.reference import extensive


@contextmanager
def compiling(always=True):
    """Lets the compiled simplex take problems however small."""
    with pytest.MonkeyPatch.context() as patch:
        if always:
            patch.setattr("nestedsp.lp.simplex.sizes._LEAST_SIZE", 0)
        yield


def solver_for(problem, context=None, method=NestedBenders, compiled=False, **settings):
    settings = replace(Settings(aggregate="none", max_iterations=2000), **settings)
    with compiling(compiled):
        return method(problem.core, problem.tree(), settings, context or Context())


def close_to(expected):
    return pytest.approx(expected, rel=2e-6, abs=2e-6)


def assert_agrees(solver, problem):
    """Status, objective, every node's decisions, and duals by strong duality."""
    reference, outcome = extensive(problem), solver.run()
    assert outcome.status == reference.status
    if reference.status != "optimal":
        assert outcome.objective is None
        return outcome
    assert outcome.objective == close_to(reference.objective)
    assert outcome.lower_bound <= outcome.objective <= outcome.upper_bound
    solution = solver.solution()
    assert reference.infeasibility(solution.primal) < 1e-5
    assert reference.value(solution.primal) == close_to(reference.objective)
    assert solution.value[0] == close_to(reference.objective)
    assert outcome.first_stage == pytest.approx(solution.primal[0][0])
    value, infeasibility = reference.dual_value(solver.duals())
    assert infeasibility < 1e-6
    assert value == close_to(reference.objective)
    return outcome


def inventory(stages=4, demands=(1.0, 4.0, 7.0), products=2):
    """Stagewise independent demand for products that share a factory."""
    model = Model(stages)
    demand = model.random(Outcomes(demands, np.full(len(demands), 1 / len(demands))))
    stocks = [0.0] * products
    for number, stage in enumerate(model.stages):
        made = [
            stage.variable(f"make{item}", cost=1 + 0.3 * number + item) for item in range(products)
        ]
        stage.constrain(sum(made) <= 4.5 * products)
        for item in range(products):
            stock = stage.variable(f"stock{item}", cost=0.1 + 0.1 * item)
            bought = stage.variable(f"buy{item}", cost=9 + item)
            wanted = demand[number] * (1 + item / 3) if number else 0.0
            stage.constrain(stock == stocks[item] + made[item] + bought - wanted)
            stocks[item] = stock
    return model.problem()

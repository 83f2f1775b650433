"""Subproblems can be solved at any states, with no Benders loop around them."""

import numpy as np
import pytest

from nestedsp import Model, Outcomes
from nestedsp.context import Context
from nestedsp.execution.contract import Shared
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.lp.highs import HighsBackend
from nestedsp.problem.lattice import build_lattice
from nestedsp.problem.stages import stage_data
from nestedsp.subproblems.dispatch import Dispatcher
from nestedsp.subproblems.levels import Decomposition, split_into_levels
from nestedsp.subproblems.trials import Subproblems, Trials


@pytest.mark.parametrize("threads", [1, 2])
def test_values_and_gradients_are_those_of_the_formula(threads):
    """Shortage costs 3 a unit, so the value is 3 (demand - stock) where that is positive."""
    demands, model = np.arange(40) + 0.5, Model(2)
    demand, stock = model.random(Outcomes(demands)), model.stages[0].variable("stock")
    model.stages[1].constrain(model.stages[1].variable("short", cost=3) + stock >= demand[1])
    problem = model.problem()
    core, stages = problem.core, stage_data(problem.core)
    levels = split_into_levels(core, stages, build_lattice(problem.tree(), True), (1, 1))
    shared = Shared(Decomposition(stages, core.stage_names, levels, HighsBackend(), set(), False))
    states = np.arange(0.0, 45, 3)[:, None]
    subproblems = Subproblems(levels[1], np.zeros(len(states), dtype=int))
    trials = Trials.fresh(subproblems, states, np.ones(len(states)), np.zeros(0, dtype=int))

    context = Context(ThreadExecutor(threads))
    answers = Dispatcher(shared).solve(context, 1, trials, np.arange(len(subproblems)))
    short = (demands - states).ravel()
    assert answers.linear[:, 0] == pytest.approx(3 * np.maximum(short, 0))
    assert answers.linear[:, 1] == pytest.approx(-3 * (short > 0))

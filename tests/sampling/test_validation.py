import math

import numpy as np
import pytest
from scipy import stats

from nestedsp.examples import pension
from nestedsp.modelling.builder import Model
from nestedsp.processes.data import ExplicitTree
from nestedsp.processes.laws import Outcomes
from nestedsp.results.intervals import Interval
from nestedsp.sampling.evaluation import group_sizes
from tests.benders.cases import compiling
from tests.support.reference import extensive
from tests.support.sampling_models import gambler, newsvendor, newsvendor_cost, sample


def covers(interval, value):
    return abs(interval.mean - value) <= interval.half_width


def encloses(validation, value):
    lower, upper = validation.lower, validation.upper
    return lower.mean - lower.half_width <= value <= upper.mean + upper.half_width


def test_an_interval_of_equal_weights_is_students():
    costs = np.array([3.0, 1.0, 4.0, 1.5, 9.0])
    interval = Interval.of(costs, np.ones(5))
    low, high = stats.t.interval(0.95, 4, costs.mean(), stats.sem(costs))
    assert (interval.mean, interval.half_width) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )


@pytest.mark.parametrize("stages", [2, 10, 2000])
@pytest.mark.parametrize("paths", [2, 33, 100_001])
def test_groups_hold_exactly_the_paths_asked_for(paths, stages):
    sizes = group_sizes(paths, stages)
    assert sizes.sum() == paths
    assert 1 <= sizes.min() >= sizes.max() - 1


def test_intervals_cover_about_as_often_as_they_claim():
    problem, runs = newsvendor(), 100
    enclosed = covered = 0
    for seed in range(runs):
        outcome = sample(problem, seed=seed, max_scenarios=4, validate=40, validation_trees=3)
        order = outcome.last.solution.primal[0][0, 0]
        covered += covers(outcome.validation.upper, newsvendor_cost(order))
        enclosed += encloses(outcome.validation, newsvendor_cost())
    # A true rate of 95% lands in this range 99 times in 100.
    assert 88 <= covered <= 99
    assert enclosed >= 90


def test_many_paths_give_a_narrow_interval_around_the_closed_form():
    validation = sample(newsvendor(), validate=4000, max_scenarios=200).validation
    assert (validation.paths, validation.infeasible_paths) == (4000, 0)
    for side in (validation.lower, validation.upper):
        assert side.mean == pytest.approx(newsvendor_cost(), abs=0.1)
        assert side.half_width < 0.1


@pytest.mark.parametrize("days", [1, 2])
def test_the_sides_swap_when_maximising(days):
    low, high = (
        sample(newsvendor(days, maximize=maximize), max_scenarios=9, validate=20).validation
        for maximize in (False, True)
    )
    assert (high.lower.mean, high.upper.mean) == pytest.approx((-low.upper.mean, -low.lower.mean))
    assert high.lower.half_width == pytest.approx(low.upper.half_width)


def test_the_policy_has_no_foresight():
    """Knowing the path would give 1.17 a move."""
    validation = sample(gambler(4), max_scenarios=10, validate=192).validation
    assert covers(validation.lower, 1.05**3)
    assert validation.lower.half_width < 0.1


@pytest.mark.usefixtures("_each_solver")
def test_a_multistage_optimum_lies_between_the_sides():
    problem = pension.model(stages=4, branching=4).problem()
    validation = sample(problem, max_scenarios=20, validate=128).validation
    assert encloses(validation, extensive(problem).objective)
    assert validation.lower.half_width < 0.2 * abs(validation.lower.mean)


@pytest.mark.usefixtures("_each_solver")
def test_branches_may_end_early():
    model = Model(4)
    parents = [-1, 0, 0, 1, 1, 3]
    cost = model.random(ExplicitTree(parents, [1, 0.5, 0.5, 0.5, 0.5, 1], [0, 1, 2, 4, 8, 16]))
    for stage in model.stages:
        stage.variable("x", lower=1, cost=cost[stage])
    validation = sample(model.problem(), validate=128).validation
    assert (validation.lower.mean, validation.lower.half_width) == pytest.approx((8.5, 0))
    assert encloses(validation, 8.5)
    assert validation.upper.mean == pytest.approx(8.5, abs=1)


@pytest.fixture(params=["backend", "compiled"])
def _each_solver(request):
    with compiling(request.param == "compiled"):
        yield


@pytest.mark.usefixtures("_each_solver")
@pytest.mark.parametrize("stages", [2, 3])
def test_infeasible_paths_are_counted_and_make_the_bound_infinite(stages):
    model = Model(stages)
    demand = model.random(stats.uniform())
    stock = model.stages[0].variable("stock", cost=1)
    model.stages[-1].constrain(stock >= demand[stages - 1])
    outcome = sample(model.problem(), max_scenarios=2, validate=256)
    validation, short = outcome.validation, 1 - outcome.last.objective
    assert validation.infeasible_paths == pytest.approx(256 * short, abs=8)
    assert validation.infeasible_paths > 0
    assert validation.upper.mean == math.inf
    assert math.isfinite(validation.lower.mean)


@pytest.mark.usefixtures("_each_solver")
def test_an_outcome_that_the_lookahead_cannot_meet_does_not_condemn_other_paths():
    model = Model(3)
    demand = model.random(Outcomes([0.0, 1.0], [0.75, 0.25]))
    stock = model.stages[0].variable("stock", cost=1)
    model.stages[2].constrain(stock >= demand[2])
    outcome = sample(model.problem(), max_scenarios=1, strategy="uniform", validate=128)
    assert outcome.last.objective == 0
    assert outcome.validation.infeasible_paths == 32

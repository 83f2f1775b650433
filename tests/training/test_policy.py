"""A policy in daily use, and in simulation."""

import numpy as np
import pytest
from scipy import stats

import nestedsp
from nestedsp.errors import InputError, NestedspError
from tests.support import stores
from tests.support.random_problems import random_problem
from tests.support.reference import extensive

STAGES = 6


@pytest.fixture(scope="module")
def result():
    return nestedsp.train(stores.markov_store(STAGES), gap=0, threads=1)


def values(stages):
    return stores.store_values(stages, stores.PRICES, stores.CHAIN)


def test_deciding_stage_by_stage_is_simulating(result):
    prices, policy = [20.0, 20.0, 42.0, 90.0, 42.0], result.policy
    steps = [policy.decide()]
    for stage, price in enumerate(prices, start=1):
        steps.append(policy.decide(stage, steps[-1], {"price": price}))
    simulation = policy.simulate(data=prices)
    assert steps[0].values == pytest.approx(result.first_stage)
    assert steps[0].cost + steps[0].future == pytest.approx(values(STAGES)[1, 1])
    assert [step.cost for step in steps] == pytest.approx(simulation.costs[0])
    assert [step.state["level"] for step in steps[:-1]] == pytest.approx(
        simulation.primal("level")[0, :-1]
    )


def test_a_state_and_data_alone_find_the_chains_node(result):
    for price, optimum in zip(stores.PRICES, values(1)[:, 3], strict=True):
        assert result.policy.decide(5, {"level": 3}, price).cost == pytest.approx(optimum)
    decision = result.policy.decide(4, [2], 89.0)
    assert decision.values["sell@4"] == 1
    assert decision.future == pytest.approx(stores.CHAIN[3] @ values(1)[:, 1])


def test_marginal_values_and_cuts_are_in_the_users_sense():
    policy = nestedsp.train(stores.independent_store(2, 0.5), gap=0, threads=1).policy
    worth = stores.CHANCES @ (stores.PRICES - stores.FEE)
    assert policy.marginal_values(0, {"level": 0.4}) == {"level": pytest.approx(worth)}
    assert policy.future_value(0, [0.4]) == pytest.approx(0.4 * worth)
    cuts = policy.cuts(0)
    assert (cuts.intercept + cuts.gradient @ [0.4]).min() == pytest.approx(0.4 * worth)
    last = policy.simulate(data=[[61.0]])
    assert last.dual("balance")[0, 0] == pytest.approx(policy.decide().duals["balance"], abs=1e-9)
    assert policy.decide(1, [0.5], 61.0).duals["balance@1"] == pytest.approx(61 - stores.FEE)


def test_fresh_paths_have_the_optimums_mean_and_repeat_by_seed(result):
    simulation = result.policy.simulate(2000, seed=1)
    assert simulation.mean == pytest.approx(values(STAGES)[1, 1], abs=1.5 * simulation.half_width)
    assert simulation.costs.sum(axis=1) == pytest.approx(simulation.totals)
    assert (np.diff(simulation.quantiles()) >= 0).all()
    assert np.array_equal(result.policy.simulate(2000, seed=1, threads=1).costs, simulation.costs)
    assert result.policy.simulate(2000, seed=2).mean != simulation.mean


def test_another_process(result):
    steady = stores.store(STAGES, stats.uniform(89, 2), start=stores.PRICES[1])
    simulation = result.policy.simulate(20, model=steady)
    assert (simulation.data[3] > 88).all()
    assert (simulation.primal("buy")[:, 1:] == 0).all()
    with pytest.raises(InputError, match="the model is not the policy's"):
        result.policy.simulate(model=stores.markov_store(STAGES + 1))


def strict_model(stages=3):
    """Demand must be met from stock, which is made a stage ahead."""
    model = nestedsp.Model(stages)
    demand = model.random(nestedsp.Outcomes([1.0, 3.0]), start=0.0, name="demand")
    left = made = 0.0
    for stage in model.stages:
        stock = stage.variable("stock", cost=0.1)
        stage.constrain(stock == left + made - demand[stage])
        left, made = stock, stage.variable("made", cost=1)
    return model


def test_infeasible_paths_are_reported_and_never_dropped():
    policy = nestedsp.train(strict_model(), gap=0, threads=1).policy
    simulation = policy.simulate(data=[[2.0, 2.5], [1.0, 7.0], [4.0, 1.0]])
    assert simulation.failed_at.tolist() == [-1, 2, 1]
    assert (simulation.paths, simulation.infeasible_paths, simulation.mean) == (3, 2, np.inf)
    assert simulation.to_dict()["mean"] is None
    assert "no feasible decision on path 1" in str(simulation)
    with pytest.raises(NestedspError, match="no optimal decision"):
        policy.decide(1, policy.decide(), 4.0)


def test_data_that_reach_back_need_the_past():
    model = nestedsp.Model(4)
    rain = model.random(nestedsp.Outcomes([1.0, 2.0]), start=1.0)
    for stage in model.stages:
        stage.variable("pumped", lower=rain[stage] + 10 * rain[max(stage.number - 1, 0)], cost=1)
    policy = nestedsp.train(model, threads=1).policy
    assert policy.decide(3, [], 1.5, past=[1.0, 7.0]).cost == pytest.approx(71.5)
    with pytest.raises(InputError, match="depends on earlier data"):
        policy.decide(3, [], 1.5)


@pytest.mark.parametrize("seed", range(8))
def test_a_solve_gives_a_policy(seed):
    problem = random_problem(seed, stages=3, solvable=True)
    first = nestedsp.solve(problem, threads=1).policy.decide()
    assert first.cost + first.future == pytest.approx(extensive(problem).objective, 1e-5, 1e-5)


def test_a_warm_start_keeps_the_cuts():
    first = nestedsp.train(stores.independent_store(30), gap=1e-7, threads=1)
    for stages in (30, 29):
        model, optimum = stores.independent_store(stages, 3), stores.independent_optimum(stages, 3)
        warm = nestedsp.train(model, start=first.policy, gap=1e-7, threads=1)
        assert warm.history[0].bound == pytest.approx(optimum, rel=1e-2)
        assert warm.upper_bound == pytest.approx(optimum, rel=1e-7)
        assert nestedsp.train(model, iterations=1).objective > 1.02 * optimum
    with pytest.raises(InputError, match="no cut of the policy to start from holds"):
        nestedsp.train(stores.markov_store(30), start=first)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((9,), "there is no stage 9"),
        ((1, {"levle": 1}, 20), "level is missing"),
        ((1, [1, 2], 20), "the state"),
        ((1, [1]), "the data"),
    ],
)
def test_mistakes_are_named(result, arguments, message):
    with pytest.raises(InputError, match=message):
        result.policy.decide(*arguments)

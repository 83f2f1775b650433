"""Discounting, a first stage that is already random, and chains that change by stage."""

from functools import cache

import numpy as np
import pytest

import nestedsp
from nestedsp import ExplicitTree, MarkovChain, Model, Outcomes, Recursion
from tests.support.modelling import paths, refused, tree_paths
from tests.support.reference import extensive

INFLOWS = [[0, 2], [1, 0, 3], [2], [0, 1]]
MOVES = [[[0.5, 0.5, 0], [0.1, 0.2, 0.7]], [[1], [1], [1]], [[0.3, 0.7]]]
FUEL = [10, 40, 25, 90]


def reservoir(process, start=None, **options):
    model = Model(4, **options)
    inflow, stored = model.random(process, start), 1
    for stage in model.stages:
        volume, thermal = stage.variable("volume", upper=3), stage.variable("t", cost=FUEL[stage])
        stage.constrain(volume <= stored + inflow[stage] + thermal - 2, "water")
        stage.constrain(thermal <= 2)
        stored = volume
    return model


@cache
def cost_to_go(stage, state, stored, discount=1.0):
    """By dynamic programming: with whole numbers as data, whole volumes are enough."""
    costs = []
    for thermal in range(3):
        volume = min(stored + INFLOWS[stage][state] + thermal - 2, 3)
        if volume >= 0:
            moves = enumerate(MOVES[stage][state]) if stage < 3 else ()
            later = sum(p * cost_to_go(stage + 1, to, volume, discount) for to, p in moves)
            costs.append(FUEL[stage] * thermal + discount * later)
    return min(costs)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("random_start", [False, True])
def test_a_chain_by_stage_from_a_known_state(first, random_start):
    model = reservoir(MarkovChain.by_stage(INFLOWS, MOVES, first), random_start=random_start)
    assert extensive(model.problem()).objective == pytest.approx(cost_to_go(0, first, 1))


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize("discount", [1.0, 0.6])
def test_a_random_first_state_is_seen_before_the_first_decision(method, discount):
    chain = MarkovChain.by_stage(INFLOWS, MOVES, initial=[0.25, 0.75])
    model = reservoir(chain, random_start=True, discount=discount)
    result = nestedsp.evpi(model, method=method, threads=1)
    expected = 0.25 * cost_to_go(0, 0, 1, discount) + 0.75 * cost_to_go(0, 1, 1, discount)
    assert result.objective == pytest.approx(expected)
    assert result.stage_names == ("start", "stage0", "stage1", "stage2", "stage3")
    assert (result.first_stage, len(result.solution.primal("volume"))) == ({}, 2)
    assert "Objective" in str(result)


def test_a_random_start_goes_through_sampling_checkpoints_and_smps(tmp_path):
    model = reservoir(Outcomes([0, 3]), random_start=True)
    optimum = extensive(model.problem()).objective
    sampled = nestedsp.sample(model, validate=8, threads=1, checkpoint=tmp_path / "run.h5")
    assert sampled.scenarios > 1
    assert nestedsp.load_result(tmp_path / "run.h5").objective == sampled.objective
    nestedsp.write_smps(model.problem(), tmp_path / "written")
    assert nestedsp.solve(tmp_path / "written", threads=1).objective == pytest.approx(optimum)


def test_training_takes_a_chain_by_stage_with_a_random_first_state():
    chain = MarkovChain.by_stage(INFLOWS, MOVES, initial=[0.25, 0.75])
    result = nestedsp.train(reservoir(chain, random_start=True), gap=1e-9, threads=1)
    expected = 0.25 * cost_to_go(0, 0, 1) + 0.75 * cost_to_go(0, 1, 1)
    assert result.lower_bound == pytest.approx(expected)


def test_a_chain_by_stage_remembers_only_its_state():
    problem = reservoir(
        MarkovChain.by_stage(INFLOWS, MOVES, [0.5, 0.5]), random_start=True
    ).problem()
    assert [problem.process.remembered(t).tolist() for t in range(4)] == [[0], [2], [4], [6]]
    assert problem.process.node_counts() == [1, 2, 5, 5, 10]
    listed, asked = tree_paths(problem.tree()), paths(problem.process)
    for (mass, values), (other_mass, other) in zip(listed, asked, strict=True):
        assert mass == pytest.approx(other_mass)
        assert np.array_equal(np.concatenate(values), np.concatenate(other))


COIN = Outcomes([1, 2])


@pytest.mark.parametrize(
    ("process", "start", "expected"),
    [
        (COIN, None, [[1, 1], [1, 2], [2, 1], [2, 2]]),
        (COIN, 7, [[7, 1], [7, 2]]),
        ([COIN, Outcomes([5])], None, [[1, 5], [2, 5]]),
        (MarkovChain([3, 4], np.eye(2), [0.5, 0.5]), None, [[3, 3], [4, 4]]),
        (MarkovChain.by_stage([[1, 2], [3, 4]], np.eye(2), 1), None, [[2, 4]]),
        (ExplicitTree([-1, 0, 0, 1, 2], [1, 0.5, 0.5, 1, 1], range(5)), None, [[1, 3], [2, 4]]),
        (Recursion(lambda past, e: past[-1] * e, COIN), 3, [[3, 3], [3, 6], [6, 6], [6, 12]]),
    ],
)
def test_each_kind_of_process_draws_a_random_start(process, start, expected):
    model = Model(2, random_start=True)
    for stage, data in zip(model.stages, model.random(process, start), strict=True):
        stage.variable("x", upper=data)
    found = [np.concatenate(values).tolist() for _, values in tree_paths(model.problem().tree())]
    assert found == expected


def test_the_discount_covers_costs_constants_and_earlier_variables():
    model = Model(3, discount=[0.5, 0.2])
    x = model.stages[0].variable("x", lower=1, cost=1)
    model.stages[1].variable("y", lower=1, cost=model.random(Outcomes([10, 30]))[1])
    model.stages[2].add_objective(300 * x + 4000)
    assert extensive(model.problem()).objective == pytest.approx(1 + 0.5 * 20 + 0.1 * 4300)


def test_mistakes_in_the_horizon():
    early, drawn = Model(2), Model(2, random_start=True)
    assert "random_start=True" in refused(lambda: early.random(COIN)[0], "no data").hint
    assert "random_start=True" in refused(lambda: early.random([COIN] * 2), "needs 1 laws").hint
    refused(lambda: drawn.random([COIN]), "needs 2 laws, one for each stage, not 1")
    refused(lambda: early.random(MarkovChain([1, 2], np.eye(2), [0.5, 0.5])), "state is random")
    assert "by_stage" in refused(lambda: MarkovChain(INFLOWS, MOVES), "equal length").hint
    refused(lambda: MarkovChain.by_stage(INFLOWS, MOVES[:2]), "needs 3 transition matrices")
    refused(lambda: MarkovChain.by_stage(INFLOWS, MOVES[::-1]), "2 states at stage 0 and 3 at")
    refused(lambda: MarkovChain.by_stage([[1], [1, 2]], [[[1, 1]]]), "0 of stage 0 sum to 2")
    refused(lambda: MarkovChain.by_stage(INFLOWS, MOVES, [1, 0, 0]), "2 first states")
    refused(lambda: early.random(MarkovChain.by_stage(INFLOWS, MOVES)), "4 stages but the model")
    refused(lambda: Model(2, discount=1.05), "at most 1")
    refused(lambda: Model(2, discount=[0.9, 0.9]), "needs 1 discount factors")

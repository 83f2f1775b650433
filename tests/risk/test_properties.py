"""Random problems under risk, against an independent extensive form."""

import os

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import nestedsp
from tests.benders.cases import close_to, compiling
from tests.support.random_problems import random_problem
from tests.support.reference import build
from tests.support.risk import ByWeights, Entropic, name_of, nested_optimum, total_optimum

SEEDS = range(*map(int, os.environ.get("NESTEDSP_SEEDS", "0,60").split(",")))
MEASURES = [(0.5, 0.5), (0.1, 0.3), (0.3, 1.0), (0, 1.0), (1.0, 0.0), (0.8, 0.999)]
WAYS = [
    {"method": "extensive"},
    {"aggregate": "none", "cuts": "multi"},
    {"aggregate": "none", "cuts": "single", "protocol": "fast-back"},
    {"aggregate": "random", "cuts": "grouped:groups=2"},
    {"aggregate": "random", "without": "sharing,trust-region", "protocol": "fast-forward"},
    {},
]

pytestmark = pytest.mark.filterwarnings("ignore:.*some subtree may be unbounded")


def solved(problem, risk, way, rng):
    if way.get("aggregate") == "random":
        stages = problem.core.stages
        firsts = 1 + np.flatnonzero(rng.random(stages - 1) < 0.5)
        way = way | {"aggregate": np.diff([0, *firsts, stages]).tolist()}
    with compiling(rng.random() < 0.5):
        return nestedsp.solve(problem, risk=risk, threads=1, **way)


def drawn(rng, stages):
    chosen = rng.integers(len(MEASURES), size=max(stages - 1, 1))
    return [MEASURES[each] for each in (chosen if rng.random() < 0.5 else 0 * chosen + chosen[0])]


@pytest.mark.parametrize("seed", SEEDS)
def test_nested_risk_agrees_with_the_extensive_form(seed):
    problem, rng = random_problem(seed, solvable=seed % 3 == 0), np.random.default_rng(seed)
    measures, form = drawn(rng, problem.core.stages), build(problem.core, problem.tree())
    status, optimum = nested_optimum(problem, measures)
    for way in WAYS:
        outsider = rng.random() < 0.3
        risk = [ByWeights(*pair) if outsider else name_of(*pair) for pair in measures]
        result = solved(problem, risk, way, rng)
        assert result.status == status, (way, result.message)
        if status == "optimal":
            primal = result.solution._primal.primal
            assert result.objective == close_to(optimum)
            assert result.solution.node(0).value == close_to(optimum)
            assert list(result.first_stage.values()) == pytest.approx(primal[0][0])
            assert form.infeasibility(primal) < 1e-5
            assert result.expected_value == close_to(form.value(primal))


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 4])
def test_decisions_are_optimal_from_every_node_on(seed):
    problem, rng = random_problem(seed, stages=4, solvable=True), np.random.default_rng(seed)
    measures, tree = [MEASURES[2 + seed % 2]] * 3, problem.tree()
    for way in WAYS[seed % 3 :: 3]:
        solution = solved(problem, name_of(*measures[0]), way, rng).solution
        for node in range(len(tree)):
            _, best = nested_optimum(problem, measures, node, solution._primal.primal)
            assert solution.node(node).value == pytest.approx(best, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_total_cvar_agrees_with_the_extensive_form(seed):
    problem, rng = random_problem(seed, solvable=seed % 3 == 0), np.random.default_rng(seed)
    tail, weight, limit = rng.choice([0.1, 0.5]), rng.choice([0.0, 0.4, 1.0]), None
    safest = total_optimum(problem, tail, 1.0)[1]
    if seed % 2:
        sign = -1 if problem.core.maximize else 1
        limit = (safest or 0.0) + sign * rng.choice([-0.1, 0.01, 0.3, 3.0])
    status, optimum = total_optimum(problem, tail, weight, limit)
    for way in WAYS[seed % 3 :: 3]:
        result = solved(problem, f"total-cvar:tail={tail},weight={weight},limit={limit}", way, rng)
        assert result.status == status, (way, result.message)
        if status == "optimal":
            assert result.objective == close_to(optimum)
            mixed = (1 - weight) * result.expected_value + weight * result.cvar
            assert mixed == close_to(optimum)
            rewritten = build(result.core, result.tree)
            assert rewritten.infeasibility(result.solution._primal.primal) < 1e-5
            assert limit is None or sign * (result.cvar - limit) < 1e-4


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 6])
def test_every_method_agrees_under_a_measure_with_a_penalty(seed):
    problem, rng = random_problem(seed, stages=3, solvable=True), np.random.default_rng(seed)
    results = [solved(problem, Entropic(0.2), way, rng) for way in WAYS[:4]]
    assert [result.status for result in results] == ["optimal"] * 4
    assert [result.objective for result in results] == close_to([results[0].objective] * 4)


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_the_entropic_measure_bounds_a_bet_that_the_mean_would_not(method, unit):
    returns, chances = np.array([-0.3, 0.1, 0.4]), np.array([0.3, 0.4, 0.3])
    model = nestedsp.Model(2, maximize=True)
    gain = model.random(nestedsp.Outcomes(returns, chances))
    stake = model.stages[0].variable("stake")
    model.stages[1].constrain(
        model.stages[1].variable("won", lower=-np.inf, cost=unit) <= gain[1] * stake
    )
    best = minimize_scalar(lambda x: logsumexp(-0.05 * x * returns, b=chances) / 0.05)
    assert nestedsp.solve(model, method=method).status == "unbounded"
    result = nestedsp.solve(model, method=method, risk=Entropic(0.05 / unit))
    assert (result.status, result.objective) == ("optimal", close_to(-best.fun * unit))

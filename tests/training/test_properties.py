"""Training on random problems, against an independent extensive form."""

import os

import numpy as np
import pytest

import nestedsp
from nestedsp.training import judge
from tests.benders.cases import close_to
from tests.support.practitioner import practitioner_problem
from tests.support.random_problems import badly_scaled, random_problem
from tests.support.reference import extensive
from tests.support.risk import name_of, nested_optimum

SEEDS = range(*map(int, os.environ.get("NESTEDSP_SEEDS", "0,36").split(",")))
WAYS = [{}, {"cuts": "multi"}, {"cuts": "grouped:groups=2", "without": "batching"}]


def check(result, status, optimum):
    assert result.status == ("trained" if status == "optimal" else status)
    if status == "optimal":
        sign = -1 if result.maximize else 1
        bounds = sign * np.array([row.bound for row in result.history])
        assert (bounds <= sign * optimum + 1e-6 * (1 + abs(optimum))).all()
        assert result.objective == close_to(optimum)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_never_passes_the_optimum_and_reaches_it(seed):
    problem = random_problem(seed, solvable=seed % 3 == 0)
    reference = extensive(problem)
    for way in WAYS:
        result = nestedsp.train(problem, gap=1e-8, threads=1, **way)
        check(result, reference.status, reference.objective)
        if reference.status == "optimal":
            assert (result.lower_bound, result.upper_bound) == close_to((reference.objective,) * 2)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_sampled_passes_alone_reach_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(judge, "_LARGEST_TREE", 0)
    problem = random_problem(seed, stages=4, solvable=seed % 2 == 0, independent=True)
    reference = extensive(problem)
    result = nestedsp.train(problem, gap=0, threads=1)
    check(result, reference.status, reference.objective)
    if reference.status == "optimal":
        assert np.isinf(result.lower_bound if result.maximize else result.upper_bound)
        assert result.expected.mean == close_to(reference.objective)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_nested_risk(seed):
    problem = random_problem(seed, solvable=seed % 3 == 0)
    measure = [(0.5, 0.5), (0.1, 0.3), (0.3, 1.0)][seed % 3]
    status, optimum = nested_optimum(problem, [measure] * max(problem.core.stages - 1, 1))
    check(nestedsp.train(problem, risk=name_of(*measure), gap=1e-8, threads=1), status, optimum)


@pytest.mark.parametrize("seed", SEEDS[::6])
def test_wild_units(seed):
    problem = random_problem(seed, solvable=True)
    scaled, unit = badly_scaled(problem, seed, 4)
    result = nestedsp.train(scaled, gap=0, threads=1)
    assert result.objective * unit == pytest.approx(extensive(problem).objective, 1e-5, 1e-5)


@pytest.mark.parametrize("seed", SEEDS[::6])
def test_models_with_token_costs_and_big_penalties(seed):
    problem = practitioner_problem(seed)
    result, solved = (
        nestedsp.train(problem, gap=1e-6, threads=1),
        nestedsp.solve(problem, threads=1),
    )
    assert result.objective == pytest.approx(solved.objective, rel=1e-5)
    assert result.expected.mean == pytest.approx(solved.objective, rel=1e-5)

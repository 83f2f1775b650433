"""`train` with integer columns, against the extensive MIP."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nestedsp
from tests.support.integers import KINDS, commitment, extensive_mip, integer_problem, lots


def relaxed(problem):
    return replace(problem, core=replace(problem.core, integer=None))


@pytest.mark.parametrize("kind", KINDS)
def test_the_bounds_hold_and_meet_where_cuts_are_exact(kind):
    for seed in range(6):
        problem = integer_problem(seed, kind, solvable=True, stages=3)
        optimum = extensive_mip(problem).objective
        result = nestedsp.train(problem, gap=1e-6, iterations=30, threads=1)
        if optimum is None:
            assert result.status == "infeasible" or result.validation.infeasible_paths
            continue
        slack = 1e-5 * (1 + abs(optimum))
        assert result.lower_bound - slack <= optimum <= result.upper_bound + slack
        assert kind == "any" or result.objective == pytest.approx(optimum, abs=slack)


def test_cuts_are_stronger_than_the_relaxations_and_the_gap_is_told():
    problem = lots(most=400)
    optimum, loose = extensive_mip(problem).objective, nestedsp.solve(relaxed(problem)).objective
    result = nestedsp.train(problem, gap=1e-4)
    assert result.lower_bound - 1e-6 <= optimum < result.upper_bound < 0.9 * loose
    assert result.stopped_by == "stall"
    assert result.gap > 1e-4


def test_the_first_iteration_has_the_relaxations_bound():
    problem = lots(stages=4, most=400)
    optimum, loose = extensive_mip(problem).objective, nestedsp.solve(relaxed(problem)).objective
    result = nestedsp.train(problem, gap=1e-6, iterations=1)
    assert optimum <= result.upper_bound <= loose * (1 + 1e-6)


def test_a_policy_decides_in_whole_numbers_and_lends_no_cuts_to_the_relaxation():
    problem = commitment()
    result = nestedsp.train(problem, gap=1e-6)
    assert result.objective == pytest.approx(extensive_mip(problem).objective)
    first = result.policy.decide(0)
    second = result.policy.decide(1, first, [437.0])
    on = np.array([value for name, value in second.values.items() if name.startswith("on")])
    assert set(on) == {0, 1}
    with pytest.raises(nestedsp.InputError, match="no cut of the policy"):
        nestedsp.train(relaxed(problem), start=result.policy)


def test_risk_takes_no_bound_from_convexity():
    problem, risk = lots(stages=5, outcomes=9, most=400), "cvar:tail=0.5,weight=0.5"
    result = nestedsp.train(problem, risk=risk, iterations=3, validate=8)
    assert result.lower_bound == -np.inf
    assert result.upper_bound < np.inf


@pytest.mark.parametrize(("totals", "status"), [([2, 4], "trained"), ([2, 3], "infeasible")])
def test_recourse_that_only_fractions_can_meet(totals, status):
    model = nestedsp.Model(2)
    now, later = model.stages
    odd = now.variable("odd", binary=True, cost=-1)
    pairs = later.variable("pairs", integer=True, upper=9)
    later.constrain(2 * pairs + odd == model.random(nestedsp.Outcomes(totals))[later])
    result = nestedsp.train(model)
    assert (result.status, result.objective) == (status, 0 if status == "trained" else None)


@pytest.mark.skipif("NESTEDSP_PROBLEMS" not in os.environ, reason="needs NESTEDSP_PROBLEMS")
def test_generation_expansion():
    path = Path(os.environ["NESTEDSP_PROBLEMS"], "json", "generation_expansion.sof.json.gz")
    assert nestedsp.solve(path).objective == pytest.approx(2_079_457.11)
    result = nestedsp.train(path)
    assert 0.999 * 2_079_457.11 <= result.objective <= 2_079_457.12

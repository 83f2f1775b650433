"""Problems with integer columns against an independent extensive MIP."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nestedsp
from nestedsp.integers import search
from nestedsp.lp.highs import HighsSolver
from nestedsp.report.json import result_json
from tests.support.integers import (
    KINDS,
    commitment,
    depots,
    extensive_mip,
    integer_problem,
    lots,
    projects,
)
from tests.support.risk import Averse, Entropic, name_of

WAYS = ({"method": "extensive"}, {"method": "benders"}, {"aggregate": "none", "cuts": "single"})


def assert_solves(problem, reference, **options):
    events = []
    result = nestedsp.solve(problem, threads=1, on_event=events.append, **options)
    assert result.status == reference.status
    assert not any("Changing" in getattr(event, "text", "") for event in events)
    if result.status != "optimal":
        return result
    optimum = pytest.approx(reference.objective, rel=3e-6, abs=1e-5)
    assert (result.objective, result.lower_bound, result.upper_bound) == (optimum,) * 3
    primal = result.solution._primal.primal
    x = np.concatenate(primal, axis=None)
    assert (x == x.round())[reference.integer].all()
    assert reference.infeasibility(primal) < 1e-5
    assert reference.value(primal) == pytest.approx(result.objective, rel=1e-7, abs=1e-7)
    lower, upper = (
        np.where(reference.integer, x, end) for end in (reference.lower, reference.upper)
    )
    value, stray = replace(reference, lower=lower, upper=upper).dual_value(result.solution._duals)
    assert value == optimum
    assert stray < 1e-5
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_random_problems(kind):
    seen = Counter()
    for seed in range(14):
        problem = integer_problem(seed, kind)
        reference = extensive_mip(problem)
        for options in WAYS:
            result = assert_solves(problem, reference, **options)
            seen[result.method, result.status] += 1
    assert {status for _, status in seen} == {"optimal", "infeasible", "unbounded"}
    assert seen["benders", "optimal"] > (10 if kind != "any" else 0)


@pytest.mark.parametrize("whole_orders", [False, True])
@pytest.mark.parametrize("own_search", [False, True])
def test_depots(whole_orders, own_search, monkeypatch):
    if not own_search:
        monkeypatch.setattr(search, "_FIRST_LPS", -(10**6))
    problem = depots(4, 6, 4, whole_orders)
    result = assert_solves(problem, extensive_mip(problem), method="benders")
    name = "the integer L-shaped method" if whole_orders else "Benders with an integer root"
    assert result_json(result)["integers"]["method"] == name
    assert (result.work.mips > 0) == (whole_orders or not own_search)


@pytest.mark.parametrize("seed", range(3))
def test_outcomes_that_share_an_lp_pay_their_own_costs(seed):
    problem = projects(seed=seed)
    assert_solves(problem, extensive_mip(problem), method="benders")


def test_binary_states_are_cut_at_every_stage():
    problem = commitment(stages=4)
    assert assert_solves(problem, extensive_mip(problem), method="benders").aggregation == (1,) * 4


@pytest.mark.parametrize("most", [1e6, 1e9])
def test_a_huge_capacity_lets_nothing_through_unpaid(most):
    reference = extensive_mip(lots(most=1e3))
    result = nestedsp.solve(lots(most=most), method="benders")
    assert (result.status, result.method) == ("optimal", "extensive")
    assert result.objective == pytest.approx(reference.objective)
    reference = extensive_mip(depots(room=1e5))
    result = nestedsp.solve(depots(room=1e3 * most), method="benders")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(reference.objective)


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize(("totals", "status"), [([2, 4], "optimal"), ([2, 3], "infeasible")])
def test_recourse_that_only_fractions_can_meet(options, totals, status):
    model = nestedsp.Model(2)
    now, later = model.stages
    odd = now.variable("odd", binary=True, cost=-1)
    pairs = later.variable("pairs", integer=True, upper=9)
    later.constrain(2 * pairs + odd == model.random(nestedsp.Outcomes(totals))[later])
    result = nestedsp.solve(model, **options)
    assert result.status == status
    assert result.first_stage == ({"odd": 0} if status == "optimal" else {})
    assert status == "optimal" or "whole values" in result.message


def test_auto_chooses_by_structure_and_size():
    problems = depots(outcomes=20), depots(outcomes=2), lots(stages=2, outcomes=200)
    methods = [nestedsp.solve(problem, tol=0.1, threads=1).method for problem in problems]
    assert methods == ["benders", "extensive", "extensive"]


def test_a_backend_without_mips_keeps_working():
    class OnlyLps:
        create = HighsSolver

    problem = depots(4, 6, 4, whole_orders=True)
    assert_solves(problem, extensive_mip(problem), backend=OnlyLps(), method="benders")


def test_risk():
    problem = commitment(units=2)
    result = nestedsp.solve(problem, risk="cvar:tail=0.3,weight=1")
    primal, tree = result.solution._primal.primal, problem.tree()
    for node in range(4):
        averse = Averse(problem)
        averse.form.integer = extensive_mip(problem).integer
        _, best = averse.minimum(
            averse.nested([(0.3, 1)] * 2, node), tree.ancestry(node)[:-1], primal
        )
        assert result.solution.node(node).value == pytest.approx(best)
    total = nestedsp.solve(problem, risk="total-cvar:tail=0.3,weight=1", method="benders")
    averse = Averse(problem)
    averse.form.integer = extensive_mip(problem).integer
    assert total.objective == pytest.approx(averse.minimum(averse.cvar(*averse.totals(), 0.3))[1])
    with pytest.raises(nestedsp.UnsupportedError, match="not this risk measure"):
        nestedsp.solve(problem, risk=Entropic(1e-4))


@pytest.mark.parametrize("measure", [(0.3, 1), (0.5, 0.5), (0, 1)])
def test_an_integer_root_under_nested_risk(measure):
    seen = Counter()
    for seed in range(10):
        problem = integer_problem(seed, "root")
        measures = [measure] * (problem.core.stages - 1)

        def optimum(node, primal=None, problem=problem, measures=measures):
            averse = Averse(problem)
            averse.form.integer = extensive_mip(problem).integer
            value = averse.nested(measures, node)
            return averse.minimum(value, problem.tree().ancestry(node)[:-1], primal)

        status, best = optimum(0)
        for options in WAYS[1:]:
            result = nestedsp.solve(problem, risk=name_of(*measure), **options)
            seen[result.method, result.status] += 1
            assert result.status == status
            if status == "optimal":
                assert result.objective == pytest.approx(best, rel=3e-6, abs=1e-5)
                _, below = optimum(1, result.solution._primal.primal)
                if below is not None and problem.tree().possible[1]:
                    assert result.solution.node(1).value == pytest.approx(below, abs=1e-4)
    assert seen["benders", "optimal"] > 5


@pytest.mark.skipif("NESTEDSP_PROBLEMS" not in os.environ, reason="needs NESTEDSP_PROBLEMS")
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("integer/farmer", -108389.9994),
        ("integer/sslp_5_25_50", -121.6),
        ("json/sldp_example_two_2.sof.json.gz", -57),
        ("json/sldp_example_two_3.sof.json.gz", -59.333333),
    ],
)
def test_public_optima(name, optimum):
    result = nestedsp.solve(Path(os.environ["NESTEDSP_PROBLEMS"], name))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))

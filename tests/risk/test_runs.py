"""Runs under risk as users make them: public problems, real units, checkpoints and clusters."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nestedsp
from nestedsp.benders import subtrees
from nestedsp.examples import pension
from nestedsp.report.fans import telling_tracks
from tests.benders.cases import close_to, inventory
from tests.checkpoint.test_resume import resumed_from_safe_points
from tests.support import instances
from tests.support.clusters import Cluster
from tests.support.command_line import BREWERY, invoke
from tests.support.practitioner import practitioner_problem
from tests.support.reference import build
from tests.support.risk import ByWeights, Entropic, name_of, nested_optimum, total_optimum

OPTIMA = {
    "lands3-dep": (781.58925, 783.85681),
    "sgpf5y3": (-2821.109001, -2863.990418),
    "wati-10-16": (-1640.088918, -1820.747539),
    "fxm3-6": (18734.55268, 18764.72911),
    "pltexpA3-6": (-13.4074786, -13.06104267),
    "stormG2-8": (16441338.5, 16235476.23),
    "stocfor3": (-38919.73939, -38253.7043),
    "4ree_3stage": (2909.592041, 2947.399098),
}
CVAR = "cvar:tail=0.4,weight=1"


def public(name):
    if not name.startswith("4ree"):
        return instances.read(name)
    if not os.environ.get("NESTEDSP_PROBLEMS"):
        pytest.skip("NESTEDSP_PROBLEMS is not set")
    return Path(os.environ["NESTEDSP_PROBLEMS"], "hydro", name)


@pytest.mark.parametrize("name", OPTIMA)
def test_public_problems_have_their_known_optima(name):
    measures, ways = [(0.5, 0.5), (0.1, 0.3)], [{"aggregate": "none"}, {}]
    for measure, way, optimum in zip(measures, ways, OPTIMA[name], strict=True):
        result = nestedsp.solve(public(name), risk=name_of(*measure), threads=1, **way)
        assert (result.status, result.objective) == ("optimal", close_to(optimum))
        assert result.expected_value < result.objective


@pytest.mark.parametrize("seed", range(1, 7))
def test_models_in_real_units_get_one_answer_by_both_methods(seed):
    problem = practitioner_problem(seed)
    for risk in (CVAR, "total-cvar:tail=0.2,weight=0.5"):
        one, other = (
            nestedsp.solve(problem, risk=risk, method=m) for m in ("benders", "extensive")
        )
        assert (one.status, other.status) == ("optimal", "optimal")
        assert one.objective == close_to(other.objective)


@pytest.mark.parametrize("way", [{"method": "extensive"}, {"aggregate": "none"}])
def test_a_dual_is_the_slope_of_the_risk_adjusted_objective(way):
    problem, measures = inventory(stages=3), [(0.5, 0.5)] * 2
    solution = nestedsp.solve(problem, risk=name_of(0.5, 0.5), **way).solution
    for row, name in enumerate(problem.core.row_names[:3]):
        changed = [problem.core.rhs + step * (np.arange(9) == row) for step in (-1e-3, 0, 1e-3)]
        problems = [replace(problem, core=replace(problem.core, rhs=rhs)) for rhs in changed]
        left, right = np.diff([nested_optimum(each, measures)[1] for each in problems]) / 1e-3
        assert left - 1e-5 <= solution.dual(name)[0] <= right + 1e-5


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_a_scenario_without_a_bound_does_no_harm_outside_the_tail(method):
    model = nestedsp.Model(2)
    model.stages[0].variable("fee", lower=3, cost=1)
    price = model.random(nestedsp.Outcomes([-1, 2]))[1]
    model.stages[1].variable("bought", lower=1, cost=price)
    way = {"aggregate": "none"} if method == "benders" else {"method": method}
    assert nestedsp.solve(model, risk="cvar:tail=0.5,weight=0.9", **way).status == "unbounded"
    with pytest.warns(nestedsp.NestedspWarning, match="may be unbounded"):
        result = nestedsp.solve(model, risk="worst-case", **way)
    assert (result.status, result.objective) == ("optimal", close_to(5))


@pytest.mark.parametrize(
    ("risk", "aggregate"), [(CVAR, "none"), (CVAR, "2,2"), ("total-cvar:tail=0.4", "auto")]
)
def test_a_run_resumes_from_any_safe_point(risk, aggregate, tmp_path, monkeypatch):
    path, options = tmp_path / "run.h5", {"risk": risk, "aggregate": aggregate, "threads": 1}
    problem = inventory()
    _, pairs = resumed_from_safe_points(nestedsp.solve, problem, path, monkeypatch, 6, **options)
    best = (
        nested_optimum(problem, [(0.4, 1)] * 3) if risk == CVAR else total_optimum(problem, 0.4, 1)
    )
    for result in [*(result for _, result in pairs), nestedsp.load_result(path)]:
        assert (result.status, result.risk, result.objective) == (
            "optimal",
            risk,
            close_to(best[1]),
        )
        assert result.expected_value <= result.objective
        assert result.solution.node(0).dual


@pytest.mark.parametrize("method", ["benders", "auto"])
def test_the_search_for_a_limits_price_resumes_and_gives_duals(method, tmp_path, monkeypatch):
    problem, path = pension.model(stages=3, branching=4).problem(), tmp_path / "run.h5"
    floor = total_optimum(problem, 0.25, 1)[1] - 2
    options = {"risk": f"total-cvar:tail=0.25,limit={floor}", "method": method, "threads": 1}
    whole, pairs = resumed_from_safe_points(
        nestedsp.solve, problem, path, monkeypatch, 4, **options
    )
    optimum = total_optimum(problem, 0.25, 0, floor)[1]
    for _, result in pairs:
        assert (result.objective, result.cvar) == close_to((optimum, floor))
    form, solution = build(whole.core, whole.tree), whole.solution
    assert form.infeasibility(solution._primal.primal) < 1e-6
    assert form.dual_value(solution._duals) == pytest.approx((optimum, 0), abs=1e-4)


def test_an_impossible_limit_is_reported_with_the_best_that_can_be_had():
    result = nestedsp.solve(inventory(), risk="total-cvar:tail=0.2,limit=1", method="benders")
    assert result.status == "infeasible"
    assert float(result.message.split()[-1]) == close_to(total_optimum(inventory(), 0.2, 1)[1])


def test_a_run_resumes_only_with_the_measure_that_it_had(tmp_path):
    path, problem = tmp_path / "run.h5", inventory()
    nestedsp.solve(problem, risk=Entropic(0.1), max_iterations=2, checkpoint=path)
    with pytest.raises(nestedsp.CheckpointError, match=r"risk=Entropic\("):
        nestedsp.resume(path, max_iterations=None)
    with pytest.raises(nestedsp.CheckpointError, match="only for the risk measure"):
        nestedsp.resume(path, max_iterations=None, risk=Entropic(0.2))
    result = nestedsp.resume(path, max_iterations=None, risk=Entropic(0.1))
    assert result.objective == close_to(nestedsp.solve(problem, risk=Entropic(0.1)).objective)
    nestedsp.solve(problem, max_iterations=2, checkpoint=path, overwrite=True)
    with pytest.raises(nestedsp.InputError, match="no risk measure"):
        nestedsp.resume(path, risk="cvar")


def test_a_cluster_solves_whole_subtrees_under_any_measure(tmp_path, monkeypatch):
    monkeypatch.setattr(subtrees, "_PIECES_A_WORKER", 1)
    problem = inventory()
    _, optimum = nested_optimum(problem, [(0.4, 0.7)] * 3)
    with Cluster(tmp_path, workers=1, environment={"PYTHONPATH": os.getcwd()}) as cluster:
        for risk, aggregate in ((name_of(0.4, 0.7), "none"), (ByWeights(0.4, 0.7), "1,2,1")):
            result = nestedsp.solve(problem, risk=risk, aggregate=aggregate, client=cluster.client)
            assert (result.status, result.objective) == ("optimal", close_to(optimum))


def test_the_command_line_shows_the_mean_beside_the_adjusted_value():
    plain = invoke("solve", BREWERY, "--json").json
    averse = invoke("solve", BREWERY, "--json", "--risk", "worst-case;cvar;expectation").json
    assert averse.keys() - plain.keys() == {"risk", "expected_value", "cvar"}
    assert plain["objective"] < averse["expected_value"] < averse["objective"]
    shown = invoke("solve", BREWERY, "--risk", "total-cvar:tail=0.1,weight=0.5").out
    assert all(words in shown for words in ("risk-adjusted", "Expected value", "CVaR of the total"))


@pytest.mark.parametrize(
    ("command", "risk", "reason"),
    [
        ("evpi", "total-cvar", "threshold path by path"),
        ("sample", "total-cvar:limit=0", "ties together all the scenarios"),
        ("solve", "total-cvar;cvar;cvar", "given alone"),
        ("solve", "total-cvar:limit=inf", "must be finite"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(command, risk, reason):
    ending = invoke(command, BREWERY, "--risk", risk)
    assert ending.status == 2
    assert reason in ending.err


def test_sampling_takes_total_cvar_and_resumes(tmp_path):
    risk, path, options = "total-cvar:tail=0.3,weight=0.5", tmp_path / "run.h5", {"threads": 1}
    model = pension.model(stages=3, branching=3)
    nestedsp.sample(model, risk=risk, strategy="uniform", iterations=1, checkpoint=path, **options)
    result = nestedsp.resume(path, model=model, iterations=20, **options)
    assert (result.stopped_by, result.risk) == ("complete", risk)
    assert result.objective == close_to(total_optimum(model.problem(), 0.3, 0.5)[1])


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_under_cvar_alone_nothing_is_wasted_outside_the_tail(method):
    model = nestedsp.Model(3)
    loss = model.random(nestedsp.Outcomes([0, 10]), start=0)
    for year in model.stages:
        year.constrain(year.variable("paid", cost=1) >= loss[year])
    result = nestedsp.solve(model, risk="total-cvar:tail=0.25", method=method)
    assert (result.objective, result.cvar, result.expected_value) == close_to((20, 20, 10))


@pytest.mark.parametrize("risk", ["cvar:tail=0.2,weight=0.5", "total-cvar:tail=0.2,limit=-84000"])
def test_a_run_that_is_cut_short_gives_the_mean_of_its_decisions(risk):
    result = nestedsp.solve(BREWERY, risk=risk, max_iterations=3)
    assert result.status == "limit"
    plain = nestedsp.solve(BREWERY)
    widths = np.diff(plain.core.column_start)
    primal = [x[:, :n] for x, n in zip(result.solution._primal.primal, widths, strict=True)]
    assert result.expected_value == close_to(build(plain.core, plain.tree).value(primal))
    assert plain.objective < result.expected_value <= result.objective + 1e-6


def test_reports_leave_out_the_bookkeeping_of_a_total():
    result = nestedsp.solve(BREWERY, risk="total-cvar:tail=0.2,limit=-84000")
    shown = str(result) + str([track.name for track in telling_tracks(result, 99)])
    assert "SILO1" in shown
    assert set(re.findall(r"cvar\.\w+", shown)) == {"cvar.threshold"}

"""Training and simulation under risk, against an independent extensive form."""

import numpy as np
import pytest

import nestedsp
from nestedsp.examples import hydro, pension
from nestedsp.training import judge
from tests.benders.cases import close_to, inventory
from tests.risk.test_properties import MEASURES, SEEDS
from tests.support.command_line import invoke
from tests.support.random_problems import random_problem
from tests.support.risk import Entropic, name_of, nested_optimum, total_optimum

CVAR = "cvar:tail=0.3,weight=0.5"


@pytest.fixture
def by_paths(monkeypatch):
    """As if every tree were too large to try whole."""
    monkeypatch.setattr(judge, "_LARGEST_TREE", 0)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_the_inner_approximation_never_passes_the_optimum(seed, by_paths):
    problem, measure = random_problem(seed, stages=4, solvable=seed % 2 == 0), MEASURES[seed % 4]
    status, optimum = nested_optimum(problem, [measure] * 3)
    for iterations in (2, 25):
        options = {"risk": name_of(*measure), "iterations": iterations, "validate": 4}
        result = nestedsp.train(problem, gap=0, threads=1, **options)
        if status == "optimal":
            margin = 1e-6 * (1 + abs(optimum))
            assert result.lower_bound - margin <= optimum <= result.upper_bound + margin
            assert result.inner or seed % 2
        elif status == "infeasible":
            assert not result.inner
    assert seed % 2 or result.gap < 0.02


@pytest.mark.parametrize("risk", [CVAR, Entropic(0.01)])
@pytest.mark.parametrize("wide", [False, True])
def test_both_sides_close_in_on_the_optimum(risk, wide, by_paths):
    problem = inventory(stages=3, products=9) if wide else hydro.model(stages=5, branching=3)
    optimum = nestedsp.solve(problem, risk=risk).objective
    result = nestedsp.train(problem, risk=risk, gap=1e-6, threads=1)
    assert result.lower_bound == pytest.approx(optimum, rel=1e-4)
    assert optimum * (1 - 1e-6) <= result.upper_bound <= optimum * 1.01
    assert result.validation.upper.half_width == 0
    assert result.expected_value < optimum
    assert "an inner approximation" in str(result)


def test_the_inner_approximation_stops_a_run_at_the_gap(by_paths):
    model = hydro.model(stages=7, branching=4)
    optimum = nestedsp.solve(model, risk=CVAR).objective
    rough, fine = (nestedsp.train(model, risk=CVAR, gap=gap, threads=1) for gap in (0.05, 1e-3))
    for result, gap in ((rough, 0.05), (fine, 1e-3)):
        assert (result.stopped_by, result.inner) == ("gap", True)
        assert result.lower_bound <= optimum * (1 + 1e-6) <= result.upper_bound * (1 + 2e-6)
        assert result.gap <= gap
    assert rough.iterations < fine.iterations


def test_without_the_problems_own_lattice_there_is_no_other_bound():
    model = hydro.model(stages=3, branching=None)
    result = nestedsp.train(model, risk=CVAR, iterations=3, validate=8, threads=1)
    assert np.isfinite(result.expected_value)
    assert result.to_dict()["validation"]["upper"]["mean"] is None
    assert "There is no upper bound" in str(result)


@pytest.mark.parametrize("whole", [True, False])
def test_total_cvar_reports_the_plain_result_beside_the_adjusted_one(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(judge, "_LARGEST_TREE", 1e7 * whole)
    model, risk = pension.model(stages=3, branching=4), "total-cvar:tail=0.25,weight=0.5"
    solved, path = nestedsp.solve(model, risk=risk), tmp_path / "run.h5"
    result = nestedsp.train(model, risk=risk, gap=1e-7, validate=2000, checkpoint=path, threads=1)
    assert result.objective == close_to(total_optimum(model.problem(), 0.25, 0.5)[1])
    assert result.interval == pytest.approx([result.objective] * 2, rel=1e-4)
    assert result.expected_value == pytest.approx(solved.expected_value, abs=0.5)
    assert result.expected_value > result.objective + 2
    simulated = nestedsp.simulate(path, 4000, model=model)
    assert simulated.mean == pytest.approx(solved.expected_value, abs=0.5)
    assert simulated.cvar == pytest.approx(solved.cvar, abs=0.5)
    assert invoke("simulate", path, "--json").json["cvar"] == pytest.approx(solved.cvar, abs=1)

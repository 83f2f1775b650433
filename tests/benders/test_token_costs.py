"""Token costs beside large penalties, and discounting: the proof succeeds, or says why not."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nestedsp
from nestedsp import Model, Outcomes
from nestedsp.benders import proof, solver
from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.recovery.duals import merged_duals
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.events import Message
from nestedsp.lp.certificate import Certifier
from nestedsp.lp.refinement import refine
from nestedsp.problem.merged import merged_form
from nestedsp.problem.problem import Problem
from nestedsp.problem.recheck import breach
from nestedsp.problem.stages import stage_data
from tests.benders.cases import close_to, inventory, solver_for
from tests.support.practitioner import pension, practitioner_problem
from tests.support.random_problems import random_problem
from tests.support.reference import extensive


def reservoir(stages=6):
    model = Model(stages)
    inflow = model.random(Outcomes([295, 420, 1100], [0.2, 0.6, 0.2]), start=300)
    before = 1200
    for stage in model.stages:
        volume = stage.variable("volume", lower=200, upper=3100)
        flow = stage.variable("flow", upper=900)
        spill = stage.variable("spill", cost=0.001)
        thermal = stage.variable("thermal", upper=400, cost=730 * 85)
        unserved = stage.variable("unserved", cost=730 * 10000)
        stage.constrain(volume == before + 2.628 * (inflow[stage] - flow - spill))
        stage.constrain(0.83 * flow + thermal + unserved == 700)
        before = volume
    return model.problem()


@pytest.fixture
def no_last_resort(monkeypatch):
    monkeypatch.setattr(proof, "solve_whole", lambda loop: None)


@pytest.fixture
def no_proof(monkeypatch, no_last_resort):
    monkeypatch.setattr(proof, "MOST_ENTRIES", 0)
    monkeypatch.setattr(Certifier, "bound", lambda *arguments: -np.inf)


@pytest.mark.parametrize("seed", range(18))
def test_practitioners_models_end_optimal(seed):
    problem = practitioner_problem(seed)
    reference = extensive(problem)
    for choices in (
        {"aggregate": "auto"},
        {"aggregate": "none", "compiled": True},
        {"method": ExtensiveForm},
    ):
        solving = solver_for(problem, **choices)
        summary = solving.run()
        assert (summary.status, summary.objective) == ("optimal", close_to(reference.objective))
        primal = solving.solution().primal
        assert reference.value(primal) == close_to(reference.objective)
        assert reference.infeasibility(primal) < 1e-8 * max(np.abs(x).max() for x in primal)


@pytest.mark.parametrize("aggregate", ["auto", "none"])
def test_the_duals_alone_prove_a_token_cost(no_last_resort, aggregate):
    summary = solver_for(reservoir(), aggregate=aggregate).run()
    assert (summary.status, summary.objective) == ("optimal", close_to(93_774_483.348))


@pytest.mark.parametrize("seed", [2, 8])
def test_a_large_tree_is_proved_without_the_extensive_form(no_last_resort, seed):
    problem = pension(np.random.default_rng(seed), 9, 3, 0.5).problem()
    assert solver_for(problem, aggregate="auto").run().status == "optimal"


@pytest.mark.parametrize("seed", [*range(20), 714])
def test_costs_of_any_size_never_give_a_wrong_optimum(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, stages=int(rng.integers(2, 5)), solvable=True)
    cost = problem.core.cost * 10.0 ** rng.choice([-4, -4, 0, 0, 2, 7], len(problem.core.cost))
    problem = Problem(replace(problem.core, cost=cost), problem.process)
    summary = solver_for(problem).run()
    assert (summary.status, summary.objective) == (
        "optimal",
        close_to(extensive(problem).objective),
    )


@pytest.mark.parametrize("method", [NestedBenders, ExtensiveForm])
@pytest.mark.parametrize("maximize", [False, True])
def test_a_long_discounted_chain(method, maximize):
    model, stock = Model(130, maximize=maximize), 0
    for t, stage in enumerate(model.stages):
        worth = (-1 if maximize else 1) * 0.5**t
        bought = stage.variable("bought", cost=3 * worth)
        left = stage.variable("left", cost=0.1 * worth)
        stage.constrain(left == stock + bought - 10)
        stock = left
    summary = solver_for(model.problem(), method=method, aggregate="auto").run()
    assert (summary.status, summary.objective) == ("optimal", close_to(-60 if maximize else 60))


@pytest.mark.parametrize("seed", range(10))
def test_the_merged_form_proves_the_optimum(seed):
    problem = random_problem(seed, stages=4, solvable=True, independent=seed % 2 == 0)
    solving = solver_for(problem)
    solving.run()
    scaled, loop = solving._loop.setup.scaled, solving._loop
    merged = merged_duals(scaled, loop.passes, loop.context)
    lp, constant, duals = merged_form(stage_data(scaled.core), scaled.tree, merged)
    bound = Certifier(lp, loop.bounds.upper - constant + 1).bound(duals, np.inf) + constant
    reference = extensive(problem)
    assert reference.sign * bound * scaled.objective == close_to(reference.objective)


def test_the_merged_form_is_far_smaller_than_a_tree_that_repeats():
    solving = solver_for(inventory(stages=8))
    solving.run()
    loop = solving._loop
    merged = merged_duals(loop.setup.scaled, loop.passes, loop.context)
    assert sum(len(stage.node) for stage in merged) < len(loop.setup.tree) / 5


def test_the_last_resort_is_saved_and_gives_decisions_and_duals(monkeypatch):
    monkeypatch.setattr(proof, "_prove", lambda loop, wanted: (-np.inf, None))
    problem = reservoir(4)
    first, second, reference = solver_for(problem), solver_for(problem), extensive(problem)
    assert first.run().status == "optimal"
    assert "whole" in first.snapshot()
    second.restore(first.snapshot())
    summary = second.run()
    assert (summary.status, summary.objective) == ("optimal", close_to(reference.objective))
    assert reference.value(second.solution(exact=True).primal) == close_to(reference.objective)
    assert reference.dual_value(second.duals())[0] == close_to(reference.objective)


def test_a_failed_proof_keeps_the_bound_and_names_the_coefficients(no_proof):
    summary = solver_for(reservoir()).run()
    assert (summary.status, summary.lower_bound) == ("limit", close_to(93_774_483.348))
    assert "lower bound is an estimate" in summary.message
    assert "costs from 0.001 (column spill" in summary.message
    assert "to 7.3e+06 (column unserved" in summary.message


def test_evpi_goes_on_after_a_failed_proof(no_proof):
    with pytest.warns(nestedsp.NestedspWarning, match="not proved"):
        result = nestedsp.evpi(reservoir(4), method="benders")
    assert result.status == "limit"
    assert result.evpi > 0
    assert result.vss >= 0


def test_sampling_and_validation_go_on_after_a_failed_proof(no_proof):
    with pytest.warns(nestedsp.NestedspWarning, match="not proved"):
        result = nestedsp.sample(reservoir(4), iterations=2, validate=32, aggregate="none")
    assert result.status == "sampled"
    assert result.validation.lower.mean == close_to(extensive(reservoir(4)).objective)
    assert "not proved" in result.message
    assert "unbounded" not in result.message


def test_a_broken_row_or_bound_is_named():
    problem = reservoir(3)
    solving = solver_for(problem)
    solving.run()
    primal = solving.solution().primal
    assert breach(problem.core, problem.tree(), primal) is None
    primal[2][4, 0] += 0.5
    assert "at node 8 by 0.5" in breach(problem.core, problem.tree(), primal)
    primal[0][0, 3:] += [1, -1]
    assert "the bounds of" in breach(problem.core, problem.tree(), primal)


def test_broken_decisions_are_never_optimal(monkeypatch, no_last_resort):
    right = proof.first_stage
    monkeypatch.setattr(proof, "first_stage", lambda *arguments: right(*arguments) - 1)
    summary = solver_for(inventory()).run()
    assert summary.status == "limit"
    assert "the decisions break" in summary.message


def test_the_extensive_form_rechecks_its_decisions(monkeypatch):
    def wrong(*arguments):
        found = refine(*arguments)
        return replace(found, primal=found.primal - 1)

    monkeypatch.setattr("nestedsp.benders.extensive.refine", wrong)
    summary = solver_for(inventory(), method=ExtensiveForm).run()
    assert summary.status == "limit"
    assert "the decisions break" in summary.message


def test_broken_decisions_at_later_nodes_bring_a_warning(monkeypatch):
    right, events = solver.recover_solution, []

    def wrong(*arguments):
        found = right(*arguments)
        return replace(found, primal=[*found.primal[:-1], found.primal[-1] - 1])

    monkeypatch.setattr(solver, "recover_solution", wrong)
    solving = solver_for(inventory(), Context(emit=events.append))
    solving.run()
    solving.solution()
    assert isinstance(events[-1], Message)
    assert "the decisions break" in events[-1].text


@pytest.mark.skipif("NESTEDSP_PROBLEMS" not in os.environ, reason="needs NESTEDSP_PROBLEMS")
@pytest.mark.parametrize(("name", "value"), [("brazil3", 782_309.06), ("4ree_3stage", 2725.547013)])
def test_the_brazilian_system(name, value):
    problem = nestedsp.read_smps(Path(os.environ["NESTEDSP_PROBLEMS"], "hydro", f"{name}.cor"))
    result = nestedsp.solve(problem)
    assert (result.status, result.objective) == ("optimal", close_to(value))

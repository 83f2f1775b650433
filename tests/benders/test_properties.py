"""Random problems against the extensive form, under every combination of choices."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.protocols import FastBack, FastForward, FastForwardFastBack, LocalGap
from nestedsp.benders.settings import TECHNIQUES
from nestedsp.context import Context
from nestedsp.errors import SolverError
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.lp.highs import HighsSolver
from nestedsp.problem.derived import with_fixed_stages
from nestedsp.problem.problem import Problem
from nestedsp.processes.explicit import TreeProcess
from nestedsp.subproblems.cutting.grouping import AutoCuts, GroupedCuts, MultiCut, SingleCut
from tests.benders.cases import assert_agrees, close_to, inventory, solver_for
from tests.support.random_problems import badly_scaled, random_problem, with_stray_digits
from tests.support.reference import extensive

seeded = settings(deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)
choices = st.fixed_dictionaries(
    {
        "protocol": st.sampled_from([FastForwardFastBack(), FastForward(), FastBack(), LocalGap()]),
        "cuts": st.sampled_from([SingleCut(), MultiCut(), GroupedCuts(2), AutoCuts()]),
        "without": st.frozensets(st.sampled_from(TECHNIQUES)),
        "reproducible": st.booleans(),
        "compiled": st.booleans(),
    }
)


def some_aggregation(problem, seed):
    stages, rng = problem.core.stages, np.random.default_rng(seed)
    starts = [stage for stage in range(1, stages) if rng.random() < 0.75]
    return tuple(np.diff([0, *starts, stages]).tolist())


@settings(seeded, max_examples=300)
@given(seeds, choices, st.booleans())
def test_any_choices_agree_with_the_extensive_form(seed, chosen, steady):
    problem = random_problem(seed, steady=steady)
    assert_agrees(solver_for(problem, aggregate=some_aggregation(problem, seed), **chosen), problem)


@pytest.mark.parametrize("off", [None, *TECHNIQUES])
def test_wide_trees_with_each_technique_off(off):
    used = Counter()
    for seed in range(24):
        problem = random_problem(
            seed, stages=2, branching=70, solvable=seed % 2 == 0, steady=seed % 3 == 0
        )
        solver = solver_for(problem, compiled=True, without=frozenset([off]))
        outcome = assert_agrees(solver, problem)
        used.update(bunching=outcome.work.bunched, batching=outcome.work.batched)
    assert (used["bunching"] > 0) == (off != "bunching")
    assert (used["batching"] > 0) == (off != "batching")


@pytest.mark.parametrize("stages", [2, 4])
def test_the_compiled_simplex_serves_every_level_and_the_duals(stages, monkeypatch):
    problem = inventory(stages)
    solver = solver_for(problem, compiled=True, without=frozenset(["mean-start"]))
    reference = extensive(problem)
    monkeypatch.setattr(HighsSolver, "solve", None)
    assert solver.run().objective == close_to(reference.objective)
    assert reference.dual_value(solver.duals())[0] == close_to(reference.objective)


def test_the_generator_gives_every_status():
    statuses = {extensive(random_problem(seed)).status for seed in range(40)}
    assert statuses == {"optimal", "infeasible", "unbounded"}


@settings(seeded, max_examples=60)
@given(seeds)
def test_extensive_method(seed):
    problem = random_problem(seed)
    assert_agrees(solver_for(problem, method=ExtensiveForm), problem)


@pytest.mark.parametrize("seed", range(6))
def test_threads(seed):
    problem, executor = (
        random_problem(seed, stages=4, solvable=True, branching=6),
        ThreadExecutor(3),
    )
    assert_agrees(solver_for(problem, Context(executor)), problem)
    executor.close()


@settings(seeded, max_examples=40)
@given(seeds)
def test_exact_solution_is_optimal_at_every_node(seed):
    problem = random_problem(seed, solvable=True)
    core, tree = problem.core, problem.tree()
    solver = solver_for(problem, aggregate=some_aggregation(problem, seed))
    solver.run()
    solution = solver.solution(exact=True)
    for node in range(0, len(tree), 2):
        subtree, old = tree.subtree(node)
        given = [solution.primal[t][old[t] - tree.stage_start[t]] for t in range(tree.stage[node])]
        fixed, subtree = with_fixed_stages(core, subtree, given)
        assert solution.value[node] == close_to(
            extensive(Problem(fixed, TreeProcess(subtree))).objective
        )


@settings(seeded, max_examples=200)
@given(seeds, st.sampled_from([2, 4, 7]), st.sampled_from(["benders", "extensive"]))
def test_badly_scaled_problems_are_solved_or_fail_honestly(seed, digits, method):
    problem = random_problem(seed)
    reference, (wild, unit) = extensive(problem), badly_scaled(problem, seed, digits)
    try:
        outcome = solver_for(
            wild, **({"method": ExtensiveForm} if method == "extensive" else {})
        ).run()
    except SolverError:
        assert digits > 2
        return
    assert outcome.status in (reference.status, "limit")
    if outcome.status == "optimal":
        assert outcome.objective == pytest.approx(
            reference.objective / unit, rel=2e-6, abs=2e-7 + 2e-6 / unit
        )


@pytest.mark.parametrize("seed", [128, 416, 524, *range(60)])
def test_stray_coefficients_never_give_a_wrong_optimum(seed):
    """The first three seeds have reduced costs that hide under the LP solver's tolerance."""
    problem = with_stray_digits(random_problem(seed, solvable=True), seed, 9)
    try:
        outcome = solver_for(problem).run()
    except SolverError:
        return
    assert outcome.status in ("optimal", "limit")
    reference = extensive(problem)
    if outcome.status == "optimal" and reference.status == "optimal":
        shortfall = reference.sign * (outcome.objective - reference.objective)
        assert shortfall <= 2e-6 * (abs(reference.objective) + 0.1)

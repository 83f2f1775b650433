"""Work that is shared, skipped, carried to another tree, or saved and taken up again."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from nestedsp.context import Context
from nestedsp.execution.contract import Cache
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.modelling.builder import Model
from nestedsp.problem.problem import Problem
from nestedsp.processes.data import Outcomes
from nestedsp.processes.explicit import TreeProcess
from nestedsp.subproblems.cutting import separation
from nestedsp.subproblems.cutting.grouping import MultiCut
from tests.benders.cases import assert_agrees, close_to, inventory, solver_for
from tests.support.random_problems import random_problem

PLAIN = frozenset(["bunching", "batching"])


def cuts_of(solver):
    return [level["cuts"] for level in solver.snapshot()["sweep"]["levels"]]


def test_independent_stages_share_cuts_and_equal_states():
    problem = inventory(stages=5)
    shared = assert_agrees(solver_for(problem, without=PLAIN), problem)
    alone = assert_agrees(solver_for(problem, without=PLAIN | {"sharing"}), problem)
    assert 1.5 * shared.work.lps < alone.work.lps
    assert 3 * shared.work.cuts < alone.work.cuts


def test_cuts_that_had_to_wait_come_later(monkeypatch):
    monkeypatch.setattr(separation, "_CUTS_PER_GROUP", 1)
    problem = inventory(stages=4, demands=(0.5, 2.0, 3.5, 6.0, 8.0))
    solver = solver_for(problem)
    assert_agrees(solver, problem)
    assert solver.snapshot()["sweep"]["lp_tolerance"] == 1e-7


def test_thirty_thousand_children_give_few_rows_and_few_lps():
    demands = np.linspace(1, 100, 30_000)
    model = Model(2)
    demand = model.random(Outcomes(demands, np.full(len(demands), 1 / len(demands))))
    order = model.stages[0].variable("order", cost=1)
    model.stages[1].constrain(model.stages[1].variable("short", cost=4) >= demand[1] - order)
    outcome = solver_for(model.problem()).run()
    best = np.quantile(demands, 0.75)
    assert outcome.objective == close_to(best + 4 * np.maximum(demands - best, 0).mean())
    assert outcome.work.cuts <= 512 * outcome.iterations
    assert outcome.work.lps < 200


def test_a_cache_too_small_for_any_lp_changes_nothing():
    problem, executor = random_problem(3, stages=4, solvable=True, branching=4), ThreadExecutor(1)
    executor._cache = Cache(capacity=1)
    assert_agrees(solver_for(problem, Context(executor)), problem)


def test_only_cuts_on_unchanged_subtrees_are_inherited():
    problem = inventory(stages=3)
    tree = problem.tree()
    first = solver_for(problem, cuts=MultiCut())
    first.run()
    # The last leaf gets a demand of its own, which changes the future of its ancestors only.
    values = (*tree.values[:2], np.vstack([tree.values[2], 0.01 * tree.values[2][:1]]))
    outcome = tree.outcome.copy()
    outcome[-1] = len(values[2]) - 1
    changed = Problem(problem.core, TreeProcess(replace(tree, values=values, outcome=outcome)))
    second = solver_for(changed, cuts=MultiCut())
    second.inherit(first)
    root, middle, _ = cuts_of(second)
    assert len(root["pool"]) == 0
    assert middle["pool"].tolist() == [0] * len(cuts_of(first)[1]["pool"])
    assert_agrees(second, changed)


@pytest.mark.parametrize("seed", range(25))
def test_inheriting_never_changes_the_answer(seed):
    problem, rng = random_problem(seed, stages=4), np.random.default_rng(seed)
    tree = problem.tree()
    outcome = np.where(rng.random(len(tree)) < 0.1, 5, tree.outcome)
    values = (*tree.values[:3], tree.values[3] * np.array([1, 1, 1, 1, 1, 3.0])[:, None])
    changed = Problem(problem.core, TreeProcess(replace(tree, values=values, outcome=outcome)))
    first, second = solver_for(problem), solver_for(changed)
    first.run()
    second.inherit(first)
    assert_agrees(second, changed)


@pytest.mark.parametrize("seed", range(6))
def test_a_reproducible_solve_resumes_bit_for_bit_from_any_safe_point(seed):
    problem, saved = random_problem(seed, stages=2 + seed % 3, solvable=True, branching=5), []
    context = Context(on_safe_point=lambda: saved.append(pickle.dumps(whole.snapshot())))
    whole = solver_for(problem, context, reproducible=True)
    whole.run()
    expected = whole.solution(exact=True)
    executor = ThreadExecutor(2)
    for state in saved[:: len(saved) // 6 + 1]:
        resumed = solver_for(problem, Context(executor), reproducible=True)
        resumed.restore(pickle.loads(state))
        assert resumed.run().status == "optimal"
        for found, wanted in zip(resumed.solution(exact=True).primal, expected.primal, strict=True):
            np.testing.assert_array_equal(found, wanted)
    executor.close()


def test_a_full_cache_first_drops_what_an_earlier_solve_left():
    cache = Cache(3)
    for key in [("old", 1), ("old", 2), ("new", 1), ("new", 2), ("new", 3), ("new", 4)]:
        cache.put(key, key, 1)
    assert not any(cache.take(("old", number)) for number in (1, 2))
    assert [number for number in (1, 2, 3, 4) if cache.take(("new", number))] == [1, 2, 4]

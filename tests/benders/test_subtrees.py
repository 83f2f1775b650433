"""Solving in pieces, here and on workers, gives what the extensive form gives."""

import pickle
from dataclasses import replace

import pytest

from nestedsp.benders import subtrees
from nestedsp.context import Context
from nestedsp.execution.contract import Cache
from nestedsp.execution.threads import ThreadExecutor
from tests.benders.cases import assert_agrees, inventory, solver_for
from tests.support.random_problems import random_problem


class Forgetful(ThreadExecutor):
    """Runs each task twice and loses the first result, as a cluster may."""

    remote = True

    def __init__(self):
        super().__init__(1)
        self.functions, self.caches = set(), [Cache(), Cache()]

    def map(self, tasks, check):
        for index, task in enumerate(tasks):
            self.functions.add(task.function.__name__)
            task = replace(task, argument=pickle.loads(pickle.dumps(task.argument)))
            task.run(self.caches[index % 2])
            yield index, pickle.loads(pickle.dumps(task.run(self.caches[index % 2])))


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(subtrees, "_MOST_CELLS", 30)
    monkeypatch.setattr(subtrees, "_LEAST_SIZE", 1)
    monkeypatch.setattr(subtrees, "_PIECES_A_WORKER", 2)


@pytest.mark.parametrize("seed", range(90))
def test_pieces_agree_with_the_extensive_form(seed, tiny_pieces):
    executor = [ThreadExecutor(1), ThreadExecutor(2), Forgetful()][seed % 3]
    problem = random_problem(seed)
    assert_agrees(solver_for(problem, Context(executor), aggregate="none"), problem)
    executor.close()


def test_a_cluster_gets_whole_subtrees(monkeypatch):
    monkeypatch.setattr(subtrees, "_PIECES_A_WORKER", 2)
    problem, executor = inventory(), Forgetful()
    assert_agrees(solver_for(problem, Context(executor), aggregate="none"), problem)
    assert "solve_subtrees" in executor.functions


def test_every_safe_point_of_a_solve_in_pieces_resumes(tiny_pieces):
    problem, saved = inventory(), []
    context = Context(on_safe_point=lambda: saved.append(pickle.dumps(solver.snapshot())))
    solver = solver_for(problem, context, aggregate="none")
    solver.run()
    states = list(map(pickle.loads, saved))
    assert any(state["best"] and len(state["best"]) < problem.core.stages for state in states)
    for state in states[:: len(states) // 12 + 1]:
        resumed = solver_for(problem, aggregate="none")
        resumed.restore(state)
        assert_agrees(resumed, problem)

"""Benders and the extensive form side by side."""

import threading
import time
from contextlib import closing

import pytest

import nestedsp
from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.errors import SolverError
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.integers import solver as choice
from nestedsp.integers.solver import tree_solver
from nestedsp.lp.highs import HighsBackend
from tests.support.integers import KINDS, depots, extensive_mip, integer_problem, projects


@pytest.fixture(autouse=True)
def no_head_start(monkeypatch):
    monkeypatch.setattr(choice, "_HEAD_START", 0.0)
    monkeypatch.setattr(choice, "_RELAXATIONS", 0)


class WholeTrees(HighsBackend):
    """Solves the MIPs of `problem`'s subproblems, and gives its extensive form to `instead`."""

    def __init__(self, problem, instead):
        self._width, self._instead = 2 * len(problem.core.cost), instead

    def solve_mip(self, lp, integer, settings):
        if integer.sum() > self._width:
            return self._instead(settings)
        return super().solve_mip(lp, integer, settings)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_random_problems(kind):
    seen = set()
    for seed in range(14):
        problem = integer_problem(seed, kind)
        reference, result = extensive_mip(problem), nestedsp.solve(problem, threads=2)
        seen.add(result.status)
        assert result.status == reference.status
        if result.status == "optimal":
            optimum = pytest.approx(reference.objective, rel=3e-6, abs=1e-5)
            assert (result.lower_bound, result.upper_bound) == (optimum, optimum)
            assert reference.value(result.solution._primal.primal) == optimum
    assert {"optimal", "infeasible"} <= seen


def never_ends(settings):
    while not settings.report(None, -float("inf")):
        time.sleep(0.001)
    raise SolverError("stopped")


def fails(settings):
    raise SolverError("the MIP is too large")


@pytest.mark.parametrize("instead", [never_ends, fails])
def test_benders_answers_where_the_chosen_method_does_not(instead):
    problem = projects()
    assert nestedsp.solve(problem, threads=1).method == "extensive"
    result = nestedsp.solve(problem, threads=2, backend=WholeTrees(problem, instead))
    assert (result.status, result.method) == ("optimal", "benders")
    assert result.objective == pytest.approx(extensive_mip(problem).objective)


def test_one_methods_solution_meets_the_others_bound():
    problem, reported = projects(outcomes=200), threading.Event()
    optimum = extensive_mip(problem).objective

    def only_a_bound(settings):
        while not settings.report(None, -optimum):
            reported.set()
            time.sleep(0.001)
        raise SolverError("stopped")

    backend = WholeTrees(problem, only_a_bound)
    alone = nestedsp.solve(problem, method="benders", tol=0.05)
    result = nestedsp.solve(problem, threads=2, backend=backend, tol=0.05)
    assert reported.is_set()
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(optimum))
    assert optimum / 1.05 <= result.objective <= optimum + 1e-6
    assert result.iterations < alone.iterations


def test_a_fault_on_the_other_thread_reaches_the_caller():
    problem = projects(outcomes=200)
    with pytest.raises((ZeroDivisionError, nestedsp.PluginError)):
        nestedsp.solve(problem, threads=2, backend=WholeTrees(problem, lambda settings: 1 / 0))


@pytest.mark.parametrize("threads_later", [1, 2])
def test_a_race_stopped_anywhere_goes_on(threads_later):
    problem, points, state, bounds = depots(4, 6, 12, True), [], None, []
    reference = extensive_mip(problem)

    def stop_now_and_then():
        points.append(None)
        if len(points) in (2, 7, 15, 24):
            raise StoppedError("limit")

    for threads in (2, *[threads_later] * 4):
        context = Context(ThreadExecutor(threads), on_safe_point=stop_now_and_then)
        settings = Settings(method="auto")
        with closing(tree_solver(problem.core, problem.tree(), settings, context)) as solver:
            if state is not None:
                solver.restore(state)
            found, state = solver.run(), solver.snapshot()
            bounds.append((found.lower_bound, found.upper_bound))
            if found.objective is not None:
                assert reference.value(solver.solution().primal) == pytest.approx(found.objective)
    lower, upper = map(list, zip(*bounds, strict=True))
    assert max(lower) - 1 <= reference.objective <= min(upper) + 1
    assert lower[0] < upper[0] - 1
    assert (found.status, found.objective) == ("optimal", pytest.approx(reference.objective))

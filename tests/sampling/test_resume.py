"""A run that is saved, dropped and restored must go on as if nothing had happened."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from nestedsp.benders.settings import Settings
from nestedsp.context import Context, Interrupt
from nestedsp.examples import pension
from nestedsp.execution.cluster import open_executor
from nestedsp.processes.laws import Outcomes
from nestedsp.sampling import bounds
from nestedsp.sampling.options import SamplingOptions
from nestedsp.sampling.run import SamplingRun, saved_summary
from tests.support.sampling_models import newsvendor

SETTINGS = Settings(aggregate="none")
OPTIONS = SamplingOptions(max_scenarios=24, branching=2, validate=4, validation_trees=2)
PROBLEM = pension.model(stages=4).problem()


def essence(outcome):
    rows = [(row.scenarios, row.objective, row.evpi) for row in outcome.history]
    return outcome.status, outcome.stopped_by, rows, outcome.validation


def resumed(state, options=OPTIONS, settings=SETTINGS, problem=PROBLEM, context=None):
    run = SamplingRun(problem, options, settings, context or Context())
    run.restore(copy.deepcopy(state))
    return run


def finished(options, problem=PROBLEM, settings=SETTINGS):
    run = SamplingRun(problem, options, settings, Context())
    return run.run(), run.snapshot()


def phase(state):
    if state["current"] is not None:
        return "evpi" if "evpi_pass" in state["current"] else "solve"
    if state["validation"] is None:
        return "between"
    return "paths" if state["validation"]["solver"] is None else "trees"


@pytest.fixture(scope="module")
def whole():
    """The outcome, and the state before the run, at each safe point and after it."""
    context = Context(on_safe_point=lambda: states.append(copy.deepcopy(run.snapshot())))
    run = SamplingRun(PROBLEM, OPTIONS, SETTINGS, context)
    states = [run.snapshot()]
    # As if the validation trees were large. Resumed runs solve those that are not begun as tasks.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounds, "_MOST_TASK_SIZE", 0)
        outcome = run.run()
    return outcome, [*states, run.snapshot()]


@pytest.mark.parametrize("where", ["between", "solve", "evpi", "paths", "trees"])
def test_resuming_from_a_safe_point_gives_the_same_run(whole, where):
    outcome, states = whole
    here = [state for state in states if phase(state) == where]
    for state in (here[0], here[len(here) // 2], here[-1]):
        run = resumed(state)
        np.testing.assert_equal(run.snapshot(), state)
        assert essence(run.run()) == essence(outcome)


@pytest.mark.parametrize("every", [5, 13])
def test_a_run_that_is_interrupted_again_and_again_gets_there(whole, every):
    state, points = whole[1][0], []

    def count():
        points.append(None)
        interrupt.requested = len(points) % every == 0

    for _ in range(len(whole[1])):
        interrupt = Interrupt()
        run = resumed(state, context=Context(on_safe_point=count, interrupt=interrupt))
        outcome, state = run.run(), run.snapshot()
        if outcome.status != "interrupted":
            break
    assert essence(outcome) == essence(whole[0])


@pytest.mark.parametrize("where", [{"threads": 3}, {"workers": 2}], ids=["threads", "dask"])
def test_the_executor_does_not_matter(whole, where):
    executor = open_executor(**where)
    try:
        run = resumed(whole[1][3], context=Context(executor))
        assert essence(run.run()) == essence(whole[0])
        run.close()
    finally:
        executor.close()


def test_a_finished_run_needs_neither_process_nor_solving(whole):
    outcome, states = whole
    assert essence(saved_summary(PROBLEM.core, states[-1])) == essence(outcome)
    for state in states[::7]:
        resumed(state, problem=replace(PROBLEM, process=None))
    again = resumed(states[-1]).run()
    assert essence(again) == essence(outcome)
    assert again.work.lps == 0


def test_more_iterations_go_on_as_one_longer_run(whole):
    first, state = finished(replace(OPTIONS, iterations=1))
    assert first.validation != whole[0].validation
    assert essence(resumed(state).run()) == essence(whole[0])


@pytest.mark.parametrize("strategy", ["evpi", "uniform"])
def test_a_larger_budget_is_used(strategy):
    options = replace(OPTIONS, strategy=strategy, validate=0)
    before, state = finished(options)
    after = resumed(state, replace(options, max_scenarios=64)).run()
    assert after.history[: len(before.history)] == before.history
    assert 60 <= after.last.tree.scenarios <= 64


def test_a_finished_run_can_be_validated_further(whole):
    more = resumed(whole[1][-1], replace(OPTIONS, validate=9)).run()
    assert (more.history, more.validation.paths) == (whole[0].history, 9)


def test_a_tighter_tolerance_solves_the_last_tree_again():
    options = replace(OPTIONS, validate=0)
    loose, state = finished(options, settings=replace(SETTINGS, tolerance=0.1))
    tight = resumed(state, options).run()
    assert len(tight.history) == len(loose.history)
    gaps = [run.last.summary.upper_bound - run.last.summary.lower_bound for run in (loose, tight)]
    assert gaps[1] < 1e-3 < gaps[0]


def test_a_lower_evpi_tolerance_reopens_collapsed_subtrees():
    problem = newsvendor(4, Outcomes([80, 120]), late=(2, 3, 4))
    before, state = finished(SamplingOptions(), problem)
    assert before.last.sampled.marks["collapsed"].any()
    after = resumed(state, SamplingOptions(stochasticity=0), problem=problem).run()
    assert (after.stopped_by, after.last.tree.scenarios) == ("complete", 16)

"""A pass gives the same answer however it is split, stopped and resumed."""

import numpy as np
import pytest

from nestedsp.benders.settings import Settings
from nestedsp.context import Context, StoppedError
from nestedsp.events import Progress
from nestedsp.execution.threads import ThreadExecutor
from nestedsp.information import schedule
from nestedsp.information.analysis import EvpiAnalysis
from nestedsp.information.values import EvpiValues
from tests.support.evpi_reference import analyse, solved, warehouse


@pytest.fixture(scope="module")
def case():
    core, tree = warehouse(5, [4, 3, 3, 3], goods=3)
    return core, tree, solved(core, tree)


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(schedule, "_COLD_TASK", 8_000)
    monkeypatch.setattr(schedule, "_SMALL_TASK", 8_000)


def snapshots(case, settings):
    """The state at every safe point of a whole run, and its result."""
    states = []
    context = Context(on_safe_point=lambda: states.append(analysis.snapshot()))
    analysis = EvpiAnalysis(*case, settings, context)
    return states, analysis.run()


@pytest.mark.parametrize("threads", [2, 5])
def test_reproducible_results_do_not_depend_on_the_executor(case, threads):
    executor = ThreadExecutor(threads)
    found = analyse(*case, context=Context(executor), reproducible=True)
    executor.close()
    assert found.evpi.tobytes() == analyse(*case, reproducible=True).evpi.tobytes()


@pytest.mark.parametrize("reproducible", [False, True])
def test_resumes_from_every_safe_point_without_redoing_paths(case, reproducible):
    settings = Settings(reproducible=reproducible)
    states, whole = snapshots(case, settings)
    assert sum(not state["done"].all() for state in states) >= 3
    assert any(state["expected_value"]["benders"] is not None for state in states)
    for state in states:
        analysis = EvpiAnalysis(*case, settings, Context())
        analysis.restore(state)
        found = analysis.run()
        np.testing.assert_allclose(found.evpi, whole.evpi, rtol=0, atol=0 if reproducible else 1e-8)
        assert found.expected_value.result == pytest.approx(whole.expected_value.result, rel=2e-6)
        assert found.work.lps <= 4 * np.count_nonzero(~state["done"])


def test_runs_on_after_a_stop_at_every_safe_point(case):
    stops = []

    def stop_once_here():
        stops.append(len(stops) % 2 == 0)
        context.interrupt.requested = stops[-1]

    context = Context(on_safe_point=stop_once_here)
    analysis, found = EvpiAnalysis(*case, Settings(), context), None
    while found is None:
        context.interrupt.requested = False
        try:
            found = analysis.run()
        except StoppedError as stop:
            assert stop.status == "interrupted"  # noqa: PT017
    whole = analyse(*case, expected_value=True)
    assert len(stops) > 3
    np.testing.assert_allclose(found.evpi, whole.evpi, atol=1e-8)
    assert found.expected_value.vss == pytest.approx(whole.expected_value.vss, abs=1e-4)


def test_nothing_is_solved_after_the_deadline(case):
    analysis = EvpiAnalysis(*case, Settings(), Context(deadline=0))
    with pytest.raises(StoppedError, match="limit"):
        analysis.run()
    assert not analysis.snapshot()["done"].any()


def test_progress_counts_up_to_all_paths(case):
    events = []
    analyse(*case, context=Context(emit=events.append))
    assert [event.done for event in events] == sorted({event.done for event in events})
    assert events[-1] == Progress("EVPI paths", 108, 108)


def test_a_result_survives_its_snapshot(case):
    found = analyse(*case, expected_value=True)
    np.testing.assert_equal(EvpiValues.from_snapshot(found.snapshot()).snapshot(), found.snapshot())

"""`auto` picks the method that suits, changes course, and gives what either method would."""

import numpy as np
import pytest

import nestedsp
from benchmarks import generated
from nestedsp.api.problems import as_problem
from nestedsp.benders import effort
from nestedsp.benders.extensive import ExtensiveForm
from nestedsp.benders.solver import NestedBenders
from nestedsp.checkpoint.file import write_checkpoint
from nestedsp.errors import SolverError
from nestedsp.events import BendersIteration
from nestedsp.examples import pension
from tests.support.checkpoints import keep_every_save, trees
from tests.support.command_line import BREWERY
from tests.support.reference import extensive

SLOW = as_problem(generated.stores(8, 8))


@pytest.fixture
def benders_first(monkeypatch):
    """Lets a problem that is small enough for a test begin as a large one does."""
    monkeypatch.setattr(effort, "_QUICK", 0)
    monkeypatch.setattr("nestedsp.benders.aggregation._TARGET_SIZE", 1)


@pytest.mark.parametrize(
    ("family", "scenarios", "links", "is_extensive", "algorithm"),
    [
        (generated.tools, 2, 300, True, "dual"),
        (generated.network, 10, 1000, True, "interior"),
        (generated.stores, 27, 200, True, "dual"),
        (generated.parts, 10, 5, True, "dual"),
        (generated.parts, 1000, 30, False, "interior"),
    ],
)
def test_the_choice_from_sizes(family, scenarios, links, is_extensive, algorithm):
    problem = as_problem(family(scenarios, links))
    sizes = effort.Sizes.of(problem.core, problem.tree())
    assert sizes.links == pytest.approx(links, rel=0.05)
    assert (sizes.favour_extensive, sizes.algorithm) == (is_extensive, algorithm)


def test_many_scenarios_stay_with_benders():
    result = nestedsp.solve(generated.network(2000, 8))
    assert (result.status, result.to_dict()["method"]) == ("optimal", "benders")


@pytest.mark.parametrize("algorithm", ["dual", "interior"])
def test_the_extensive_form_gives_all_that_benders_does(algorithm, monkeypatch):
    monkeypatch.setattr(effort.Sizes, "algorithm", algorithm)
    events = []
    ours = nestedsp.evpi(SLOW, on_event=events.append)
    theirs = nestedsp.evpi(SLOW, aggregate="none", tol=1e-9)
    assert (ours.method, theirs.method) == ("extensive", "benders")
    assert ours.objective == pytest.approx(extensive(SLOW).objective)
    assert ours.local_evpi.evpi == pytest.approx(theirs.local_evpi.evpi, abs=1e-4)
    assert ours.vss == pytest.approx(theirs.vss, abs=1e-3)
    assert ours.bounds == tuple(event for event in events if isinstance(event, BendersIteration))


@pytest.mark.parametrize(
    "option",
    [
        {"aggregate": "auto"},
        {"protocol": "fast-back"},
        {"cuts": "auto"},
        {"without": "bunching"},
        {"max_iterations": 99},
    ],
)
def test_an_option_of_benders_selects_it(option):
    assert nestedsp.solve(BREWERY, **option).method == "benders"


def test_a_slow_run_changes_course_and_resumes_alike(benders_first, tmp_path, monkeypatch):
    path, states = tmp_path / "run.h5", keep_every_save(monkeypatch)
    whole = nestedsp.solve(SLOW, threads=1, checkpoint=path, checkpoint_every=0)
    assert (whole.status, whole.method) == ("optimal", "extensive")
    assert [row.iteration for row in whole.bounds] == [1, 2, 3, 4]
    assert whole.objective == pytest.approx(extensive(SLOW).objective)
    before, during = states[3], states[-2]
    assert "successor" not in before["state"]["solver"]
    assert during["state"]["solver"]["successor"]["verdict"] is None
    assert during["result"]["upper_bound"] == whole.bounds[-2].upper_bound < np.inf
    for state in (before, during, states[-1]):
        write_checkpoint(path, state)
        again = nestedsp.resume(path, threads=1, checkpoint_every=1e9)
        assert (again.method, again.iterations) == ("extensive", 4)
        assert again.first_stage == whole.first_stage
        assert again.solution.node(1).dual == whole.solution.node(1).dual


def test_sampling_repeats_across_changes_of_course(benders_first, tmp_path, monkeypatch):
    path, states = tmp_path / "run.h5", keep_every_save(monkeypatch)
    options = {"max_scenarios": 16, "iterations": 2, "seed": 1}
    model = generated.stores(1000, 6)
    whole = nestedsp.sample(model, threads=1, checkpoint=path, checkpoint_every=0, **options)
    assert whole.method == "extensive"
    assert trees(nestedsp.sample(model, threads=2, **options)) == trees(whole)
    write_checkpoint(path, states[len(states) // 2])
    assert trees(nestedsp.resume(path, model=model, checkpoint_every=1e9)) == trees(whole)


@pytest.mark.parametrize("broken", [ExtensiveForm, NestedBenders])
def test_a_method_that_fails_hands_over(broken, monkeypatch):
    def fail(self):
        raise SolverError("no luck")

    monkeypatch.setattr(effort.Sizes, "favour_extensive", broken is ExtensiveForm)
    monkeypatch.setattr(broken, "run", fail)
    assert nestedsp.solve(SLOW).objective == pytest.approx(extensive(SLOW).objective)


def test_benders_keeps_few_scenarios_of_many_links_in_its_root():
    problem = as_problem(generated.tools(2, 150))
    result = nestedsp.solve(problem, method="benders")
    assert (result.method, result.aggregation, result.iterations) == ("benders", (2,), 1)
    assert result.objective == pytest.approx(extensive(problem).objective)


def test_a_wide_trust_region_keeps_its_room(tmp_path):
    """With one radius that shrinks at every failure, this takes over 250 iterations."""
    problem, path = as_problem(generated.tools(2, 50)), tmp_path / "run.h5"
    nestedsp.solve(problem, aggregate="none", max_iterations=20, threads=1, checkpoint=path)
    result = nestedsp.resume(path, max_iterations=200, threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(extensive(problem).objective)


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_warm_cuts_prove_the_wait_and_see_bound(cuts):
    problem, options = as_problem(generated.tools(3, 40)), {"aggregate": "none", "cuts": cuts}
    exact = nestedsp.evpi(problem)
    warm = nestedsp.solve(problem, max_iterations=11, **options)
    cold = nestedsp.solve(problem, max_iterations=11, without="warm-cuts", **options)
    assert cold.lower_bound < exact.wait_and_see - 1e-6 <= warm.lower_bound <= exact.objective


@pytest.mark.parametrize("shape", [(5, 5), (6, 4), (10, 2)])
def test_a_fund_of_middling_size_stays_with_benders(shape):
    """Its extensive form takes several times as long as its size suggests."""
    result = nestedsp.solve(pension.model(*shape))
    assert (result.status, result.method) == ("optimal", "benders")

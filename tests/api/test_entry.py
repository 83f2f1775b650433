"""The entry points, against the extensive form and closed forms."""

import math
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import nestedsp
from nestedsp.api import signals
from nestedsp.events import BendersIteration
from nestedsp.examples import hydro
from nestedsp.subproblems.cutting.grouping import GroupedCuts
from tests.support.command_line import BREWERY, write_newsvendor
from tests.support.random_problems import random_problem
from tests.support.reference import extensive


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize("seed", range(12))
def test_solve_agrees_with_the_extensive_form(seed, method):
    problem = random_problem(seed)
    reference, result = extensive(problem), nestedsp.solve(problem, method=method, threads=1)
    assert result.status == reference.status
    if reference.status == "optimal":
        assert result.objective == pytest.approx(reference.objective, rel=2e-6, abs=1e-6)
        assert result.gap <= 1e-6
    else:
        assert (result.objective, result.first_stage) == (None, {})
        with pytest.raises(nestedsp.NestedspError, match=reference.status):
            _ = result.solution


def test_a_problem_may_be_a_path_a_list_of_paths_a_model_or_a_model_file(tmp_path):
    model = hydro.model(stages=3, branching=2)
    expected = pytest.approx(extensive(model.problem()).objective)
    assert nestedsp.solve(model).objective == expected
    (tmp_path / "lake.py").write_text(
        "from nestedsp.examples import hydro\nsmall = hydro.model(stages=3, branching=2)"
    )
    assert nestedsp.solve(f"{tmp_path}/lake.py:small").objective == expected
    files = [f"{BREWERY}.{suffix}" for suffix in ("sto", "cor", "tim")]
    assert nestedsp.solve(files).objective == pytest.approx(nestedsp.solve(BREWERY).objective)
    with pytest.raises(TypeError, match="a Problem, a Model or a path, not int"):
        nestedsp.solve(3)


def test_options_reach_the_solver():
    result = nestedsp.solve(BREWERY, aggregate=[1, 3], cuts=GroupedCuts(2), without="bunching")
    assert (result.status, result.aggregation, result.work.bunched) == ("optimal", (1, 3), 0)
    loose = nestedsp.solve(BREWERY, aggregate="none", tol=0.05)
    assert 1e-6 < loose.gap <= 0.05


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"thread": 2}, TypeError, "did you mean 'threads'"),
        ({"maximize": True}, TypeError, "read_smps"),
        ({"seed": 1}, TypeError, "unexpected keyword"),
        ({"tol": math.nan}, nestedsp.InputError, "tol must be"),
        ({"tol": "tight"}, nestedsp.InputError, "tol must be"),
        ({"threads": 0}, nestedsp.InputError, "threads must be"),
        ({"time_limit": -1}, nestedsp.InputError, "time_limit must be"),
        ({"max_iterations": 2.5}, nestedsp.InputError, "max_iterations must be"),
        ({"method": "simplex"}, nestedsp.InputError, "benders or extensive"),
        ({"aggregate": 2}, nestedsp.InputError, "cannot aggregate"),
        ({"aggregate": "3,3"}, nestedsp.InputError, "covers 6 stages"),
        ({"without": ["bunches"]}, nestedsp.InputError, "bunching"),
        ({"checkpoint_every": 1}, nestedsp.InputError, "needs a checkpoint"),
    ],
)
def test_a_wrong_option_is_named(options, error, text):
    with pytest.raises(error, match=text):
        nestedsp.solve(BREWERY, **options)


@pytest.mark.parametrize("run", [nestedsp.evpi, nestedsp.sample])
def test_probabilities_as_written_are_for_solve_alone(run, tmp_path):
    stoch = write_newsvendor(tmp_path).with_suffix(".sto")
    stoch.write_text(stoch.read_text().replace("0.5", "0.49"))
    with pytest.warns(nestedsp.NestedspWarning):
        problem = nestedsp.read_smps(tmp_path, probabilities="as-written")
    assert nestedsp.solve(problem).objective == pytest.approx(10 - 0.99 * 15)
    with pytest.raises(nestedsp.InputError, match="add up to 1"):
        run(problem)


def test_evpi_of_the_newsvendor(tmp_path):
    result = nestedsp.evpi(write_newsvendor(tmp_path))
    # The mean demand is 20, and an order of 20 sells 15 on average.
    found = result.objective, result.wait_and_see, result.evpi, result.stochasticity
    assert (*found, result.eev, result.vss) == pytest.approx((-5, -10, 5, 1, -2.5, 2.5))
    assert result.local_evpi.evpi == pytest.approx([5, 0, 0, 0])


def test_a_sampled_optimum_is_no_bound_unless_the_tree_is_whole(tmp_path):
    result = nestedsp.sample(BREWERY, max_scenarios=20, seed=1, threads=1)
    assert (result.status, result.lower_bound, result.upper_bound) == ("sampled", -np.inf, np.inf)
    assert "estimate" in str(result)
    assert result.history[-1].scenarios == result.scenarios <= 20
    assert result.objective == pytest.approx(extensive(result.sampled_problem()).objective)
    whole = nestedsp.sample(write_newsvendor(tmp_path))
    assert (whole.lower_bound, whole.upper_bound) == pytest.approx((-5, -5), rel=2e-6)
    assert "estimate" not in str(whole)


def test_ctrl_c_returns_the_best_solution_and_both_bounds():
    def press(event):
        if isinstance(event, BendersIteration) and math.isfinite(event.gap):
            signal.raise_signal(signal.SIGINT)

    before = signal.getsignal(signal.SIGINT)
    result = nestedsp.solve(BREWERY, aggregate="none", cuts="single", on_event=press)
    assert result.status == "interrupted"
    assert result.lower_bound < nestedsp.solve(BREWERY).objective < result.upper_bound
    assert result.solution.node(0).value == pytest.approx(result.objective)
    assert signal.getsignal(signal.SIGINT) is before


def test_a_second_ctrl_c_gives_up_unless_it_is_an_echo_of_the_first(monkeypatch):
    def press_twice(event):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(signals, "_ECHO_SECONDS", 1e6)
    assert nestedsp.solve(BREWERY, aggregate="none", on_event=press_twice).status == "interrupted"
    monkeypatch.setattr(signals, "_ECHO_SECONDS", -1)
    with pytest.raises(KeyboardInterrupt):
        nestedsp.solve(BREWERY, aggregate="none", on_event=press_twice)


def test_runs_off_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(nestedsp.solve, BREWERY).result().status == "optimal"


def test_silent_unless_asked(capsys):
    nestedsp.solve(BREWERY)
    assert capsys.readouterr() == ("", "")
    nestedsp.solve(BREWERY, progress=True)
    assert "lower bound" in capsys.readouterr().err


def test_every_public_name_exists():
    assert {"solve", "__version__"} <= set(nestedsp.__all__) <= set(dir(nestedsp))
    assert all(getattr(nestedsp, name) is not None for name in nestedsp.__all__)


def test_a_plain_solve_loads_nothing_heavy_and_evpi_stays_a_function():
    script = f"""
import sys, scipy.sparse
before = set(sys.modules)
import nestedsp
from nestedsp.cli.app import dispatch
assert dispatch(["solve", {BREWERY!r}]) == 0
heavy = "dask distributed h5py matplotlib pandas rich scipy.stats scipy.linalg nestedsp.sampling"
loaded = (sys.modules.keys() - before) & set(heavy.split())
assert not loaded, loaded
import nestedsp.information.analysis
from nestedsp import evpi
assert evpi is nestedsp.evpi and evpi({BREWERY!r}).evpi > 0
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_no_limit_lets_an_endless_tree_be_listed():
    problem = replace(hydro.model(stages=40, branching=4).problem(), max_nodes=10**80)
    with pytest.raises(nestedsp.TooLargeError, match="limit of 2,147,483,647 nodes") as caught:
        nestedsp.solve(problem)
    assert "--max-nodes" not in caught.value.hint


def test_a_problem_shows_as_one_line():
    assert repr(nestedsp.read_smps(BREWERY)) == "<Problem 'BREWERY': stages=4, scenarios=432>"

"""Work that would never end is stopped, in every phase. No test here measures time."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp

import nestedsp
from nestedsp import Model, Outcomes, watch
from nestedsp.lp.highs import HighsSolver
from nestedsp.report import progress
from nestedsp.stopping import has_stragglers
from tests.support.command_line import BREWERY, finish, invoke, spawned, wait_until

ENDLESS_SIMULATOR = """
import pathlib, time, nestedsp
def price(history, rng, count):
    if len(history) > 2 and pathlib.Path(__file__).with_name("run.h5").exists():
        pathlib.Path(__file__).with_name("stuck").touch()
        time.sleep(3600)
    return rng.random(count)
model = nestedsp.Model(4)
cost = model.random(price, start=0.0)
for stage in model.stages:
    stage.variable("x", upper=1, cost=cost[stage])
"""


def wait_for_stragglers():
    deadline = time.monotonic() + 120
    while has_stragglers():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def hang(monkeypatch):
    """Makes the LP of a given number press Ctrl-C and hang, deaf to it, until the test ends."""
    over, solve = threading.Event(), HighsSolver.solve

    def at(number):
        count = itertools.count(1)

        def hanging(self, settings):
            if next(count) == number:
                os.kill(os.getpid(), signal.SIGINT)
                over.wait()
            return solve(self, settings)

        monkeypatch.setattr(HighsSolver, "solve", hanging)
        return count

    # However slow the machine, only work that is held in an LP is abandoned.
    monkeypatch.setattr(watch, "_PATIENCE_SECONDS", np.inf)
    monkeypatch.setattr(watch, "_GRACE_SECONDS", 0.05)
    yield at
    over.set()
    wait_for_stragglers()


@pytest.mark.parametrize("share", [0, 0.3, 0.75])
@pytest.mark.parametrize(
    ("command", "options"),
    [
        (nestedsp.solve, {"aggregate": "none", "threads": 2}),
        (nestedsp.solve, {"method": "extensive"}),
        (nestedsp.evpi, {"aggregate": "none", "threads": 1}),
        (nestedsp.sample, {"max_scenarios": 8, "validate": 12, "validation_trees": 2}),
    ],
)
def test_a_run_that_hangs_in_any_lp_saves_and_resumes(hang, tmp_path, command, options, share):
    count = hang(0)
    whole = command(BREWERY, **options)
    hang(1 + int(share * (next(count) - 1)))
    stopped = command(BREWERY, checkpoint=tmp_path / "run.h5", **options)
    assert stopped.status == "interrupted"
    saved = nestedsp.load_result(tmp_path / "run.h5")
    assert (saved.iterations, saved.objective) == (stopped.iterations, stopped.objective)
    resumed = nestedsp.resume(tmp_path / "run.h5")
    assert resumed.status == whole.status
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-5)


def test_ctrl_c_in_the_duals_leaves_no_file(hang, tmp_path):
    nestedsp.solve(BREWERY, aggregate="none", without=["batching"], checkpoint=tmp_path / "run.h5")
    hang(1)
    ending = invoke("resume", tmp_path / "run.h5", "--solution", tmp_path / "out.csv", "--json")
    assert (ending.status, ending.json["status"]) == (130, "optimal")
    assert not list(tmp_path.glob("*out.csv*"))


def test_the_time_limit_covers_the_output_files(tmp_path, monkeypatch):
    nestedsp.solve(BREWERY, checkpoint=tmp_path / "run.h5")

    def endless(values):
        while True:
            time.sleep(0.01)

    monkeypatch.setattr("nestedsp.report.csv.cells", endless)
    ending = invoke("resume", tmp_path / "run.h5", "--solution", tmp_path / "o", "--time-limit", 1)
    assert ending.status == 1
    assert "stopped at the time limit while" in ending.out + ending.err
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_highs_itself_ends_a_long_lp(method, monkeypatch):
    size, rng = 8000, np.random.default_rng(0)
    places = rng.integers(size, size=(2, 8 * size))
    matrix = sp.csr_array(sp.coo_array((rng.random(8 * size), places), (size, size)) + sp.eye(size))
    model = Model(2)
    first, second = model.stages
    x = first.variable("x", size, cost=matrix.T @ np.ones(size) * rng.uniform(1, 1.05, size))
    first.constrain(matrix @ x >= matrix @ np.ones(size))
    second.constrain(second.variable("y", cost=1) + x[0] >= model.random(Outcomes([1, 2]))[second])
    solve, once = HighsSolver.solve, iter([True])

    def announced(self, settings):
        if next(once, False):
            os.kill(os.getpid(), signal.SIGINT)
        return solve(self, settings)

    monkeypatch.setattr(HighsSolver, "solve", announced)
    assert nestedsp.solve(model, method=method).status == "interrupted"
    wait_for_stragglers()


@pytest.mark.parametrize("command", ["solve", "evpi", "sample"])
def test_endless_reading_is_named_in_the_log_and_stopped(command, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.1)
    monkeypatch.setattr(watch, "_PATIENCE_SECONDS", 0)
    (tmp_path / "model.py").write_text("import time\nwhile True: time.sleep(0.01)")
    ending = invoke(command, tmp_path / "model.py", "--time-limit", 0.1, "--json")
    assert (ending.status, ending.json["status"], ending.json["objective"]) == (1, "limit", None)
    assert "still reading the problem" in ending.err
    assert "stopped at the time limit while reading the problem" in ending.err
    wait_for_stragglers()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_sigterm_saves_and_ends_a_process_that_is_stuck_in_a_simulator(tmp_path):
    (tmp_path / "model.py").write_text(ENDLESS_SIMULATOR)
    path = tmp_path / "run.h5"
    with spawned("sample", tmp_path / "model.py", "--checkpoint", path, "--json") as process:
        wait_until((tmp_path / "stuck").exists, process)
        process.terminate()
        ending = finish(process)
    assert (ending.status, ending.json["status"]) == (130, "interrupted")
    assert "Saved the checkpoint" in ending.err


def test_listeners_are_called_on_the_callers_thread_and_their_errors_end_the_run():
    def fail(event):
        raise LookupError(threading.current_thread())

    with pytest.raises(LookupError) as caught:
        nestedsp.solve(BREWERY, on_event=fail)
    assert caught.value.args == (threading.current_thread(),)
    wait_for_stragglers()


def test_the_users_own_highs_is_left_alone():
    script = f"""
import highspy, nestedsp
from concurrent.futures import ThreadPoolExecutor
def ours():
    result = nestedsp.evpi({BREWERY!r}, threads=2)
    assert result.status == "optimal" and result.solution.node(0).dual
def theirs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVariable(lb=1, obj=1)
    assert highs.run() == highspy.HighsStatus.kOk
def after(threads):
    ours(), theirs(threads), ours(), theirs(threads)
after(1)
with ThreadPoolExecutor(1) as pool:
    pool.submit(after, 3).result()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

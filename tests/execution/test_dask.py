"""The executor's contract, on a real scheduler with worker processes."""

import os
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from dask.utils import key_split
from distributed import get_task_stream

from nestedsp.benders import subtrees
from nestedsp.benders.settings import Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context, StoppedError
from nestedsp.errors import ClusterError, SolverError
from nestedsp.execution import portable
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Shared, Task
from nestedsp.information import schedule
from tests.benders.cases import assert_agrees, inventory, solver_for
from tests.support import dask_tasks as tasks
from tests.support.clusters import ROOT, Cluster, wait_until
from tests.support.evpi_reference import analyse, best_from, solved, warehouse


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), workers=2) as cluster:
        yield cluster


@pytest.fixture
def executor(cluster):
    with closing(open_executor(client=cluster.client)) as executor:
        yield executor


def run(executor, batch):
    results = dict(executor.map(batch, lambda: None))
    return [results[index] for index in range(len(batch))]


def assert_nothing_left(cluster):
    wait_until(lambda: cluster.task_count() == 0)
    wait_until(lambda: not any(cluster.client.run(tasks.bytes_held).values()))


def test_every_worker_takes_part(executor, cluster):
    assert executor.workers == 2
    results = run(executor, [Task(tasks.read, 0.02) for _ in range(20)])
    assert {pid for pid, _ in results} == set(cluster.workers)


def test_work_goes_to_whoever_is_free(executor, tmp_path):
    # The first task ends only after the last, so the other worker must do nearly all the rest.
    flag = str(tmp_path / "flag")
    rest = [Task(tasks.touch, f"{flag}{index}") for index in range(8)]
    pids = run(executor, [Task(tasks.await_file, flag), *rest, Task(tasks.touch, flag)])
    assert pids.count(pids[0]) <= 3


def test_a_task_returns_to_the_worker_that_holds_its_cache(executor):
    data = Shared("data")
    batch = {name: Task(tasks.count_visits, name, (data,), affinity=name) for name in "ab"}
    for visit, order in enumerate(["ab", "ba", "ab", "ba"], 1):
        assert [run(executor, [batch[name]])[0] for name in order] == [visit, visit]
    executor.release(data)
    assert run(executor, list(batch.values())) == [1, 1]


def test_data_travel_once_and_then_only_what_is_new(executor):
    size = 200_000
    problem, cuts = Shared(os.urandom(size)), Shared(tasks.Log([os.urandom(size)]))
    for length in range(1, 6):
        results = run(executor, [Task(tasks.read, 0.05, (problem, cuts)) for _ in range(6)])
        assert [lengths for _, lengths in results] == [[size, length]] * 6
        cuts.value.extend([b"a cut"])
    assert 2 * size < executor.parcels.bytes_sent < 2.1 * size


def test_a_worker_that_lost_its_data_gets_them_again(executor, cluster):
    cuts = Shared(tasks.Log("abc"))
    batch = [Task(tasks.read, 0.05, (cuts,)) for _ in range(4)]
    run(executor, batch)
    cluster.client.run(tasks.wipe)
    cuts.value.extend("d")
    assert [lengths for _, lengths in run(executor, batch)] == [[4]] * 4


def test_an_exception_on_a_worker_is_named(executor):
    with pytest.raises(ClusterError, match=r"worker tcp://127.0.0.1.*ZeroDivisionError: planted"):
        run(executor, [Task(tasks.fail, False)])
    with pytest.raises(SolverError, match="node 7 failed"):
        run(executor, [Task(tasks.fail, True)])
    assert len(run(executor, [Task(tasks.read, 0.0)] * 3)) == 3


def test_a_module_missing_on_a_worker_is_named(executor, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("class Backend: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    backend = Shared(__import__("only_here").Backend())
    with pytest.raises(ClusterError, match="No module named 'only_here'"):
        run(executor, [Task(tasks.read, 0.0, (backend,))])


def test_what_cannot_be_pickled_is_named(executor):
    with pytest.raises(ClusterError, match=r"cannot send.*lock"):
        run(executor, [Task(tasks.read, threading.Lock())])


def test_another_version_on_a_worker_is_named(cluster, monkeypatch):
    monkeypatch.setattr(portable, "__version__", "99.0")
    with (
        closing(open_executor(scheduler=cluster.address)) as executor,
        pytest.raises(ClusterError, match=r"it has nestedsp \S+, and this run 99.0"),
    ):
        run(executor, [Task(tasks.read, 0.0)])


def test_an_interrupted_run_leaves_nothing_and_the_cluster_lives_on(executor, cluster):
    def interrupt():
        raise StoppedError("interrupted")

    batch = [Task(tasks.read, 0.1, (Shared("data"),)) for _ in range(50)]
    with pytest.raises(StoppedError):
        list(executor.map(batch, interrupt))
    executor.close()
    assert_nothing_left(cluster)
    assert cluster.client.submit(abs, -1).result() == 1


def test_answers_to_an_abandoned_map_are_not_mistaken_for_the_next(executor):
    next(executor.map([Task(tasks.read, 0.05, (Shared("old"),))] * 6, lambda: None))
    results = run(executor, [Task(tasks.read, 0.0, (Shared("newer"),))] * 6)
    assert [lengths for _, lengths in results] == [[5]] * 6


def test_a_killed_run_leaves_nothing(cluster):
    script = f"""
import os, signal
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Shared, Task
from tests.support.dask_tasks import read
executor = open_executor(scheduler_file={str(cluster.file)!r})
next(executor.map([Task(read, 0.05, (Shared("data"),))] * 20, lambda: None))
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, timeout=120).returncode == -9
    assert_nothing_left(cluster)


def test_two_runs_share_a_cluster(cluster):
    def solve(seed):
        core, tree = warehouse(seed, [4, 3, 3])
        with closing(open_executor(client=cluster.client)) as executor:
            solver = NestedBenders(core, tree, Settings(aggregate="none"), Context(executor))
            objective = solver.run().objective
            solution = solver.solution(exact=True)
            found = analyse(core, tree, solution, Context(executor))
        assert objective == pytest.approx(best_from(core, tree, []), rel=2e-6)
        np.testing.assert_allclose(found.evpi, analyse(core, tree, solution).evpi, atol=1e-8)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(solve, [1, 2]))
    assert_nothing_left(cluster)


def test_reproducible_evpi_has_the_same_bits_as_on_threads(executor, monkeypatch):
    monkeypatch.setattr(schedule, "_COLD_TASK", 4_000)
    core, tree = warehouse(5, [4, 3, 3, 3])
    solution = solved(core, tree)
    found = analyse(core, tree, solution, Context(executor), reproducible=True)
    assert found.evpi.tobytes() == analyse(core, tree, solution, reproducible=True).evpi.tobytes()


def test_the_dashboard_sees_every_task_by_name_and_workers_solve_whole_subtrees(
    executor, cluster, monkeypatch
):
    monkeypatch.setattr(subtrees, "_PIECES_A_WORKER", 1)
    sent, plain_map, problem = [], executor.map, inventory(stages=5)
    executor.map = lambda batch, check: plain_map(sent.extend(batch) or batch, check)
    with get_task_stream(cluster.client) as stream:
        assert_agrees(solver_for(problem, Context(executor)), problem)
    seen = Counter(key_split(record["key"]) for record in stream.data)
    assert seen >= Counter(f"nestedsp-{task.name}" for task in sent)
    assert seen["nestedsp-benders-solve-subtrees"]


def test_tasks_that_began_on_one_worker_do_not_stay_there(executor):
    data = (Shared("data"),)
    batch = [Task(tasks.read, 0.02, data, affinity) for affinity in ("one", "other")]
    (first,) = run(executor, batch[:1])
    executor._homes["other"] = executor._homes["one"]
    assert {pid for _ in range(10) for pid, _ in run(executor, batch)} > {first[0]}

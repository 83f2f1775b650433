"""Workers that die, freeze or come late, and a scheduler that is lost."""

import os
import signal
from contextlib import closing

import dask.config
import numpy as np
import pytest

from nestedsp.benders.settings import TECHNIQUES, Settings
from nestedsp.benders.solver import NestedBenders
from nestedsp.context import Context
from nestedsp.errors import ClusterError
from nestedsp.execution import dask_executor
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Shared, Task
from nestedsp.information import schedule
from tests.support import dask_tasks as tasks
from tests.support.clusters import Cluster, wait_until
from tests.support.evpi_reference import analyse, solved, warehouse


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), workers=2) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    while len(shared_cluster.workers) < 2:
        shared_cluster.add_worker(wait=False)
    shared_cluster.await_workers()
    return shared_cluster


def assert_was_killed(cluster, backend):
    pid = int(backend.grave.readlink().name)
    assert cluster.workers[pid].wait(60) == -signal.SIGKILL
    cluster.kill_worker(pid)


def test_a_worker_killed_during_benders(cluster, tmp_path):
    core, tree = warehouse(1, [6, 6, 6], goods=6)
    backend, events = tasks.DeadlyBackend(tmp_path / "grave", after=10), []
    settings = Settings(backend=backend, aggregate="none", without=frozenset(TECHNIQUES))
    with closing(open_executor(scheduler=cluster.address, emit=events.append)) as executor:
        outcome = NestedBenders(core, tree, settings, Context(executor)).run()
        wait_until(lambda: list(executor.map([Task(tasks.read, 0.0)], lambda: None)) and events)
    assert_was_killed(cluster, backend)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(solved(core, tree).value[0], rel=2e-6)
    assert "lost the Dask worker" in events[0].text


def test_a_worker_killed_during_evpi(cluster, monkeypatch, tmp_path):
    monkeypatch.setattr(schedule, "_SMALL_TASK", 4_000)
    core, tree = warehouse(5, [4, 3, 3, 3], goods=3)
    solution, backend = solved(core, tree), tasks.DeadlyBackend(tmp_path / "grave", after=3)
    with closing(open_executor(scheduler_file=cluster.file)) as executor:
        found = analyse(core, tree, solution, Context(executor), backend=backend)
    assert_was_killed(cluster, backend)
    np.testing.assert_allclose(found.evpi, analyse(core, tree, solution).evpi, atol=1e-8)


def test_a_frozen_worker_is_overtaken(cluster, monkeypatch):
    monkeypatch.setattr(dask_executor, "OVERTAKE_SECONDS", 0.3)
    frozen, healthy = cluster.workers
    batch = [Task(tasks.read, 0.0)] * 8
    with closing(open_executor(scheduler=cluster.address)) as executor:
        list(executor.map(batch, lambda: None))
        os.kill(frozen, signal.SIGSTOP)
        try:
            for _ in range(2):
                assert [pid for _, (pid, _) in executor.map(batch, lambda: None)] == [healthy] * 8
        finally:
            os.kill(frozen, signal.SIGCONT)


def test_all_workers_replaced_by_one_with_several_threads(cluster):
    events, cuts = [], Shared(tasks.Log([os.urandom(100_000)]))
    batch = [Task(tasks.read, 0.02, (cuts,), affinity=index) for index in range(30)]

    def replace_when_missed(event):
        events.append(event.text)
        if "no workers" in event.text:
            cluster.add_worker(threads=3, wait=False)

    with closing(open_executor(scheduler=cluster.address, emit=replace_when_missed)) as executor:
        results = executor.map(batch, lambda: None)
        first = [next(results)]
        for pid in list(cluster.workers):
            cluster.kill_worker(pid)
        assert sorted(index for index, _ in [*first, *results]) == list(range(30))
        cuts.value.extend("a")
        assert [lengths for _, (_, lengths) in executor.map(batch, lambda: None)] == [[2]] * 30
        wait_until(lambda: executor.workers == 3)
        assert executor.parcels.bytes_sent < 400_000
    assert any("has no workers; waiting up to 300 s" in text for text in events)
    cluster.kill_worker(*cluster.workers)


def test_a_late_worker_joins_in(cluster, tmp_path):
    flag = str(tmp_path / "flag")
    cluster.kill_worker(min(cluster.workers))
    cluster.await_workers()
    with closing(open_executor(scheduler=cluster.address)) as executor:
        late = cluster.add_worker(wait=False)
        batch = [Task(tasks.await_file, flag), Task(tasks.read, 0.0), Task(tasks.touch, flag)]
        assert dict(executor.map(batch, lambda: None))[2] == late


def test_a_worker_without_nestedsp_is_named(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['nestedsp'] = None\n")
    bare = cluster.add_worker(PYTHONPATH=str(tmp_path))
    with (
        closing(open_executor(scheduler=cluster.address)) as executor,
        pytest.raises(ClusterError, match=r"cannot run on the Dask worker.*ModuleNotFoundError"),
    ):
        list(executor.map([Task(tasks.read, 0.1)] * 12, lambda: None))
    cluster.kill_worker(bare)


def test_no_workers_then_a_frozen_then_a_killed_scheduler(tmp_path):
    batch = [Task(tasks.read, 0.0)]
    with Cluster(tmp_path) as cluster:
        with (
            closing(open_executor(scheduler=cluster.address, worker_timeout=0.3)) as executor,
            pytest.raises(ClusterError, match=r"no workers for 0.3 s.*--worker-timeout"),
        ):
            list(executor.map(batch, lambda: None))
        wait_until(lambda: cluster.task_count() == 0)

        def lose(signal_number, cause):
            def emit(event):
                cluster.scheduler.send_signal(signal_number)

            with (
                closing(open_executor(client=cluster.client, emit=emit)) as executor,
                pytest.raises(ClusterError, match=f"lost .* at {cluster.address}: {cause}"),
            ):
                list(executor.map(batch, lambda: None))

        with dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
            lose(signal.SIGSTOP, "no answer for 3 s")
        cluster.scheduler.send_signal(signal.SIGCONT)
        lose(signal.SIGKILL, "the connection closed")
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "300ms"}),
            pytest.raises(ClusterError, match="cannot reach the Dask scheduler"),
        ):
            open_executor(scheduler=cluster.address)

"""A run is a good neighbour on a cluster that is shared, adaptive, limited or watched."""

import time
from contextlib import closing

import dask
import pytest
from distributed import Client, LocalCluster, get_task_stream

import nestedsp
from nestedsp.execution import dask_executor
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Shared, Task
from tests.support import dask_tasks as tasks
from tests.support.clusters import Cluster, wait_until
from tests.support.command_line import BREWERY


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), workers=1) as cluster:
        cluster.special = cluster.add_worker(
            more=["--resources", "LICENCE=1", "--memory-limit", "1GiB"]
        )
        cluster.address_of = {
            pid: address for address, (pid, _) in cluster.client.run(tasks.read, None, 0).items()
        }
        yield cluster


def pids(executor, count=8, seconds=0.02, data=()):
    batch = [Task(tasks.read, seconds, data, affinity=index) for index in range(count)]
    return {pid for _, (pid, _) in executor.map(batch, lambda: None)}


def test_a_worker_busy_with_another_users_task_holds_nothing_up(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_executor, "OVERTAKE_SECONDS", 1.0)
    flag, data = str(tmp_path / "flag"), (Shared("data"),)
    with closing(open_executor(client=cluster.client)) as executor:
        assert len(pids(executor, data=data)) == 2
        place = cluster.address_of[cluster.special]
        other = cluster.client.submit(tasks.await_file, None, flag, workers=[place])
        wait_until(lambda: cluster.client.processing()[place])
        for _ in range(3):
            assert cluster.special not in pids(executor, data=(*data, Shared("new")))
        assert not other.done()
    tasks.touch(None, flag)
    assert other.result() == cluster.special


def test_a_solve_inside_a_task_frees_its_thread(tmp_path):
    """The one thread of the one worker must also run the solve's own tasks."""
    with Cluster(tmp_path, workers=1) as cluster:
        found = cluster.client.submit(tasks.solve_from_a_task, BREWERY).result(timeout=120)
    assert found == pytest.approx(nestedsp.solve(BREWERY).objective, rel=2e-6)


def test_an_adaptive_cluster_grows_and_its_retired_workers_are_not_lost():
    events, seen, local = [], set(), {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **local
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        closing(open_executor(client=client, emit=events.append)) as executor,
    ):
        cluster.adapt(minimum=0, maximum=2, interval="100ms", target_duration="1s")
        for _ in executor.map([Task(tasks.read, 0.1)] * 60, lambda: None):
            seen.add(executor.workers)
        assert 2 in seen
        wait_until(lambda: executor.workers == 1)
        assert pids(executor, 20)
    assert not [event for event in events if "lost" in event.text]


def test_an_idle_timeout_ends_neither_a_long_task_nor_a_long_root_lp(tmp_path):
    with Cluster(tmp_path, workers=1, options=["--idle-timeout", "3s"], busy=True) as cluster:
        with closing(open_executor(client=cluster.client)) as executor:
            cluster.keep_busy.cancel()
            assert pids(executor, 1, seconds=5)
            time.sleep(5)
            assert pids(executor, 1)
        assert cluster.scheduler.wait(60) == 0


def test_a_worker_paused_for_memory_gets_no_work(cluster):
    def limit(dask_worker, size):
        dask_worker.memory_manager.memory_limit = size

    def status(dask_scheduler):
        return dask_scheduler.workers[place].status.name

    place = cluster.address_of[cluster.special]
    with closing(open_executor(client=cluster.client)) as executor:
        assert len(pids(executor)) == 2
        cluster.client.run(limit, size=1000, workers=[place])
        try:
            wait_until(lambda: cluster.client.run_on_scheduler(status) == "paused")
            assert cluster.special not in pids(executor)
        finally:
            cluster.client.run(limit, size=2**30, workers=[place])
            wait_until(lambda: cluster.client.run_on_scheduler(status) == "running")


def test_the_cache_reports_its_size_and_keeps_within_the_workers_limit(cluster):
    place = cluster.address_of[cluster.special]

    def reported():
        return cluster.client.scheduler_info()["workers"][place]["metrics"].get("nestedsp_bytes", 0)

    with dask.annotate(workers=[place]), closing(open_executor(client=cluster.client)) as executor:
        task = Task(tasks.fill_cache, 1000, (Shared(bytes(2**20)),))
        assert dict(executor.map([task], lambda: None)) == {0: 2**28}
        wait_until(lambda: reported() > 2**28 + 2**20)
    wait_until(lambda: reported() == 0)


def test_annotations_for_resources_and_workers_are_honoured(cluster):
    (plain,) = set(cluster.workers) - {cluster.special}
    for pid, wanted in [
        (cluster.special, {"resources": {"LICENCE": 1}}),
        (plain, {"workers": [cluster.address_of[plain]]}),
    ]:
        with dask.annotate(**wanted), closing(open_executor(client=cluster.client)) as executor:
            assert pids(executor) == pids(executor) == {pid}
    with dask.annotate(resources={"LICENCE": 1}), get_task_stream(cluster.client) as stream:
        nestedsp.solve(BREWERY, client=cluster.client, aggregate="none")
    used = {record["worker"] for record in stream.data if "solve" in str(record["key"])}
    assert used == {cluster.address_of[cluster.special]}

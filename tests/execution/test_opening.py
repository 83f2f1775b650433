"""Choosing an executor: bad options, local clusters and TLS."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import closing

import dask.config
import psutil
import pytest

from nestedsp.context import StoppedError
from nestedsp.errors import ClusterError, InputError
from nestedsp.execution import dask_executor
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Task
from tests.support import dask_tasks as tasks
from tests.support.clusters import ROOT, Cluster, wait_until


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 2, "workers": 2}, "not threads and workers"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"threads": 1.5}, "threads must be a whole number"),
        ({"worker_timeout": float("nan")}, "zero or more"),
        ({"client": "127.0.0.1:8786"}, "must be a distributed.Client"),
        ({"scheduler": "carrier-pigeon://127.0.0.1:1"}, "not a scheduler's address"),
        ({"scheduler": "127.0.0.1"}, "not a scheduler's address"),
        ({"scheduler_file": __file__}, "not a Dask scheduler file"),
        ({"scheduler_file": ROOT}, "cannot read the scheduler file"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        open_executor(**options)


def test_waits_a_stated_time_for_the_scheduler_file(tmp_path):
    events, path = [], tmp_path / "scheduler.json"
    with pytest.raises(ClusterError, match=r"did not appear within 0.2 s"):
        open_executor(scheduler_file=path, worker_timeout=0.2, emit=events.append)
    assert "waiting up to 0.2 s" in events[0].text

    def interrupt():
        raise StoppedError("interrupted")

    with pytest.raises(StoppedError):
        open_executor(scheduler_file=path, check=interrupt)


def test_threads_need_no_dask():
    script = (
        "import sys; from nestedsp.execution.cluster import open_executor; open_executor();"
        "assert 'dask' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def listening(pid):
    return {c.laddr for c in psutil.Process(pid).net_connections() if c.status == "LISTEN"}


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_local_cluster_is_on_loopback_mends_itself_and_goes_away(monkeypatch):
    monkeypatch.setattr(dask_executor, "_MOST_LOSSES", 1)
    batch, others = [Task(tasks.read, 0.1)] * 4, set(psutil.Process().children(recursive=True))
    fragile = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with fragile, closing(open_executor(workers=2)) as executor:
        pids = {pid for _, (pid, _) in executor.map(batch, lambda: None)}
        assert len(pids) == 2
        ports = [
            port
            for child in set(psutil.Process().children(True)) - others
            for port in listening(child.pid)
        ]
        assert {port.ip for port in ports} == {"127.0.0.1"}

        with pytest.raises(ClusterError, match="it may be crashing the workers"):
            list(executor.map([Task(tasks.crash, None)], lambda: None))
        wait_until(lambda: {pid for _, (pid, _) in executor.map(batch, lambda: None)} - pids)
        started = set(psutil.Process().children(recursive=True)) - others
    wait_until(lambda: not any(map(is_alive, started)))


def test_local_workers_need_no_main_guard_and_die_with_a_killed_run(tmp_path):
    (tmp_path / "script.py").write_text("""
import os, signal
from nestedsp.execution.cluster import open_executor
from nestedsp.execution.contract import Task
def where(cache, argument):
    return os.getpid()
print(next(open_executor(workers=1).map([Task(where, None)], lambda: None))[1], flush=True)
os.kill(os.getpid(), signal.SIGKILL)
""")
    # The worker shares the script's standard error, which stays open until both have ended.
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        capture_output=True,
        timeout=120,
        env={**os.environ, "TMPDIR": str(tmp_path)},
    )
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, b"")
    assert int(done.stdout) != os.getpid()
    assert not list(tmp_path.glob("nestedsp-*"))


@pytest.mark.skipif(shutil.which("openssl") is None, reason="needs openssl to make a certificate")
def test_dasks_own_tls_settings(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-days", "1"]
    subprocess.run(
        ["openssl", *request, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    comm = {"require-encryption": True, "tls.ca-file": certificate}
    for role in ("client", "scheduler", "worker"):
        comm |= {f"tls.{role}.key": key, f"tls.{role}.cert": certificate}
    settings = {f"distributed.comm.{name}": value for name, value in comm.items()}
    environment = {
        f"DASK_{name.upper().replace('.', '__').replace('-', '_')}": str(value)
        for name, value in settings.items()
    }
    with (
        dask.config.set(settings),
        Cluster(tmp_path, 1, "tls", environment) as cluster,
    ):
        for way in ({"scheduler": cluster.address}, {"workers": 1}):
            with closing(open_executor(**way)) as executor:
                assert "tls://127.0.0.1" in executor._monitor.place
                assert len(list(executor.map([Task(tasks.read, 0.0)] * 3, lambda: None))) == 3

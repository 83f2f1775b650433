"""A Dask cluster on this machine's loopback interface, for one run.

The workers are plain child processes in a session of their own, not `LocalCluster`'s. So a script
needs no `__main__` guard, and a Ctrl-C reaches the coordinator alone, which then ends them.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from nestedsp.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START_SECONDS = 120.0
_POLL_SECONDS = 0.02
_RESTART_SECONDS = 0.5

# What only serves a dashboard, or moves tasks that are pinned anyway, takes time from the LPs.
_LEAN = {
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


def start_cluster(workers: int, owned: ExitStack, check: Callable[[], None]) -> "Client":
    """A client of a new cluster whose workers have all joined. `owned` will end them all."""
    folder = owned.enter_context(tempfile.TemporaryDirectory(prefix="nestedsp-"))
    # Started first, the workers import Dask while this process does.
    processes = owned.enter_context(_Processes(workers))

    import dask.config
    from distributed import Client, LocalCluster, Security

    from nestedsp.execution.connect import SILENCE, close_client

    owned.enter_context(SILENCE)
    with dask.config.set({**_LEAN, "temporary-directory": folder}):
        try:
            security = Security()
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                protocol="tls://" if security.require_encryption else "tcp://",
                security=security,
                scheduler_port=0,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=False,
            )
            owned.callback(cluster.close)
            client = Client(cluster, set_as_default=False)
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"cannot start a local Dask cluster: {error}") from error
        owned.callback(close_client, client)
        owned.callback(processes.end)
        processes.tell(cluster.scheduler_address, dask.config.config)
    _await_workers(cluster.scheduler, processes, check)
    processes.keep_alive()
    return client


def _await_workers(scheduler: Any, processes: "_Processes", check: Callable[[], None]) -> None:
    from nestedsp.execution.link import BATCHING_SECONDS

    deadline = time.monotonic() + _START_SECONDS
    while len(scheduler.running) < len(processes.running):
        check()
        for process in processes.running:
            if process.poll() is not None:
                raise ClusterError(f"a local Dask worker ended with status {process.returncode}")
        if time.monotonic() > deadline:
            raise ClusterError(f"the local Dask workers did not start within {_START_SECONDS:g} s")
        time.sleep(_POLL_SECONDS)
    for stream in [*scheduler.stream_comms.values(), *scheduler.client_comms.values()]:
        stream.interval = BATCHING_SECONDS


class _Processes:
    """Workers that read their instructions from a pipe, and end when it closes."""

    def __init__(self, count: int) -> None:
        self.running: list[subprocess.Popen[bytes]] = []
        self._count = count
        self._instructions = b""
        self._ending = threading.Event()
        self._keeper = threading.Thread(target=self._replace_the_dead, daemon=True)

    def __enter__(self) -> "_Processes":
        try:
            while len(self.running) < self._count:
                self.running.append(_spawn())
        except OSError as error:
            self.end()
            raise ClusterError(f"cannot start {self._count} local workers: {error}") from error
        return self

    def __exit__(self, *exception: object) -> None:
        self.end()

    def tell(self, address: str, config: dict[str, Any]) -> None:
        self._instructions = json.dumps([address, config], default=str).encode() + b"\n"
        for process in self.running:
            self._instruct(process)

    def keep_alive(self) -> None:
        self._keeper.start()

    def end(self) -> None:
        self._ending.set()
        if self._keeper.is_alive():
            self._keeper.join()
        for process in self.running:
            process.kill()
        while self.running:
            _reap(self.running.pop())

    def _instruct(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(self._instructions)
            process.stdin.flush()

    def _replace_the_dead(self) -> None:
        while not self._ending.wait(_RESTART_SECONDS):
            for place, process in enumerate(self.running):
                if process.poll() is not None:
                    _reap(process)
                    self.running[place] = _spawn()
                    self._instruct(self.running[place])


def _spawn() -> "subprocess.Popen[bytes]":
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "nestedsp.execution.local_worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={**_ONE_THREAD, **os.environ, "PYTHONPATH": path},
        start_new_session=True,
    )


def _reap(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.close()
    process.wait()

"""Real `dask scheduler` and `dask worker` processes on loopback."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client

ROOT = Path(__file__).parents[2]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)


class Cluster:
    """A context manager with `address`, `file`, a `client`, and `workers` by process id."""

    def __init__(self, folder, workers=0, protocol="tcp", environment=None, options=(), busy=False):
        self.folder, self.file = Path(folder), Path(folder) / "scheduler.json"
        self.workers = {}
        self._count, self._protocol = workers, protocol
        self._processes, self._options = [], options
        self._busy = busy
        self._environment = {"DASK_TEMPORARY_DIRECTORY": str(folder), **(environment or {})}

    def __enter__(self):
        try:
            self.scheduler = self._start(
                "scheduler", "--port", "0", "--protocol", self._protocol, *self._options
            )
            for _ in range(self._count):
                self.add_worker(wait=False)
            wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
            self.address = json.loads(self.file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False, timeout=60)
            # A task that can never run keeps a scheduler from timing out while workers start.
            self.keep_busy = self._busy and self.client.submit(int, resources={"NONE": 1})
            self.await_workers()
        except BaseException:
            self._end()
            raise
        return self

    def __exit__(self, *exception):
        try:
            self.client.close()
        finally:
            self._end()

    def add_worker(self, threads=1, wait=True, more=(), **environment):
        options = ["--no-nanny", "--nthreads", str(threads), "--protocol", self._protocol]
        process = self._start("worker", *options, *more, **environment)
        self.workers[process.pid] = process
        if wait:
            self.await_workers()
        return process.pid

    def await_workers(self):
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))

    def kill_worker(self, pid):
        """By SIGKILL."""
        process = self.workers.pop(pid)
        process.kill()
        process.wait()

    def task_count(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    def _start(self, role, *options, **environment):
        command = [sys.executable, "-m", "dask", role, *_LOOPBACK, "--scheduler-file", self.file]
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        with open(self.folder / f"{role}-{len(self._processes)}.log", "wb") as log:
            process = subprocess.Popen(
                [*command, *options],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env={**os.environ, "PYTHONPATH": path, **self._environment, **environment},
            )
        self._processes.append(process)
        return process

    def _end(self):
        for process in self._processes:
            process.kill()
            process.wait()

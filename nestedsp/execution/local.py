"""Dask's `LocalCluster` on loopback, for one run.

It lives in a child process with a session of its own. So the user's script needs no `__main__`
guard, a Ctrl-C reaches the coordinator alone, and the scheduler does not share its lock on Python.
"""

import json
import logging
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import dask.config

from nestedsp.errors import ClusterError

_LOOPBACK = "127.0.0.1"


def start_cluster(workers: int, owned: ExitStack, check: Callable[[], None]) -> str:
    """The address of a new cluster whose workers have all joined. `owned` will end it."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "PYTHONWARNINGS": "ignore:resource_tracker",
        "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(dask.config.config),
    }
    command = [sys.executable, "-P", "-m", __name__, str(workers)]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    child = subprocess.Popen(command, env=environment, start_new_session=True, **pipes)
    owned.enter_context(child)
    assert child.stdout is not None
    while not select.select([child.stdout], [], [], 0.1)[0]:
        check()
    found = json.loads(child.stdout.readline() or '{"error": "its process ended"}')
    if "error" in found:
        raise ClusterError(f"cannot start a local Dask cluster: {found['error']}")
    return str(found["address"])


def _serve(workers: int) -> None:
    from distributed import LocalCluster, Security

    folder, parent = tempfile.mkdtemp(prefix="nestedsp-"), open(os.dup(1), "w")  # noqa: SIM115
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, args=(folder,)).start()
    # No dashboard is served, so a profile would only take time from the LPs.
    dask.config.set({"temporary-directory": folder, "distributed.worker.profile.enabled": False})
    try:
        security, nowhere = Security(), f"{_LOOPBACK}:0"
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host=_LOOPBACK,
            protocol="tls://" if security.require_encryption else "tcp://",
            security=security,
            dashboard_address=nowhere,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        found = {"address": cluster.scheduler_address}
    except Exception as error:
        found = {"error": str(error)}
    print(json.dumps(found), file=parent, flush=True)
    threading.Event().wait()


def _end_with_parent(folder: str) -> None:
    """The pipe closes when the run ends, even if it is killed."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os.killpg(0, signal.SIGTERM)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))

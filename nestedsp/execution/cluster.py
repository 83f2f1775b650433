"""Chooses the executor that the user asked for. Dask is imported only if it is needed."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from nestedsp.errors import InputError
from nestedsp.events import Event
from nestedsp.execution.contract import Executor
from nestedsp.execution.threads import ThreadExecutor

WORKER_TIMEOUT = 300.0
"""Seconds to wait while there is no worker, or no scheduler file."""


def open_executor(
    *,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | os.PathLike[str] | None = None,
    client: Any = None,
    worker_timeout: float | None = None,
    emit: Callable[[Event], None] = lambda event: None,
    check: Callable[[], None] = lambda: None,
) -> Executor:
    """Threads, unless one of the ways to a Dask cluster is given. The caller closes it.

    `check` is called while waiting for a cluster, and raises to give up.
    """
    _validate(
        threads=threads,
        workers=workers,
        scheduler=scheduler,
        scheduler_file=scheduler_file,
        client=client,
    )
    timeout = WORKER_TIMEOUT if worker_timeout is None else worker_timeout
    if not timeout >= 0:
        raise InputError(f"the time to wait for workers must be zero or more, not {timeout}")
    if workers is None and scheduler is None and scheduler_file is None and client is None:
        return ThreadExecutor(threads)

    with ExitStack() as owned:
        if workers is not None:
            from nestedsp.execution.local import start_cluster

            scheduler = start_cluster(workers, owned, check)
        from nestedsp.execution import connect
        from nestedsp.execution.dask_executor import DaskExecutor

        if scheduler_file is not None:
            scheduler = connect.read_address(scheduler_file, timeout, emit, check)
        if scheduler is not None:
            client = connect.join(scheduler, owned, check)
        executor = DaskExecutor(connect.usable(client), timeout, emit)
        executor.owned = owned.pop_all()
        return executor


def _validate(**ways: Any) -> None:
    given = [name for name, value in ways.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"choose one place to run, not {' and '.join(given)}")
    for name in ("threads", "workers"):
        count = ways[name]
        if count is not None and not (hasattr(count, "__index__") and count >= 1):
            raise InputError(f"{name} must be a whole number from 1, not {count!r}")

"""Tasks, data and a backend that Dask workers import in the tests."""

import os
import signal
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import nestedsp
from nestedsp.errors import SolverError
from nestedsp.lp.highs import HighsSolver


class Log:
    """`Growing` data."""

    def __init__(self, items=()):
        self.items = list(items)

    def __len__(self):
        return len(self.items)

    def since(self, length):
        return self.items[length:]

    def extend(self, news):
        self.items.extend(news)


def read(cache, seconds, *shared):
    """The process id, and the length of each piece of shared data."""
    time.sleep(seconds)
    return os.getpid(), [len(piece.value) for piece in shared]


def count_visits(cache, name, shared):
    visits = (cache.take((shared.key, name)) or 0) + 1
    cache.put((shared.key, name), visits, 1)
    return visits


def fail(cache, known):
    raise SolverError("node 7 failed") if known else ZeroDivisionError("planted")


def await_file(cache, path):
    deadline = time.monotonic() + 60
    while not Path(path).exists():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)
    return os.getpid()


def touch(cache, path):
    Path(path).touch()
    return os.getpid()


def crash(cache, argument):
    os.kill(os.getpid(), signal.SIGKILL)


def store_of(dask_worker):
    keepers = [plugin for name, plugin in dask_worker.plugins.items() if "nestedsp" in name]
    return keepers[0].store if keepers else None


def bytes_held(dask_worker):
    return store.size() if (store := store_of(dask_worker)) else 0


def wipe(dask_worker):
    store_of(dask_worker)._data.clear()


def fill_cache(cache, megabytes, shared):
    for number in range(megabytes):
        cache.put((shared.key, number), None, 2**20)
    return cache.size


def solve_from_a_task(path):
    from distributed import get_client

    return nestedsp.solve(path, client=get_client(), aggregate="none").objective


@dataclass(frozen=True)
class DeadlyBackend:
    """HiGHS, but the first worker to reach its `after`-th solve is killed, and leaves its id."""

    grave: Path
    after: int
    coordinator: int = field(default_factory=os.getpid)

    def create(self):
        return _DeadlySolver(self)


_solves = Counter()


class _DeadlySolver(HighsSolver):
    def __init__(self, backend):
        super().__init__()
        self._backend = backend

    def solve(self, settings):
        backend = self._backend
        _solves[backend.grave] += 1
        if os.getpid() != backend.coordinator and _solves[backend.grave] == backend.after:
            with suppress(FileExistsError):
                backend.grave.symlink_to(str(os.getpid()))
                crash(None, None)
        return super().solve(settings)

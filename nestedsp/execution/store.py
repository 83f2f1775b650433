"""What a Dask worker keeps between tasks, and how it runs one."""

import pickle
import threading
import traceback
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import cloudpickle

from nestedsp.errors import ClusterError, NestedspError
from nestedsp.execution.contract import CACHE_BYTES, Cache, Shared, Task

_MEMORY_SHARE = 0.25
"""Of the worker's limit, for the cache. Dask starts spilling at 0.6."""


@dataclass(frozen=True)
class Order:
    """What travels with a task. Shared data go by a number, which is new after each release."""

    run: str
    key: Any
    """Dask's."""
    needs: list[tuple[int, int]]
    """The number of each piece of shared data, and its length: 0 unless it is `Growing`."""
    live: list[int]
    """All the data that the run has not released."""


@dataclass(frozen=True)
class Missing:
    """The task did not run. The worker has these lengths of the data it lacks; None for nothing."""

    held: dict[int, int | None]


class Store:
    """The shared data and cached objects of all runs on one worker.

    A run's go when the worker forgets the last of its tasks, so even a killed run leaves nothing.
    """

    def __init__(self, memory_limit: int | None) -> None:
        self._cache = Cache(min(CACHE_BYTES, int(_MEMORY_SHARE * (memory_limit or 2**62))))
        self._data: dict[str, dict[int, tuple[Shared[Any], int, int]]] = defaultdict(dict)
        """By run and number: the data, their length and their bytes."""
        self._tasks: dict[Any, str] = {}
        self._lock = threading.Lock()

    def size(self) -> int:
        held = [size for run in list(self._data.values()) for *_, size in list(run.values())]
        return self._cache.size + sum(held)

    def answer(self, worker: str, order: bytes, call: bytes, *parcels: bytes) -> bytes:
        """The worker's address with the task's result, `Missing` or error, pickled."""
        try:
            return cloudpickle.dumps((worker, self._run(pickle.loads(order), call, parcels)))
        except Exception as error:
            lines = traceback.format_exception(error)
            cause = f"a task failed on the Dask worker {worker}: {lines[-1].strip()}"
            told = error if isinstance(error, NestedspError) else ClusterError(cause)
            told.add_note(f"On the Dask worker {worker}:\n{''.join(lines)}")
            return cloudpickle.dumps((worker, told))

    def _run(self, order: Order, call: bytes, parcels: tuple[bytes, ...]) -> Any:
        self._tasks[order.key] = order.run
        with self._lock:
            data = self._data[order.run]
            for number in data.keys() - set(order.live):
                self._cache.forget(data.pop(number)[0].key)
            for number, key, since, length, content in map(pickle.loads, parcels):
                shared, held, size = data.get(number, (None, -1, 0))
                if held < length and since is None:
                    data[number] = Shared(pickle.loads(content), key), length, len(content)
                elif shared and held < length and since <= held:
                    shared.value.extend(pickle.loads(content)[held - since :])
                    data[number] = shared, length, size + len(content)
            lengths = {number: held for number, (_, held, _) in data.items()}
            if lacking := [n for n, length in order.needs if lengths.get(n, -1) < length]:
                return Missing({number: lengths.get(number) for number in lacking})
            needed = [data[number][0] for number, _ in order.needs]
        function, argument = pickle.loads(call)
        return Task(function, argument, tuple(needed)).run(self._cache)

    def forget(self, key: Any) -> None:
        """Hears that Dask has forgotten a task."""
        run = self._tasks.pop(key, None)
        if run is not None and run not in list(self._tasks.values()):
            for shared, *_ in list(self._data.pop(run, {}).values()):
                self._cache.forget(shared.key)

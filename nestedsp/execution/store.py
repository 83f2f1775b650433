"""What one run keeps on one Dask worker, and the messages that it trades with the coordinator.

The store is the result of a Dask task, on which the run's other tasks there depend. So Dask frees
it when the run ends, even if the run is killed, and two runs never meet.
"""

import pickle
import threading
import traceback
import weakref
from dataclasses import dataclass
from typing import Any

import cloudpickle

from nestedsp.errors import NestedspError
from nestedsp.execution.contract import Cache, Shared
from nestedsp.version import __version__


@dataclass(frozen=True)
class Part:
    """One piece of shared data that a task needs."""

    key: str
    length: int | None
    """None unless it is `Growing`."""
    data: bytes | None = None
    """What the worker lacks, if anything."""
    since: int | None = None
    """Where `data` continues from; None if it is the whole value."""


@dataclass(frozen=True)
class Order:
    """A task. Its pieces stay pickled until the store can report a failure to load them."""

    call: bytes
    parts: list[Part]
    forget: list[str]
    patience: float
    """How long to wait for data that another order brings."""


@dataclass(frozen=True)
class Failure:
    """A task raised an exception."""

    summary: str
    traceback: str
    error: NestedspError | None
    """The exception, if it is meant for the user."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(
            "".join(traceback.format_exception_only(error)).strip(),
            "".join(traceback.format_exception(error)),
            error if isinstance(error, NestedspError) else None,
        )


class Missing:
    """The store lacks some shared data, so the task did not run."""


class Store:
    """Shared data and cached objects. Calling it runs a pickled `Order`."""

    def __init__(self, key: str) -> None:
        self.key = key
        self._cache = Cache()
        self._shared: dict[str, tuple[Shared[Any], int | None]] = {}
        self._changed = threading.Condition()

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask may spill or move any result. All of this one can be sent or made again.
        return find_store, (self.key, __version__)

    def __call__(self, order: bytes) -> bytes:
        try:
            return cloudpickle.dumps(self._run(pickle.loads(order)))
        except BaseException as error:
            return cloudpickle.dumps(Failure.of(error))

    def _run(self, order: Order) -> Any:
        with self._changed:
            for key in order.forget:
                self._forget(key)
            for part in order.parts:
                self._receive(part)
            self._changed.notify_all()
            if not self._changed.wait_for(
                lambda: all(map(self._holds, order.parts)), order.patience
            ):
                return Missing()
            shared = [self._shared[part.key][0] for part in order.parts]
        function, argument = pickle.loads(order.call)
        return function(self._cache, argument, *shared)

    def _holds(self, part: Part) -> bool:
        return part.key in self._shared and self._shared[part.key][1] == part.length

    def _receive(self, part: Part) -> None:
        if part.data is None or self._holds(part):
            return
        if part.since is None:
            self._forget(part.key)
            self._shared[part.key] = (Shared(pickle.loads(part.data), part.key), part.length)
        elif self._holds(Part(part.key, part.since)):
            shared, _ = self._shared.pop(part.key)
            shared.value.extend(pickle.loads(part.data))
            self._shared[part.key] = (shared, part.length)

    def _forget(self, key: str) -> None:
        self._shared.pop(key, None)
        self._cache.forget(key)


_STORES: weakref.WeakValueDictionary[str, Store] = weakref.WeakValueDictionary()


def find_store(key: str, version: str) -> Store:
    """The store that this process has under `key`, or an empty one."""
    if version != __version__:
        raise ImportError(f"it has nestedsp {__version__}, and this run has {version}")
    return _STORES.setdefault(key, Store(key))

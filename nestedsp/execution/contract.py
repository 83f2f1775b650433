"""The contract between algorithms and whatever runs their tasks."""

import threading
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable

from nestedsp.execution.blas import one_blas_thread

R = TypeVar("R")
T = TypeVar("T")

CACHE_BYTES = 384 * 2**20


@runtime_checkable
class Growing(Protocol):
    """Shared data that is only ever appended to, so that a worker needs only what is new."""

    def __len__(self) -> int: ...

    def since(self, length: int) -> Any:
        """What was appended after the first `length` items. It can be sliced."""

    def extend(self, news: Any) -> None:
        """Append what `since` gave."""


@dataclass(frozen=True, eq=False)
class Shared(Generic[T]):
    """Data that reaches each worker once. It is constant, or `Growing` between calls of `map`."""

    value: T
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


class Cache:
    """A worker's live objects. Any of them may vanish.

    Algorithms go round their objects in cycles, so the one used last is needed last and goes first.
    Before it go those that other shared data left behind.

    `take` removes an object, so no two threads ever hold the same one. Keys are tuples that start
    with the key of the `Shared` data that the object was made from.
    """

    def __init__(self, capacity: int = CACHE_BYTES) -> None:
        self._items: dict[tuple[Hashable, ...], tuple[Any, int]] = {}
        self._capacity, self.size = capacity, 0
        self._lock = threading.Lock()

    def take(self, key: tuple[Hashable, ...]) -> Any:
        """The object under `key`, or None."""
        with self._lock:
            return self._remove(key) if key in self._items else None

    def put(self, key: tuple[Hashable, ...], item: Any, size: int) -> list[Any]:
        """Keep `item`, of about `size` bytes. Returns what made room for it, for reuse."""
        with self._lock:
            dropped = [self._remove(key)] if key in self._items else []
            while self.size + size > self._capacity and self._items:
                oldest, newest = next(iter(self._items)), next(reversed(self._items))
                dropped.append(self._remove(newest if oldest[0] == key[0] else oldest))
            self._items[key] = (item, size)
            self.size += size
            return dropped

    def forget(self, shared_key: str) -> None:
        """Drop everything that was made from one piece of shared data."""
        with self._lock:
            for key in [key for key in self._items if key[0] == shared_key]:
                self._remove(key)

    def _remove(self, key: tuple[Hashable, ...]) -> Any:
        item, size = self._items.pop(key)
        self.size -= size
        return item


@dataclass(frozen=True)
class Task(Generic[R]):
    """A batch of work: `function(cache, argument, *shared)`, with the `Shared` wrappers.

    The function is defined at module level, and any worker may run it, more than once.
    """

    function: Callable[..., R]
    argument: Any
    shared: tuple[Shared[Any], ...] = ()
    affinity: Hashable = None
    """Tasks of equal affinity use the same cached objects, so prefer the same worker."""

    @property
    def name(self) -> str:
        """What a dashboard calls it, such as benders-solve-subtrees."""
        package = self.function.__module__.removeprefix("nestedsp.").partition(".")[0]
        return f"{package}-{self.function.__name__}".replace("_", "-")

    def run(self, cache: Cache) -> R:
        with one_blas_thread():
            return self.function(cache, self.argument, *self.shared)


class Executor(Protocol):
    """Runs tasks. One `map` is active at a time."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once; at least 1."""

    @property
    def remote(self) -> bool:
        """Whether a task costs a network round trip, so that fewer, larger ones are better."""

    def map(self, tasks: Sequence[Task[R]], check: Callable[[], None]) -> Iterator[tuple[int, R]]:
        """Each task's position and result, in any order; tasks start in the order given.

        `check` is called several times a second, and raises to abandon the work.
        """

    def release(self, *shared: Shared[Any]) -> None:
        """Let workers drop this data and what they made from it. It may be used again later."""

    def close(self) -> None:
        """Leave nothing behind."""

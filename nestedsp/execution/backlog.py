"""The tasks of one `map` that are still to do, and who should get which."""

import time
from collections import Counter, deque
from collections.abc import Callable, Collection

from nestedsp.execution.crew import Flight, Worker

STRAGGLER_SECONDS = 5.0
_STRAGGLER_FACTOR = 4


class Backlog:
    """A queue for each worker of the tasks whose cache it holds, and one of all the others."""

    def __init__(self, count: int, home: Callable[[int], str | None]) -> None:
        self.unfinished = set(range(count))
        self.waiting = count
        self.setbacks: Counter[int] = Counter()
        self._queues: dict[str | None, deque[int]] = {}
        self._slowest: float | None = None
        self._doubled: set[int] = set()
        for index in range(count):
            self._queues.setdefault(home(index), deque()).append(index)

    def take(self, worker: Worker) -> int | None:
        """The first task that this worker holds the cache of, or else that nobody does."""
        for name in (worker.address, None):
            if name in self._queues:
                return self._pop(name, deque.popleft)
        return None

    def steal(self) -> int | None:
        """The task that would otherwise wait longest."""
        if not self._queues:
            return None
        return self._pop(max(self._queues, key=lambda name: len(self._queues[name])), deque.pop)

    def _pop(self, name: str | None, pop: Callable[[deque[int]], int]) -> int:
        index = pop(self._queues[name])
        if not self._queues[name]:
            del self._queues[name]
        self.waiting -= 1
        return index

    def wants(self, flight: Flight) -> bool:
        """False for an order of an earlier `map`, or one that a second worker has answered."""
        return flight.owner is self and flight.index in self.unfinished

    def put_back(self, index: int) -> None:
        self.setbacks[index] += 1
        self._queues.setdefault(None, deque()).appendleft(index)
        self.waiting += 1

    def finish(self, index: int, seconds: float) -> None:
        self.unfinished.remove(index)
        self._slowest = max(self._slowest or 0.0, seconds)

    def straggler(self, workers: Collection[Worker]) -> int | None:
        """A task that is so late that a second worker should try it. Each is named once."""
        patience = max(STRAGGLER_SECONDS, _STRAGGLER_FACTOR * (self._slowest or STRAGGLER_SECONDS))
        overdue = time.monotonic() - patience
        for worker in workers:
            for flight in worker.flights.values():
                if (
                    flight.sent < overdue
                    and self.wants(flight)
                    and flight.index not in self._doubled
                ):
                    self._doubled.add(flight.index)
                    return flight.index
        return None

"""The coordinator's picture of each Dask worker: what it holds, and what it has been sent."""

import pickle
import time
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from nestedsp.errors import ClusterError
from nestedsp.execution.contract import Growing, Shared, Task
from nestedsp.execution.store import Order, Part

_PATIENCE_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class Flight:
    """An order that has not been answered. It fills its slot even after its `map` has ended."""

    owner: object
    index: int
    brings_data: bool
    sent: float = field(default_factory=time.monotonic)


@dataclass(eq=False)
class Worker:
    address: str
    threads: int
    store: str
    lengths: dict[str, int | None] = field(default_factory=dict)
    """The shared data that it has been sent, as in `Part`."""
    forget: list[str] = field(default_factory=list)
    """Released data, of which its next order will tell it."""
    flights: dict[str, Flight] = field(default_factory=dict)

    @property
    def idle(self) -> int:
        """Free threads; negative when an order waits there for one."""
        return self.threads - len(self.flights)


class Packer:
    """Makes the orders of one `map`, during which shared data stand still."""

    def __init__(self) -> None:
        self._lengths: dict[str, int | None] = {}
        self._pickled: dict[tuple[str, int | None], bytes] = {}

    def pack(self, task: Task[Any], worker: Worker) -> tuple[bytes, bool]:
        """The pickled order, and whether it brings shared data, which now count as sent."""
        call = _dumps((task.function, task.argument))
        parts = [self._part(shared, worker) for shared in task.shared]
        worker.lengths.update((part.key, part.length) for part in parts)
        # On one thread the order that brings the data runs first; on several, at the same time.
        racing = worker.threads > 1 and any(f.brings_data for f in worker.flights.values())
        order = Order(call, parts, worker.forget, _PATIENCE_SECONDS if racing else 0.0)
        worker.forget = []
        return pickle.dumps(order), any(part.data is not None for part in parts)

    def _part(self, shared: Shared[Any], worker: Worker) -> Part:
        key, value = shared.key, shared.value
        if key not in self._lengths:
            self._lengths[key] = len(value) if isinstance(value, Growing) else None
        length, since = self._lengths[key], worker.lengths.get(key)
        if key in worker.lengths and since == length:
            return Part(key, length)
        if (key, since) not in self._pickled:
            self._pickled[key, since] = _dumps(value if since is None else value.since(since))
        return Part(key, length, self._pickled[key, since], since)


def _dumps(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
        raise ClusterError(
            f"cannot send the work to Dask workers: {error}. Models and strategies that run on "
            "a cluster must be picklable."
        ) from error

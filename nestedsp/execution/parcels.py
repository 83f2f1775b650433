"""Sends shared data to a Dask cluster: each once, and then only what has been added."""

import itertools
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from nestedsp.errors import ClusterError
from nestedsp.execution.contract import Growing, Shared


class Parcels:
    """A *parcel* is some data as a Dask future, which workers fetch from each other."""

    def __init__(self) -> None:
        self.bytes_sent = 0
        self.numbers: dict[str, int] = {}
        """Of the data that are not released, by key."""
        self._counter = itertools.count()
        self._sent: dict[int, int] = {}
        """Each one's length as of the last round that used it."""
        self._round: dict[tuple[int, int | None], tuple[int, Any]] = {}

    def need(self, shared: Shared[Any]) -> tuple[int, int]:
        """The data's number and length."""
        if shared.key not in self.numbers:
            self.numbers[shared.key] = next(self._counter)
        length = len(shared.value) if isinstance(shared.value, Growing) else 0
        return self.numbers[shared.key], length

    def gather(
        self, data: tuple[Shared[Any], ...], held: dict[int, int | None], post: Callable[..., Any]
    ) -> list[Any]:
        """A task's parcels: what is new in this round, or what a worker has said that it lacks."""
        futures = []
        for shared in data:
            number, length = self.need(shared)
            since = held.get(number, self._sent.get(number))
            if since != length and (number, since) not in self._round:
                content = dumps(shared.value if since is None else shared.value.since(since))
                self.bytes_sent += len(content)
                parcel = pickle.dumps((number, shared.key, since, length, content))
                self._round[number, since] = length, post(parcel)
            futures += [self._round[number, since][1]] if since != length else []
        return futures

    def end_round(self) -> None:
        """Lets Dask drop the parcels. A worker that has missed one will say so."""
        self._sent |= {number: length for (number, _), (length, _) in self._round.items()}
        self._round = {}


@dataclass(frozen=True)
class Uncopied:
    """Bytes that Dask sends beside its pickles, where it would copy them into one at each hop."""

    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.PickleBuffer, (pickle.PickleBuffer(self.content),)


def dumps(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError) as error:
        raise ClusterError(
            f"cannot send the work to Dask workers: {error}. Models and strategies that run on "
            "a cluster must be picklable."
        ) from error

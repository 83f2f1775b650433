"""Runs tasks on a dask.distributed cluster, handing them out as workers come free."""

import pickle
import time
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client

from nestedsp.errors import ClusterError
from nestedsp.events import Event, Message
from nestedsp.execution.backlog import Backlog
from nestedsp.execution.contract import Shared, Task
from nestedsp.execution.crew import Flight, Packer, Worker
from nestedsp.execution.link import Link, Reply
from nestedsp.execution.store import Failure, Missing

R = TypeVar("R")

_POLL_SECONDS = 0.1
_MAX_SETBACKS = 12
"""A task that is lost this often is probably what kills the workers."""
_MAX_HOMES = 100_000


@dataclass(frozen=True)
class _Job:
    """One call of `map`."""

    tasks: Sequence[Task[Any]]
    backlog: Backlog
    packer: Packer


class DaskExecutor:
    """Pins each task to a worker of its own choice, for only it knows who holds which data."""

    remote = True

    def __init__(
        self, client: Client, worker_timeout: float, emit: Callable[[Event], None]
    ) -> None:
        self.owned = ExitStack()
        """What was started for this executor, and ends with it."""
        self.bytes_sent = 0
        self._timeout = worker_timeout
        self._emit = emit
        self._link = Link(client)
        self._crew: dict[str, Worker] = {}
        self._by_key: dict[str, Worker] = {}
        """The worker of each store and of each order under way."""
        self._homes: dict[Hashable, str] = {}
        self._roster: dict[str, int] | None = None
        self._update_crew(None)

    @property
    def workers(self) -> int:
        return max(sum(self._link.roster.values()), 1)

    def map(self, tasks: Sequence[Task[R]], check: Callable[[], None]) -> Iterator[tuple[int, R]]:
        self._update_crew(None)
        backlog = Backlog(len(tasks), lambda index: self._home(tasks[index]))
        job = _Job(tasks, backlog, Packer())
        self._hand_out(job, self._crew.values())
        while backlog.unfinished:
            check()
            if not self._link.roster and not self._crew:
                self._await_workers(check)
            reply = self._link.reply(_POLL_SECONDS)
            if reply is not None and reply.key in self._by_key:
                yield from self._land(job, reply)
            if self._update_crew(job):
                self._hand_out(job, self._crew.values())
                self._double_stragglers(job)

    def _home(self, task: Task[Any]) -> str | None:
        address = self._homes.get(task.affinity)
        return address if address in self._crew else None

    def _update_crew(self, job: _Job | None) -> bool:
        """Follow the scheduler's list of workers. True if it has been read anew."""
        roster = self._link.roster
        if roster is self._roster:
            return False
        self._roster = roster
        for worker in [w for w in self._crew.values() if w.address not in roster]:
            self._dismiss(worker, job)
        for address, threads in roster.items():
            if address not in self._crew:
                worker = Worker(address, threads, self._link.open_store(address))
                self._crew[address] = self._by_key[worker.store] = worker
        return True

    def _dismiss(self, worker: Worker, job: _Job | None) -> None:
        self._emit(Message(f"lost the Dask worker {worker.address}; its work goes to others", True))
        del self._crew[worker.address], self._by_key[worker.store]
        for key in list(worker.flights):
            self._retry(job, self._recall(key))
        self._link.drop(worker.store)

    def _recall(self, key: str) -> Flight:
        self._link.drop(key)
        return self._by_key.pop(key).flights.pop(key)

    def _retry(self, job: _Job | None, flight: Flight) -> None:
        if job is None or not job.backlog.wants(flight):
            return
        job.backlog.put_back(flight.index)
        if job.backlog.setbacks[flight.index] >= _MAX_SETBACKS:
            raise ClusterError(
                f"the same task was lost with its Dask worker {_MAX_SETBACKS} times; it may be "
                "crashing the workers or exhausting their memory: see their logs"
            )

    def _await_workers(self, check: Callable[[], None]) -> None:
        place = f"the Dask scheduler at {self._link.address}"
        self._emit(Message(f"{place} has no workers; waiting up to {self._timeout:g} s", True))
        deadline = time.monotonic() + self._timeout
        demand = self._link.ask_for_workers()
        try:
            while not self._link.roster:
                check()
                self._link.reply(_POLL_SECONDS)
                if time.monotonic() >= deadline:
                    raise ClusterError(
                        f"{place} has had no workers for {self._timeout:g} s: start some, or wait "
                        "longer with --worker-timeout"
                    )
        finally:
            self._link.drop(demand)

    def _hand_out(self, job: _Job, workers: Collection[Worker]) -> None:
        backlog = job.backlog
        for worker in workers:
            while worker.idle > 0 and (index := backlog.take(worker)) is not None:
                self._send(job, index, worker)
        for worker in workers:
            while worker.idle > 0 and (index := backlog.steal()) is not None:
                self._send(job, index, worker)
        # One order in reserve hides the round trip. The last few wait for whoever is free first.
        if backlog.waiting >= len(self._crew):
            for worker in workers:
                ready = worker.idle == 0 and all(
                    f.owner is backlog for f in worker.flights.values()
                )
                if ready and (index := backlog.take(worker)) is not None:
                    self._send(job, index, worker)

    def _double_stragglers(self, job: _Job) -> None:
        workers = self._crew.values()
        for worker in workers:
            if not worker.flights:
                if (index := job.backlog.straggler(workers)) is None:
                    return
                self._send(job, index, worker)

    def _send(self, job: _Job, index: int, worker: Worker) -> None:
        task = job.tasks[index]
        order, brings_data = job.packer.pack(task, worker)
        key = self._link.send(worker.address, worker.store, order, brings_data)
        worker.flights[key] = Flight(job.backlog, index, brings_data)
        self._by_key[key] = worker
        self.bytes_sent += len(order)
        if task.affinity is not None:
            if len(self._homes) >= _MAX_HOMES:
                self._homes.clear()
            self._homes[task.affinity] = worker.address

    def _land(self, job: _Job, reply: Reply) -> Iterator[tuple[int, Any]]:
        worker = self._by_key[reply.key]
        if reply.answer is None:
            # If the worker itself lives, the next roster brings it back with a new store.
            self._dismiss(worker, job)
            self._hand_out(job, self._crew.values())
            return
        flight = self._recall(reply.key)
        if not job.backlog.wants(flight):
            self._hand_out(job, [worker])
        elif isinstance(result := self._read(reply.answer, worker), Missing):
            for shared in job.tasks[flight.index].shared:
                worker.lengths.pop(shared.key, None)
            self._retry(job, flight)
            self._hand_out(job, [worker])
        else:
            job.backlog.finish(flight.index, time.monotonic() - flight.sent)
            self._hand_out(job, [worker])
            yield flight.index, result

    def _read(self, answer: bytes | BaseException, worker: Worker) -> Any:
        if isinstance(answer, BaseException):
            cause = f"{type(answer).__name__}: {answer}"
            raise ClusterError(
                f"nestedsp cannot run on the Dask worker {worker.address} ({cause}). Install the "
                "same version of nestedsp on every worker."
            ) from answer
        result = pickle.loads(answer)
        if not isinstance(result, Failure):
            return result
        error = result.error or ClusterError(
            f"a task failed on the Dask worker {worker.address}: {result.summary}"
        )
        error.add_note(f"On the Dask worker {worker.address}:\n{result.traceback}")
        raise error

    def release(self, *shared: Shared[Any]) -> None:
        for worker in self._crew.values():
            for key in [item.key for item in shared if item.key in worker.lengths]:
                del worker.lengths[key]
                worker.forget.append(key)

    def close(self) -> None:
        with self.owned:
            self._link.close()
        self._crew.clear()
        self._by_key.clear()

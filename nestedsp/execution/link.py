"""The executor's ways to a Dask cluster. Nothing here blocks, so nothing can hang a run.

An order goes by a direct `Line` where the worker can be reached, and else as a Dask task.
Only functions of the standard library and bytes pass through the scheduler, which therefore needs
neither nestedsp nor its plugins.
"""

import asyncio
import concurrent.futures
import operator
import pickle
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Future, KilledWorker
from distributed.client import ClosedClientError

from nestedsp.errors import ClusterError
from nestedsp.execution.line import Line, listen
from nestedsp.execution.store import Store

_ROSTER_SECONDS = 0.2
_STORE_SECONDS = 0.02
_ACTIVITY_SECONDS = 1.0
_CLEANUP_SECONDS = 2.0
BATCHING_SECONDS = 0.0005
"""Dask holds messages back for up to 10 ms to send them together: most of a round trip."""


@dataclass(frozen=True)
class Reply:
    """What became of an order: its pickled answer, an error from Dask, or None if it was lost.

    A broken line gives None under its store's key.
    """

    key: str
    answer: bytes | BaseException | None


@dataclass(frozen=True)
class _Listening:
    """Unpickles as a store that accepts a line."""

    store: Store

    def __reduce__(self) -> tuple[Any, ...]:
        return listen, (self.store,)


class Link:
    """Submits orders, and gathers the replies on the client's event loop."""

    def __init__(self, client: Any) -> None:
        """`client` is a running `distributed.Client`."""
        self._client = client
        self.address: str = self._client.scheduler.address
        self._replies: queue.SimpleQueue[Reply | None] = queue.SimpleQueue()
        self._futures: dict[str, Future[Any]] = {}
        self._waits: dict[str, concurrent.futures.Future[None]] = {}
        self._lines: dict[str, Line] = {}
        self._data_under_way: dict[str, str] = {}
        """The store of each order that takes data by the scheduler, and must not be overtaken."""
        self._recent: deque[str] = deque(maxlen=64)
        self._submitted = 0.0
        self._fault: str | None = None
        self._batching = self._client.scheduler_comm.interval
        self._client.scheduler_comm.interval = BATCHING_SECONDS
        self.roster: dict[str, int] = {}
        """The threads of each worker, by address. Each reading makes a new dict."""
        unread = self.roster
        self._watch = self._start(self._watch_roster())
        while self.roster is unread:
            self.reply(_ROSTER_SECONDS)

    def open_store(self, worker: str) -> str:
        """Make an empty store on this worker, and return its key."""
        key = _new_key("store")
        self._submit(key, pickle.loads, pickle.dumps(_Listening(Store(key))), workers=[worker])
        if self._client.direct_to_workers is not False:
            self._waits[key] = self._start(self._run_line(worker, self._futures[key]))
        return key

    def ask_for_workers(self) -> str:
        """Submit a task that does nothing, for an adaptive cluster grows only on demand."""
        key = _new_key("demand")
        self._submit(key, int)
        return key

    def send(self, worker: str, store: str, order: bytes, brings_data: bool) -> str:
        """Start an order, and return the key that its `Reply` will have."""
        key, line = _new_key("task"), self._lines.get(store)
        # Now and then one goes by the scheduler, which would else take the cluster for idle.
        due = time.monotonic() > self._submitted + _ACTIVITY_SECONDS and not brings_data
        if line is not None and not due and store not in self._data_under_way.values():
            line.send(key, order)
            return key
        call = (operator.call, self._futures[store], order)
        self._submit(key, *call, workers=[worker], priority=int(brings_data))
        self._waits[key] = self._start(self._await_reply(self._futures[key]))
        if brings_data:
            self._data_under_way[key] = store
        return key

    def drop(self, key: str) -> None:
        """Let the cluster forget a store or an order."""
        self._data_under_way.pop(key, None)
        if key in self._waits:
            self._waits.pop(key).cancel()
        if key in self._futures:
            self._futures.pop(key).release()
            self._recent.append(key)

    def reply(self, timeout: float) -> Reply | None:
        """The next reply; None if time runs out or the roster changes first."""
        if self._fault is not None or self._client.status != "running":
            raise self._lost()
        try:
            return self._replies.get(timeout=timeout)
        except queue.Empty:
            return None

    def close(self) -> None:
        """Drop everything, and wait a moment for the scheduler to have done so."""
        self._watch.cancel()
        keys = [*self._recent, *self._futures]
        for key in reversed(list(self._futures)):
            self.drop(key)
        if self._client.status == "running" and self._fault is None:
            # Another run on this client may have been the first to change it.
            stream = self._client.scheduler_comm
            stream.interval = max(stream.interval, self._batching)
            cleanup = self._start(self._await_forgotten(keys))
            concurrent.futures.wait([cleanup], _CLEANUP_SECONDS)
            cleanup.cancel()

    def _submit(self, key: str, *call: Any, **options: Any) -> None:
        self._submitted = time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._futures[key] = self._client.submit(*call, key=key, fifo_timeout=0, **options)
        except ClosedClientError as error:
            raise self._lost() from error

    def _lost(self) -> ClusterError:
        cause = self._fault or "the connection closed"
        return ClusterError(f"lost the Dask scheduler at {self.address}: {cause}")

    def _start(self, job: Coroutine[Any, Any, None]) -> concurrent.futures.Future[None]:
        return asyncio.run_coroutine_threadsafe(job, self._client.loop.asyncio_loop)

    async def _await_reply(self, future: "Future[bytes]") -> None:
        answer: bytes | BaseException | None
        try:
            answer = await future
        except (KilledWorker, concurrent.futures.CancelledError, OSError):
            answer = None
        except Exception as error:
            answer = error
        self._replies.put(Reply(str(future.key), answer))

    async def _run_line(self, worker: str, store: "Future[Any]") -> None:
        key = str(store.key)
        try:
            while store.status == "pending":
                await asyncio.sleep(_STORE_SECONDS)
            if store.status != "finished":
                return
            line = await Line.dial(worker, key, self._client.connection_args)
        except OSError:
            return
        self._lines[key] = line
        try:
            await line.run(lambda order, answer: self._replies.put(Reply(order, answer)))
        except Exception:
            self._replies.put(Reply(key, None))
        finally:
            del self._lines[key]

    async def _watch_roster(self) -> None:
        limit = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        known = None
        try:
            while True:
                self.roster = await _within(self._client.nthreads(), limit)
                if self.roster != known:
                    known = self.roster
                    self._replies.put(None)
                await asyncio.sleep(_ROSTER_SECONDS)
        except TimeoutError:
            self._fault = f"no answer for {limit:g} s"
        except Exception:
            self._fault = "the connection closed"

    async def _await_forgotten(self, keys: list[str]) -> None:
        with suppress(OSError):
            while any((await self._client.scheduler.get_task_status(keys=keys)).values()):
                await asyncio.sleep(0.005)


def _new_key(kind: str) -> str:
    return f"nestedsp_{kind}-{uuid.uuid4().hex}"


async def _within(job: Coroutine[Any, Any, Any], seconds: float) -> Any:
    """Like `wait_for`, but time during which this process was suspended does not count."""
    task = asyncio.ensure_future(job)
    try:
        for _ in range(max(round(seconds), 1)):
            if (await asyncio.wait([task], timeout=1))[0]:
                return task.result()
        raise TimeoutError
    finally:
        task.cancel()

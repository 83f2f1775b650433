"""Runs tasks as ordinary Dask tasks. Dask's scheduler places, steals and retries them."""

import itertools
import pickle
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from dask.base import get_annotations
from distributed import Client, as_completed

from nestedsp.errors import ClusterError, NestedspError
from nestedsp.events import Event, Message
from nestedsp.execution.contract import Shared, Task
from nestedsp.execution.monitor import POLL_SECONDS, Monitor
from nestedsp.execution.parcels import Parcels, Uncopied, dumps
from nestedsp.execution.portable import task_and_plugin
from nestedsp.execution.store import Missing, Order
from nestedsp.stopping import stoppable

R = TypeVar("R")

_AHEAD = 16
"""Tasks in flight for each thread: enough for an adaptive cluster to see that it should grow."""
_MOST_LOSSES = 3
"""Dask gives a task up once it has been lost with four workers."""
OVERTAKE_SECONDS = 5.0
"""With workers idle, a task this late, and four times the round's longest wait, is repeated."""


class DaskExecutor:
    remote = True

    def __init__(
        self, client: Client, worker_timeout: float, emit: Callable[[Event], None]
    ) -> None:
        self.owned = ExitStack()
        """What was started for this executor, and ends with it."""
        self.parcels = Parcels()
        self._client, self._timeout, self._emit = client, worker_timeout, emit
        self._function, plugin = task_and_plugin()
        self._monitor = Monitor(client, plugin, emit)
        self._run, self._counter = f"0{uuid.uuid4().hex}", itertools.count()
        wanted = ("workers", "allow_other_workers", "resources", "priority")
        self._options = {key: value for key, value in get_annotations().items() if key in wanted}
        self._homes: dict[Hashable, str] = {}
        self._latest: dict[str, Any] = {}
        """Each worker's last answer. It keeps this run's cache for as long as it holds one."""
        self._overtaken: list[Any] = []
        """Kept, so that the scheduler goes on seeing their workers as busy."""
        self._answers: SimpleQueue[tuple[Any, Any]] = SimpleQueue()

    @property
    def workers(self) -> int:
        return max(sum(self._monitor.threads.values()), 1)

    def map(self, tasks: Sequence[Task[R]], check: Callable[[], None]) -> Iterator[tuple[int, R]]:
        flying: dict[Any, int] = {}
        completed = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        more, losses = threading.Semaphore(0), Counter[int]()
        homes = self._fair_homes(tasks)
        unsent, unanswered = iter(range(len(tasks))), set[int]()

        def send(index: int, workers: list[str], held: dict[int, int | None]) -> None:
            future = self._send(tasks[index], workers, held)
            flying[future] = index
            unanswered.add(index)
            completed.add(future)
            more.release()

        def collect() -> None:
            while more.acquire() and unanswered:
                for answer in completed:
                    self._answers.put(answer)

        threading.Thread(target=collect, name="nestedsp", daemon=True).start()
        self._monitor.is_mapping, longest, waited = True, 0.0, 0.0
        try:
            while True:
                room = max(_AHEAD * self.workers - len(unanswered), 0)
                for index in itertools.islice(unsent, room):
                    send(index, homes[index], {})
                if not unanswered:
                    return
                start = time.monotonic()
                future, packed = self._next_answer(check)
                waited += min(time.monotonic() - start, 2 * POLL_SECONDS)
                if (index := flying.pop(future, -1)) not in unanswered:
                    late = waited > max(OVERTAKE_SECONDS * (1 if longest else 4), 4 * longest)
                    self._monitor.is_waiting = late
                    if late and (idle := self._monitor.idle):
                        self.parcels.end_round()
                        for index in sorted(unanswered)[: 2 * len(idle)]:
                            send(index, idle, {})
                        longest, waited = waited, 0.0
                    continue
                worker, result = self._unpack(future, packed)
                if isinstance(result, Missing):
                    losses[index] += not worker
                    if losses[index] >= _MOST_LOSSES:
                        raise ClusterError(
                            "the same task was lost with its Dask worker again and again; it may "
                            "be crashing the workers or exhausting their memory: see their logs"
                        )
                    send(index, [worker] if worker else [], result.held)
                    continue
                unanswered.remove(index)
                longest, waited = max(longest, waited), 0.0
                if tasks[index].affinity is not None:
                    self._homes[tasks[index].affinity] = worker
                yield index, result
        finally:
            self._monitor.is_mapping = self._monitor.is_waiting = False
            overtaken = [future for future, index in flying.items() if index not in unanswered]
            self._overtaken = [each for each in self._overtaken + overtaken if not each.done()]
            for future in flying.keys() - set(overtaken):
                future.release()
            unanswered.clear()
            more.release()
            self.parcels.end_round()

    def _fair_homes(self, tasks: Sequence[Task[Any]]) -> list[list[str]]:
        """Where each task's LPs are. Dask places those beyond a worker's fair share."""
        threads, each = self._monitor.threads, -(-len(tasks) // self.workers)
        load, homes = Counter[str](), []
        for task in tasks:
            home = self._homes.get(task.affinity, "")
            load[home] += 1
            homes.append([home] if load[home] <= each * threads.get(home, 0) else [])
        return homes

    def _send(self, task: Task[Any], workers: list[str], held: dict[int, int | None]) -> Any:
        """Submits a task, to `workers` if Dask finds that good. `held` is as in `Missing`."""
        options = self._options
        # A loose restriction would loosen the user's own too.
        if workers and not options.keys() & {"workers", "resources"}:
            options = options | {"workers": workers, "allow_other_workers": True}
        parcels = self.parcels.gather(
            task.shared, held, lambda data: self._submit(self._key("data"), options, bytes, data)
        )
        needs, live = list(map(self.parcels.need, task.shared)), list(self.parcels.numbers.values())
        key, call = self._key(task.name), dumps((task.function, task.argument))
        order = pickle.dumps(Order(self._run, key, needs, live))
        return self._submit(key, options, self._function, order, Uncopied(call), *parcels)

    def _key(self, name: str) -> tuple[str, int]:
        return f"nestedsp-{name}-{self._run}", next(self._counter)

    def _submit(self, key: Any, options: dict[str, Any], *call: Any) -> Any:
        self._monitor.report(0.0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, key=key, fifo_timeout=0, **options)

    def _next_answer(self, check: Callable[[], None]) -> tuple[Any, Any]:
        """A future and its result, or None twice if none comes in a moment."""
        monitor, waited = self._monitor, 0.0
        while True:
            check()
            with suppress(Empty), stoppable():
                return self._answers.get(timeout=POLL_SECONDS)
            monitor.report(POLL_SECONDS)
            if monitor.threads:
                return None, None
            if not waited:
                text = f"{monitor.place} has no workers; waiting up to {self._timeout:g} s"
                self._emit(Message(text, warning=True))
            if (waited := waited + POLL_SECONDS) > self._timeout:
                raise ClusterError(
                    f"{monitor.place} has had no workers for {self._timeout:g} s: start some, or "
                    "wait longer with --worker-timeout"
                )

    def _unpack(self, future: Any, packed: Any) -> tuple[str, Any]:
        """The worker and the result. A task that was lost gives `Missing` and no worker."""
        if not isinstance(packed, bytes):
            error = packed[1] if isinstance(packed, tuple) else packed
            self._monitor.report(0.0)
            if not isinstance(error, ImportError):
                return "", Missing({})
            raise ClusterError(
                f"nestedsp cannot run on the Dask worker {error}. Install the same version of "
                "nestedsp on every worker."
            )
        worker, result = pickle.loads(packed)
        self._latest[worker] = future
        if isinstance(result, NestedspError):
            raise result
        return worker, result

    def release(self, *shared: Shared[Any]) -> None:
        for item in shared:
            self.parcels.numbers.pop(item.key, None)

    def close(self) -> None:
        with self.owned:
            self._monitor.close()
            for future in [*self._latest.values(), *self._overtaken]:
                future.release()
            self._latest, self._overtaken = {}, []

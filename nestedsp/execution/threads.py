"""Runs tasks on threads of this process. LP solvers release the GIL, so the threads overlap."""

import queue
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.execution.cores import available_cores
from nestedsp.stopping import Abandoned, Errand, as_errand, stoppable

R = TypeVar("R")
_Inbox: TypeAlias = queue.SimpleQueue[Callable[[], None] | None]

_POLL_SECONDS = 0.1
_RUNNING_TASKS = stoppable()


class ThreadExecutor:
    """The calling thread and `threads - 1` others, which share one cache."""

    remote = False

    def __init__(self, threads: int | None = None, cache: Cache | None = None) -> None:
        self.workers = threads or available_cores()
        self._cache = cache or Cache()
        self._helpers: list[_Inbox] = []
        weakref.finalize(self, _dismiss, self._helpers)

    def map(self, tasks: Sequence[Task[R]], check: Callable[[], None]) -> Iterator[tuple[int, R]]:
        waiting = deque(enumerate(tasks))
        finished: queue.SimpleQueue[tuple[int, R] | BaseException] = queue.SimpleQueue()

        def run_next() -> bool:
            try:
                index, task = waiting.popleft()
            except IndexError:
                return False
            try:
                finished.put((index, task.run(self._cache)))
            except BaseException as error:
                waiting.clear()
                finished.put(error)
            return True

        def drain() -> None:
            while run_next():
                pass
            drained.put(None)

        def wait_for_helpers() -> None:
            # Running tasks read shared data, which the caller may change once we return.
            waiting.clear()
            with _RUNNING_TASKS:
                for _ in helpers:
                    drained.get()

        drained: queue.SimpleQueue[None] = queue.SimpleQueue()
        helpers = range(min(self.workers, len(tasks)) - 1)
        for number in helpers:
            self._helper(number).put(as_errand(Errand(), drain))
        try:
            delivered = 0
            while delivered < len(tasks):
                check()
                try:
                    with _RUNNING_TASKS:
                        if finished.empty():
                            run_next()
                        item = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if isinstance(item, BaseException):
                    raise item
                delivered += 1
                yield item
        except GeneratorExit:
            # The caller is unwinding already, and a closed generator has nobody to raise to.
            with suppress(Abandoned):
                wait_for_helpers()
            raise
        except BaseException:
            wait_for_helpers()
            raise
        wait_for_helpers()

    def _helper(self, number: int) -> _Inbox:
        """Its inbox. Not a `ThreadPoolExecutor`, whose abandoned tasks would hold up the exit."""
        if number == len(self._helpers):
            inbox: _Inbox = queue.SimpleQueue()
            self._helpers.append(inbox)
            threading.Thread(target=_serve, args=(inbox,), name="nestedsp", daemon=True).start()
        return self._helpers[number]

    def release(self, *shared: Shared[Any]) -> None:
        for item in shared:
            self._cache.forget(item.key)

    def close(self) -> None:
        _dismiss(self._helpers)
        self._cache = Cache()


def _serve(inbox: _Inbox) -> None:
    while (work := inbox.get()) is not None:
        work()
        del work


def _dismiss(helpers: list[_Inbox]) -> None:
    while helpers:
        helpers.pop().put(None)

"""Runs tasks on threads of this process. LP solvers release the GIL, so the threads overlap."""

import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from nestedsp.execution.contract import Cache, Shared, Task
from nestedsp.execution.cores import available_cores

R = TypeVar("R")

_POLL_SECONDS = 0.1


class ThreadExecutor:
    """The calling thread and `threads - 1` others, which share one cache."""

    remote = False

    def __init__(self, threads: int | None = None) -> None:
        self.workers = threads or available_cores()
        self._cache = Cache()
        self._pool: ThreadPoolExecutor | None = None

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

        helpers = [self._threads().submit(drain) for _ in range(min(self.workers, len(tasks)) - 1)]
        try:
            delivered = 0
            while delivered < len(tasks):
                check()
                if finished.empty():
                    run_next()
                try:
                    item = finished.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    continue
                if isinstance(item, BaseException):
                    raise item
                delivered += 1
                yield item
        finally:
            # Running tasks read shared data, which the caller may change once we return.
            waiting.clear()
            wait(helpers)

    def _threads(self) -> ThreadPoolExecutor:
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.workers - 1, thread_name_prefix="nestedsp")
        return self._pool

    def release(self, *shared: Shared[Any]) -> None:
        for item in shared:
            self._cache.forget(item.key)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
        self._cache = Cache()

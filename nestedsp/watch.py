"""Computes on another thread, so that the caller's is free to hear signals and the clock.

That also leaves the caller's own HiGHS alone, whose settings belong to a thread.
"""

import ctypes
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from nestedsp.context import StoppedError
from nestedsp.stopping import Abandoned, Errand, as_errand, is_our_thread, stoppable

R = TypeVar("R")

_POLL_SECONDS = 0.05
_LONGEST_POLL = 0.25
"""A longer one means that the process was suspended, which the work should not pay for."""
_GRACE_SECONDS = 0.3
"""What any work gets to stop by itself, or to unwind. Most checks for a stop far more often."""
_PATIENCE_SECONDS = 1.25
"""What all work together gets if abandoning it would lose something. A stop may take two."""


class AbandonedError(StoppedError):
    """The work did not stop in time. If `intact`, it was not changing what a checkpoint holds."""

    def __init__(self, status: str, phase: str, intact: bool) -> None:
        super().__init__(status)
        self.intact = intact
        how = "stopped at the time limit" if status == "limit" else status
        self.message = f"{how} while {phase}"


class Watch:
    """Runs work on another thread and waits for it. `check` raises once a stop is due."""

    def __init__(self, check: Callable[[], None] = lambda: None) -> None:
        self.check = check
        self.heartbeat: Callable[[str], None] = lambda phase: None
        """Hears the name of the phase many times a second."""
        self._overdue = 0.0
        self._preparing_since = math.inf
        self._calls: deque[Callable[[], None]] = deque()
        self._wake = threading.Event()
        self._shield = threading.Lock()
        self._shielded = ""
        self._thread: threading.Thread | None = None

    def call(self, phase: str, work: Callable[[], R], hasty: bool = False) -> R:
        """What `work` returns or raises; or `AbandonedError`, if it does not heed a stop.

        `hasty` is for work that loses nothing by being abandoned in a `stoppable` block.
        """
        errand, ending = Errand(), list[tuple[Any, BaseException | None]]()

        def run() -> None:
            with suppress(Abandoned):
                try:
                    ending.append((work(), None))
                except BaseException as error:
                    ending.append((None, None if errand.abandoned else error))
                self._wake.set()

        thread = threading.Thread(target=as_errand(errand, run), name="nestedsp", daemon=True)
        self._thread = thread
        try:
            thread.start()
            self._wait(phase, errand, lambda: bool(ending), hasty)
        except BaseException:
            if not ending:
                errand.abandon()
                _unwind(thread)
            self._calls.clear()
            raise
        thread.join()
        value, failure = ending.pop()
        if failure is not None:
            raise failure
        return value

    def prepare(self, phase: str, work: Callable[[], R]) -> R:
        """`call`, for work with nothing to save. If it has run long, a stop does not wait."""
        self._preparing_since = time.monotonic()
        try:
            return self.call(phase, work)
        finally:
            self._preparing_since = math.inf

    def _wait(self, phase: str, errand: Errand, done: Callable[[], bool], hasty: bool) -> None:
        late = 0.0
        while not done() or self._calls:
            before, status = time.monotonic(), self._stop_status()
            self._wake.wait(_POLL_SECONDS)
            self._wake.clear()
            if status and not self._shielded:
                waited = min(time.monotonic() - before, _LONGEST_POLL)
                late, self._overdue = late + waited, self._overdue + waited
            for _ in range(len(self._calls)):
                self._calls.popleft()()
            blocks = errand.blocks.copy()
            named = [phase, *(block.phase for block in blocks if block.phase)][-1]
            self.heartbeat(self._shielded or named)
            spent = max(self._overdue, before - self._preparing_since)
            due = spent > _PATIENCE_SECONDS or (hasty and blocks)
            if status and due and late > _GRACE_SECONDS and not done():
                with self._shield:
                    if not self._shielded:
                        raise AbandonedError(status, named, intact=errand.abandon())

    def _stop_status(self) -> str | None:
        try:
            self.check()
        except StoppedError as stop:
            return stop.status
        return None

    def relay(self, function: Callable[[], None], wait: bool) -> None:
        """Has the caller's thread call `function`. An error there ends the work."""
        if threading.current_thread() is not self._thread:
            function()
            return
        self._calls.append(function)
        if wait:
            called = threading.Event()
            self._calls.append(called.set)
            self._wake.set()
            while not called.wait(_POLL_SECONDS):
                pass  # Each turn lets `_unwind` take effect.

    @contextmanager
    def shielded(self, phase: str) -> Iterator[None]:
        """A stop waits for this block, which may lie around `call` or within its work."""
        with self._shield, stoppable():
            self._shielded = phase
        try:
            yield
        finally:
            self._shielded = ""


def off_thread(work: Callable[[], R]) -> R:
    """Solves LPs outside a run, so that Ctrl-C raises `KeyboardInterrupt` at once."""
    return work() if is_our_thread() else Watch().call("solving", work)


def _unwind(thread: threading.Thread) -> None:
    """Does to a thread what Ctrl-C does to the main one, so that it frees memory and drafts."""
    if thread.is_alive():
        ident = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(Abandoned))
        thread.join(_GRACE_SECONDS)

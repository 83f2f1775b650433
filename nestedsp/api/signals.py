"""Turns signals into requests to stop or to save, for as long as a run lasts."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from nestedsp.context import Interrupt

_ECHO_SECONDS = 1.0
"""Launchers pass on a signal that the whole process group got, so one Ctrl-C may arrive twice."""


class Signals:
    """SIGINT and SIGTERM stop the run, SIGUSR1 saves it, and a second Ctrl-C gives up at once."""

    def __init__(self) -> None:
        self.interrupt = Interrupt()
        self._first = math.inf
        self._terminated = False

    @contextmanager
    def caught(self, request_save: Callable[[], None] | None) -> Iterator[None]:
        """Handles the signals within a block. `request_save` is None without a checkpoint."""
        handlers: dict[int, Any] = {signal.SIGINT: self._stop}
        # With nothing to save, SIGTERM is left alone, unless the program takes it for Ctrl-C.
        if request_save or signal.getsignal(signal.SIGTERM) is signal.default_int_handler:
            handlers[signal.SIGTERM] = self._stop
        if request_save and hasattr(signal, "SIGUSR1"):
            handlers[signal.SIGUSR1] = lambda number, frame: request_save()
        if threading.current_thread() is not threading.main_thread():
            handlers.clear()
        previous = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def pass_on(self) -> None:
        """End the process if SIGTERM would have, had there been no checkpoint to save first."""
        if self._terminated and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            signal.raise_signal(signal.SIGTERM)

    def _stop(self, number: int, frame: FrameType | None) -> None:
        now = time.monotonic()
        if number == signal.SIGINT and now - self._first > _ECHO_SECONDS:
            raise KeyboardInterrupt
        self._first = min(self._first, now)
        self._terminated |= number == signal.SIGTERM
        self.interrupt.requested = True
